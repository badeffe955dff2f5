"""One input model on the grid, with the account of where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.provenance import ModelOrigin, SeriesRows
from drstrat.problems.study.bootstrap import Record
from drstrat.problems.study.grid import Grid
from inner_solvers.arrays import Array

ROUND_OFF = 1e-12  # a smaller share of the weights counts as none


@dataclass(frozen=True, kw_only=True)
class Source:
    kind: str  # series, frequency table or family
    origin: str
    weights: Array  # in each cell
    total: float  # of the weights, with what lies outside the grid
    mean: list[float]  # of each input, before the cut
    series: SeriesRows | None = None
    record: Record | None = None  # what can be resampled
    measured: Array | None = None  # a series' values, (rows, inputs)
    is_rounded: bool = False
    within_bins: Sequence[Array] = ()  # a family's masses on the parts of each input's bins

    @property
    def share_cut(self) -> float:
        share = 1 - float(self.weights.sum()) / self.total
        return share if share > ROUND_OFF else 0.0

    def check(self, name: str, grid: Grid) -> None:
        if not self.weights.sum() > ROUND_OFF * self.total:
            mean = ", ".join(f"{value:.4g}" for value in self.mean)
            raise DrstratError(
                f"The input model {name} is empty: nothing of {self.origin} lies in {grid} (its mean is {mean}). "
                "Check its units and scale, widen problem.input, or leave it out."
            )

    def account(self, name: str, grid: Grid) -> ModelOrigin:
        return ModelOrigin(
            model=name,
            kind=self.kind,
            origin=self.origin,
            series=self.series,
            mean=self.mean,
            share_cut=self.share_cut,
            measured=self.measured,
            record=self.record,
            is_rounded=self.is_rounded,
            within_bins=self.within_bins,
            mean_on_grid=np.average(grid.support, axis=0, weights=self.weights).tolist(),
        )

    def note(self, name: str) -> str:
        if self.series:
            read = f"{self.series.rows:,} rows of {self.origin}, {self.series.dropped:,} dropped as missing"
        else:
            read = f"the {self.kind} {self.origin}"
        cut = f"{100 * self.share_cut:.3g}% lies outside the range and was cut"
        return f"{name}: {read}; {cut if self.share_cut else 'nothing was cut'}."
