"""+experiment=ambiguity_ablation: what each set buys over trusting the models, and what it costs."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.bench.experiments import shared
from drstrat.bench.experiments.choice import choice, held_out_rows
from drstrat.bench.experiments.shared import Row, factor, group_by, median, ratio, title_for
from drstrat.bench.records import Job, Sweep
from drstrat.bench.sets.held_out import HELD_OUT
from drstrat.report.blocks import INK, Chart, Section, Table, label_logarithmic, scientific
from drstrat.report.panels import legend_above, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BySize = Mapping[tuple[str, float], Sequence[Job]]
COLUMNS = {
    "worst_case_variance": ("Worst case found", scientific),
    "str_m_worst_case_variance": ("Trusting", scientific),
    "gain": ("Gain", factor),
    "nominal_variance": ("Nominal variance", scientific),
    "str_m_nominal_variance": ("Trusting", scientific),
    "price": ("Price", factor),
}
NO_SET = "no set"
DARK_SHADE = 0.6  # of the darkest; a cell beyond it needs white text
POINTS_PER_INCH = 72
LETTER_WIDTH = 0.6  # of a digit, as a share of the font's size
AXIS_LETTERS = 6  # the room that the axis's title and the margins take


def ablation(sweep: Sweep) -> list[Section]:
    if sweep.experiment != "ambiguity_ablation":
        return []
    sections = []
    all_gains = []
    all_crossings = []
    all_held_out = []
    for case, jobs in shared.split_cases(sweep, "scale", shared.is_ambiguity_key).items():
        by_size = group_by(jobs, shared.set_and_scale)
        gains = _gains(case, by_size)
        crossings = _crossings(case, by_size)
        held_out = held_out_rows(case, by_size)
        sections += [*choice(case, held_out), _gain_section(case, gains), _cross_section(case, crossings)]
        all_held_out += held_out
        all_gains += gains
        all_crossings += crossings
    shared.save_rows(sweep, "ambiguity_ablation.csv", all_gains)
    shared.save_rows(sweep, "cross_table.csv", all_crossings)
    shared.save_rows(sweep, "held_out.csv", all_held_out)
    return sections


def recommendations(sweep: Sweep) -> list[Section]:
    """For the terminal: the set to take in each case that has a record."""
    cases = shared.split_cases(sweep, HELD_OUT, shared.is_ambiguity_key)
    rows = {case: held_out_rows(case, group_by(jobs, shared.set_and_scale)) for case, jobs in cases.items()}
    return [section for case, own in rows.items() for section in choice(case, own, brief=True)]


def _trusting(by_size: BySize) -> str:
    is_fixed = any("str_m" in record for jobs in by_size.values() for record in shared.results(jobs))
    return "Str-M" if is_fixed else NO_SET


def _nominal(records: Sequence[Row]) -> float:
    return median(max(record["nominal_variances"].values()) for record in records)


def _worst(records: Sequence[Row]) -> float:
    return median(record["worst_case_variance"] for record in records)


def _gains(case: str, by_size: BySize) -> list[Row]:
    rows = []
    for (name, scale), jobs in by_size.items():
        robust = shared.results(jobs)
        str_m = shared.str_m_of(robust)
        rows.append(
            {
                "case": case,
                "ambiguity": name,
                "scale": scale,
                "seeds": len(jobs),
                "worst_case_variance": _worst(robust),
                "str_m_worst_case_variance": _worst(str_m),
                "gain": ratio(_worst(str_m), _worst(robust)),
                "nominal_variance": _nominal(robust),
                "str_m_nominal_variance": _nominal(str_m),
                "price": ratio(_nominal(robust), _nominal(str_m)),
            }
        )
    return rows


def _crossings(case: str, by_size: BySize) -> list[Row]:
    """A row for each allocation and each set that it faced at the scale that it was made for."""
    rows = []
    for scale, keys in group_by(by_size, lambda key: key[1]).items():
        allocations = {name: shared.results(by_size[name, scale]) for name, _ in keys}
        if str_m := shared.str_m_of([record for records in allocations.values() for record in records]):
            allocations[_trusting(by_size)] = str_m
        variances = {
            name: {
                label: value for (label, at), value in shared.faced_variances(records).items() if at == scale
            }
            | {"nominal": _nominal(records)}
            for name, records in allocations.items()
        }
        for name, against in variances.items():
            for label, variance in against.items():
                least = min(other.get(label, math.inf) for other in variances.values())
                row = {"case": case, "scale": scale, "allocated_for": name, "faces": label}
                rows.append(row | {"worst_case_variance": variance, "over_least": ratio(variance, least)})
    return rows


def _gain_section(case: str, gains: Sequence[Row]) -> Section:
    text = (
        "Each set is compared with what trusts the input models: Str-M for a fixed allocation, and otherwise the same "
        "study with no set. The gain is that one's worst case over this one's, under the same set. The "
        "price of robustness is this one's variance over that one's when the input models are exactly right. Each "
        "variance is the largest over the input models, and the median over any seeds. A study that learns as it "
        "goes estimates its variances from its runs, so give it several seeds."
    )
    table = Table(
        ["Set", "Scale", *(title for title, _ in COLUMNS.values())],
        [
            [row["ambiguity"], f"{row['scale']:g}", *(show(row[key]) for key, (_, show) in COLUMNS.items())]
            for row in gains
        ],
    )
    chart = Chart(partial(_paint_gains, gains), "The worst case, gain and price as each set grows.", 3.3)
    return Section(title_for("Sets by sizes", case), text=[text], figures=[chart], tables=[table])


def _cross_section(case: str, crossings: Sequence[Row]) -> Section:
    text = [
        "Allocate for the row's set, and face the column's at the same scale. Each cell is the worst case found "
        "over the least in its column, so 1 marks the best of these allocations for that set. "
        "A column has the sizes under face.sets, which ambiguity.radius does not change."
    ]
    labels = {row["faces"] for row in crossings} | {"Str-M", NO_SET, "none"}
    if missing := sorted({row["allocated_for"].split(",")[0] for row in crossings} - labels):
        text.append(
            f"No allocation faced {', '.join(missing)}. Add a column with +ambiguity@face.sets.NAME=NAME."
        )
    grids = {scale: _grid(rows) for scale, rows in group_by(crossings, lambda row: row["scale"]).items()}
    tables = [
        Table(
            ["Allocated for", *columns],
            [[name, *map(factor, row)] for name, row in zip(names, cells, strict=True)],
            folded=f"The table at scale {scale:g}",
        )
        for scale, (names, columns, cells) in grids.items()
    ]
    drawn = min(grids, key=lambda scale: abs(scale - 1))
    height = 1.0 + 0.36 * len(grids[drawn][0])
    chart = Chart(partial(_paint_cross, *grids[drawn]), f"The cross table at scale {drawn:g}.", height)
    return Section(title_for("Cross table", case), text=text, figures=[chart], tables=tables)


def _grid(rows: Sequence[Row]) -> tuple[list[str], list[str], np.ndarray]:
    """The cross table's row names, column names and cells."""
    cells = {(row["allocated_for"], row["faces"]): row["over_least"] for row in rows}
    names, columns = (list(dict.fromkeys(side)) for side in zip(*cells, strict=True))
    return names, columns, np.array([[cells.get((a, b), math.nan) for b in columns] for a in names])


def _paint_gains(gains: Sequence[Row], figure: "Figure") -> None:
    titles = {
        "worst_case_variance": "Worst-case variance found",
        "gain": "Gain in the worst case",
        "price": "Price if the models are right",
    }
    for axes, (key, title) in zip(panels(figure, 3), titles.items(), strict=True):
        for place, (name, rows) in enumerate(group_by(gains, lambda row: row["ambiguity"]).items()):
            shared.plot_by_scale(
                axes, {row["scale"]: row[key] for row in rows}, label=name, **shared.line_style(place)
            )
        if any(row[key] > 0 for row in gains):
            axes.set_yscale("log")
            label_logarithmic(axes.yaxis)
        shared.scales_along_x(axes, (row["scale"] for row in gains), "scale of the set")
        axes.set_title(title)
    legend_above(figure)


def _paint_cross(names: list[str], columns: list[str], cells: np.ndarray, figure: "Figure") -> None:
    axes = figure.subplots()
    shades = np.log(np.where(np.isfinite(cells) & (cells > 0), cells, 1.0))
    darkest = max(shades.max(), math.log(2))
    edges = (np.arange(count + 1) - 0.5 for count in cells.shape[::-1])
    axes.pcolormesh(*edges, shades, cmap="Blues", vmin=0, vmax=darkest, edgecolors="white")
    letters = (
        max(map(len, names))
        + AXIS_LETTERS
        + len(columns) * (max(len(factor(each)) for each in cells.flat) + 1)
    )
    fitting = figure.get_figwidth() * POINTS_PER_INCH / (letters * LETTER_WIDTH)
    for (row, column), cell in np.ndenumerate(cells):
        colour = "white" if shades[row, column] > DARK_SHADE * darkest else INK
        text = axes.text(column, row, factor(cell), ha="center", va="center", color=colour)
        text.set_fontsize(min(float(text.get_fontsize()), fitting))
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="faces", ylabel="allocated for")
    axes.invert_yaxis()
    axes.grid(False)
