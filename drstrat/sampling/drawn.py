"""A batch as it was drawn: its runs, and all that its estimate needs. A ledger stores it whole."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from drstrat.estimation.failures import fill_failures
from drstrat.memory import storable
from drstrat.problems.laws.cells import Cells
from drstrat.runs import Runs, draw_seeds
from drstrat.sampling.estimator import stratum_means, stratum_of_runs
from inner_solvers.arrays import Array, IntArray

PILOT = 0  # the pilot's number in the batch column of design.csv


def make_runs(inputs: Array, rng: np.random.Generator, batch: int, strata: IntArray | None = None) -> Runs:
    """Give each row of `inputs` a seed, and the tags of design.csv."""
    count = len(inputs)
    tags = {"batch": np.full(count, batch), "stratum": np.zeros(count, int) if strata is None else strata + 1}
    return Runs(inputs, draw_seeds(rng, count), tags)


@storable("stratified runs")
@dataclass(frozen=True, kw_only=True, eq=False)
class StratifiedRuns:
    """`counts[k]` runs from each cell in turn."""

    runs: Runs
    counts: IntArray
    probabilities: Array
    pool_size: int | None  # as in `Cells`
    deviations: Array | None = None  # of g in each cell, as judged before the runs

    @classmethod
    def draw(
        cls,
        cells: Cells,
        counts: IntArray,
        rng: np.random.Generator,
        batch: int,
        *,
        latin: bool = False,
        deviations: Array | None = None,
    ) -> Self:
        inputs = cells.draw(counts, rng, latin=latin)
        return cls(
            runs=make_runs(inputs, rng, batch, stratum_of_runs(counts)),
            counts=counts,
            probabilities=cells.probabilities,
            pool_size=cells.pool_size,
            deviations=deviations,
        )

    @property
    def strata(self) -> IntArray:
        """The cell of each run."""
        return stratum_of_runs(self.counts)

    def means(self, g: Array) -> Array:
        """Of each cell, with failed runs filled in."""
        return stratum_means(fill_failures(g, self.strata), self.strata, self.counts)
