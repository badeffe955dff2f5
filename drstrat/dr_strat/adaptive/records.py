"""What is kept of each batch: all that its estimate needs, for any pmf on the cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.pools import Focus
from drstrat.memory import storable
from drstrat.result import Finding
from drstrat.runs import Runs
from inner_solvers.arrays import Array, IntArray

NOT_IN_A_PLAN = ("runs", "state", "notes", "scores", "focus", "others")
OF_EACH_RUN = ("rows", "cells", "shares", "expected", "unsure", "forecasts", "deviations")


@storable("adaptive batch")
@dataclass(frozen=True, kw_only=True, eq=False)
class DrawnBatch:
    """With u an input's share of its cell, e how often it is drawn on average, and π ± σ the forecast of g."""

    runs: Runs
    weight: float  # in the average of the batches, up to a common factor; 0 for one that only trains
    known: IntArray  # the earlier runs of a deterministic simulator, which count exactly and were not drawn
    # One entry for each run:
    rows: IntArray  # among the candidates
    cells: IntArray
    shares: Array  # u
    expected: Array  # e
    unsure: Array  # f: 1, or 1 − e for a row of a deterministic simulator's whole law
    forecasts: Array  # π
    deviations: Array  # σ
    # One entry for each cell, summed over the inputs that could be drawn:
    offsets: Array  # Σ u π
    variances: Array  # Σ f u² σ² / e
    doubts: Array  # Σ u σ²
    leverages: Array  # Σ f u² / e
    cell_runs: Array  # Σ e
    pool_offsets: Array | None  # `offsets` from each block of a random pool alone: (blocks, cells)
    input_variance: float  # of π, for the error of inputs that are a sample
    pace: float | None = None  # of the study's learning, which tilts `weight`; None leaves it as it is
    state: Any = None  # the forecaster's
    notes: tuple[str, ...] = ()
    others: Sequence["DrawnBatch"] = ()  # the same runs under the forecast of each further quantity
    # From a weighted pool:
    scores: Array | None = None  # of the runs, in the standard normal space
    focus: Focus | None = None  # for the next pool
    least_rate: float = 0.0  # min e / u: any region is due at least this many runs, times its probability


@dataclass(frozen=True, kw_only=True, eq=False)
class DrawnBatches(Finding):
    """The whole study so far. A top-up goes on from it, and result.json's `plan` stores it."""

    batches: list[DrawnBatch]
    outputs: Array
    every_output: Array | None = None  # with several quantities, a column for each

    def as_details(self) -> dict[str, Any]:
        return {}

    def as_entries(self) -> list[dict[str, Any]]:
        """For result.json, which holds the runs already."""
        return [_entry(batch) for batch in self.batches]

    @classmethod
    def from_entries(cls, entries: Sequence[Mapping[str, Any]], runs: Runs) -> "DrawnBatches":
        batches = []
        start = 0
        for entry in entries:
            own = runs.take(slice(start, start + len(entry["cells"])))
            start += len(own)
            batches.append(_from_entry(entry, own))
        if start != len(runs):
            raise ValueError("the batches do not add up to the runs")
        return cls(batches=batches, outputs=np.full(len(runs), np.nan))


def of_quantity(batches: Sequence[DrawnBatch], place: int) -> list[DrawnBatch]:
    return [batch.others[place - 1] if place else batch for batch in batches]


def _entry(batch: DrawnBatch) -> dict[str, Any]:
    entry = {each.name: getattr(batch, each.name) for each in fields(batch) if each.name not in NOT_IN_A_PLAN}
    return entry | ({"others": list(map(_entry, batch.others))} if batch.others else {})


def _from_entry(entry: Mapping[str, Any], runs: Runs) -> DrawnBatch:
    values = {name: _from_json(name, value) for name, value in entry.items() if name != "others"}
    if {len(values[name]) for name in OF_EACH_RUN} != {len(runs)}:
        raise ValueError("a batch does not fit its runs")
    return DrawnBatch(
        runs=runs, others=[_from_entry(each, runs) for each in entry.get("others", ())], **values
    )


def _from_json(name: str, value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return np.array(value, dtype=np.int64 if name in ("known", "rows", "cells") else np.float64)
