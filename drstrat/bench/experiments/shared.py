"""What the experiments share: sorting a sweep's jobs, and drawing ratios."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from drstrat.bench.records import Job, Sweep
from drstrat.bench.sets.facing import TRUSTING
from drstrat.report.blocks import INK, MARKERS, PALETTE, number
from drstrat.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
Row = dict[str, Any]

COLOURS = (*PALETTE, INK, "#8c6d31", "#7b52ab", "#7f8c1d")


def group_by(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def results(jobs: Iterable[Job]) -> list[Row]:
    return [job.result for job in jobs if job.result]


def split_cases(sweep: Sweep, needs: str, compared: Callable[[str], bool]) -> dict[str, list[Job]]:
    """The jobs whose result has `needs`, split by each varied key that the experiment does not compare."""
    jobs = [job for job in sweep.jobs if job.result and job.result.get(needs) is not None]
    apart = [key for key in sweep.varied if key != "seed" and not compared(key)]
    return group_by(jobs, lambda job: ", ".join(f"{key}={job.keys[key]}" for key in apart))


def config_group(key: str) -> str:
    """`outer` for outer.patience."""
    return key.lstrip("+").split(".")[0]


def is_ambiguity_key(key: str) -> bool:
    return config_group(key) == "ambiguity"


def set_and_scale(job: Job) -> tuple[str, float]:
    """The job's ambiguity set, named with any varied setting but its scale; and that scale."""
    (result,) = results([job])
    more = [
        f"{key.partition('.')[2]}={value}"
        for key, value in job.keys.items()
        if is_ambiguity_key(key) and "." in key and not key.endswith(".scale")
    ]
    return ", ".join([job.keys.get("ambiguity") or result["ambiguity"], *more]), result["scale"]


def faced_variances(records: Sequence[Row]) -> dict[tuple[str, float], float]:
    """The median worst case under each label and scale. In result.json an infinite one is null."""
    entries = [entry for record in records for entry in record.get("faced", ())]
    return {
        key: median(math.inf if entry["variance"] is None else entry["variance"] for entry in same)
        for key, same in group_by(entries, lambda entry: (entry["label"], entry["scale"])).items()
    }


def str_m_of(records: Sequence[Row]) -> list[Row]:
    """What trusts the input models: Str-M for a fixed allocation, and else the same study with a set of size 0."""
    return [record[key] for record in records for key in ("str_m", TRUSTING) if key in record]


def median(values: Iterable[float]) -> float:
    listed = list(values)
    return float(np.median(listed)) if listed else math.nan


def ratio(value: float, base: float) -> float:
    return value / base if 0 < base < math.inf else math.nan


def factor(value: float) -> str:
    return number(value, 3)


def title_for(title: str, case: str) -> str:
    return f"{title} ({case})" if case else title


def save_rows(sweep: Sweep, name: str, rows: Sequence[Row]) -> None:
    """One CSV in the sweep's folder. With no rows, an earlier one must not pass for this sweep's."""
    if not rows:
        (sweep.folder / name).unlink(missing_ok=True)
        return
    columns = {key: [_blank_if_nan(row[key]) for row in rows] for key in rows[0]}
    write_csv(sweep.folder / name, columns)


def _blank_if_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


def line_style(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "marker": MARKERS[place % len(MARKERS)], "markersize": 4}


def scales_along_x(axes: "Axes", scales: Iterable[float], label: str) -> None:
    ticks = sorted(set(scales))
    if ticks[0] > 0:
        axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{scale:g}" for scale in ticks])
    axes.minorticks_off()
    axes.set_xlabel(label)


def plot_by_scale(axes: "Axes", values: Mapping[float, float], **style: Any) -> None:
    axes.plot(sorted(values), [values[scale] for scale in sorted(values)], **style)
