"""What a study knows about the sizes of its sets: those stated on its models, and those its records give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.study.bootstrap import Record
from drstrat.problems.study.settings import section
from drstrat.problems.study.sizes import SETS, measured_sizes

FEWEST_ROWS = 20  # a shorter series gives no size
ENOUGH_BLOCKS = 15  # with fewer, a note says that the size is rough
SET_MOMENT_SIZES = "Set ambiguity.mean_radius, ambiguity.variance_low and ambiguity.variance_high"


class Evidence:
    """A study's `SizeSource`, from the series and the stated radius of each input model that has one."""

    def __init__(self, records: Mapping[str, Record], radii: Mapping[str, Any], confidence: float) -> None:
        self.records = {name: record for name, record in records.items() if len(record.cells) >= FEWEST_ROWS}
        self.radii = radii
        self.confidence = confidence
        self._found: dict[tuple[str, str, float], dict[str, float]] = {}

    def stated(self, model: str, kind: str, key: str) -> float | None:
        radius = self.radii.get(model) if key == "radius" else None
        return radius.get(kind) if isinstance(radius, Mapping) else radius

    def size(self, model: str, kind: str, key: str, order: float) -> float | None:
        """A model with no record borrows the widest measured size. None for a set that cannot be measured."""
        if kind not in SETS:
            return None
        if model in self.records:
            return self._measured(model, kind, order)[key]
        if not self.records:
            way = f"Add radius to that model, or set ambiguity.{key}" if key == "radius" else SET_MOMENT_SIZES
            raise DrstratError(
                f"ambiguity={kind} needs a size for {model}, which has no series of {FEWEST_ROWS} rows or more "
                f"to take one from. {way}; or trust the models as they are with ambiguity=none."
            )
        widest = min if key == "variance_low" else max
        return widest(self._measured(name, kind, order)[key] for name in self.records)

    def notes(self, kind: str, chosen: Mapping[str, Mapping[str, float]]) -> list[str]:
        """`chosen` holds the sizes that came from `size`, for each model that has any."""
        measured = {name: self.records[name] for name in chosen if name in self.records}
        notes: list[str] = []
        if borrowers := [name for name in chosen if name not in measured]:
            notes.append(_ask_for_a_size(borrowers, chosen[borrowers[0]]))
        if not measured:
            return notes
        each = [
            f"{name} {_listed(chosen[name])} (about {record.blocks:.0f} blocks of {record.block:,} time steps)"
            for name, record in measured.items()
        ]
        notes.append(
            f"Sizes of the {kind} sets from the data, by block bootstrap at {100 * self.confidence:g}% confidence: "
            f"{'; '.join(each)}. They cover sampling error, not a change of climate or site."
        )
        return notes + _caveats(kind, measured)

    def _measured(self, model: str, kind: str, order: float) -> dict[str, float]:
        if (model, kind, order) not in self._found:
            rng = np.random.default_rng(0)  # a size belongs to the data, whatever the seed of the runs
            self._found[model, kind, order] = measured_sizes(
                self.records[model], kind, self.confidence, rng, order
            )
        return self._found[model, kind, order]


def checked_radius(what: str, radius: Any) -> Any:
    """One number for whichever set is in use, or one for each kind of set."""
    if not isinstance(radius, Mapping):
        return checks.number(what, radius, least=0)
    by_set = section(what, radius, (), [kind for kind in SETS if kind != "moment"])
    return {kind: checks.number(f"{what}.{kind}", size, least=0) for kind, size in by_set.items()}


def _ask_for_a_size(borrowers: Sequence[str], borrowed: Mapping[str, float]) -> Note:
    key, size = next(iter(borrowed.items()))
    ending = ", or add radius to the model." if key == "radius" else ", and the other sizes likewise."
    return Note(
        f"Please give a size for {', '.join(borrowers)}: with no series to resample, the widest measured "
        f"size was borrowed ({_listed(borrowed)}), which says nothing of how far you trust that model. "
        f"Set 'ambiguity.{key}={{{borrowers[0]}: {size:.2g}}}' to a value of your own{ending}",
        Kind.WARNING,
    )


def _caveats(kind: str, records: Mapping[str, Record]) -> list[str]:
    short = [name for name, record in records.items() if record.blocks < ENOUGH_BLOCKS]
    holed = [name for name, record in records.items() if kind in ("chi2", "kl") and not record.pmf.all()]
    bounded = [
        name for name, record in records.items() if kind == "wasserstein" and record.grid.support.shape[1] > 1
    ]
    caveats = [
        (
            short,
            "The record of {} is short beside its own memory, so its size is rough and may be too small.",
        ),
        (holed, "Some bins of {} are empty, and this set gives them no mass, whatever its size."),
        (
            bounded,
            "With several inputs, the size of {} rests on an upper bound of the distance, so it errs wide.",
        ),
    ]
    return [text.format(", ".join(names)) for names, text in caveats if names]


def _listed(sizes: Mapping[str, float]) -> str:
    return ", ".join(f"{key} {size:.4g}" for key, size in sizes.items())
