"""What every input law offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.laws.cells import Cells, PoolCells
from inner_solvers.arrays import Array

MOST_INPUTS = 200
WIDEST_SCORE = 5.0  # pilots and surrogates reach this many standard deviations, in normal scores
CELL_POOL = 2**15
SCORE_GRID = np.linspace(-WIDEST_SCORE, WIDEST_SCORE, 201)


class InputLaw(ABC):
    """The joint distribution of the inputs. Every array of inputs is (runs, inputs)."""

    sample_size: int | None = None  # set if the law is itself a sample, whose error enters every interval

    def __init__(self, names: Sequence[str]) -> None:
        if not 1 <= len(names) <= MOST_INPUTS:
            raise DrstratError(f"There are {len(names)} inputs. Give from 1 to {MOST_INPUTS}.")
        self.names = tuple(map(str, names))
        self.dimensions = len(names)

    @abstractmethod
    def from_unit(self, unit: Array) -> Array:
        """Inputs that follow the law if each row of `unit` is uniform on the cube."""

    @abstractmethod
    def evenly(self, unit: Array) -> Array:
        """Inputs spread evenly over their ranges, which end at the scores ±5. For pilots only."""

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.from_unit(rng.random((count, self.dimensions)))

    def pool(self, rng: np.random.Generator, count: int) -> Array:
        """Equally likely inputs whose every average is unbiased: `count` scrambled Sobol points."""
        from scipy.stats import qmc

        return self.from_unit(qmc.Sobol(self.dimensions, rng=rng).random(count) + 2.0**-31)

    def at_scores(self, scores: Array) -> Array:
        """`from_unit` of the normal cdf, so that scores wider than N(0, 1) reach into the tails."""
        from scipy.special import ndtr

        return self.from_unit(ndtr(np.clip(scores, -WIDEST_SCORE, WIDEST_SCORE)))

    def scores(self, inputs: Array) -> Array:
        """Each input on its own scale of normal scores, within ±5: a monotone map that removes the units."""
        return np.column_stack([np.interp(x, *knots) for x, knots in zip(inputs.T, self._knots, strict=True)])

    def value_at(self, column: int, score: Array | float) -> Array:
        """The inverse of `scores` for one input."""
        values, scores = self._knots[column]
        return np.asarray(np.interp(score, scores, values))

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        """The boxes lows < x ≤ highs, each (boxes, inputs), which must tile the whole space."""
        return PoolCells.of_boxes(self.pool(rng, CELL_POOL), lows, highs, exact=False)

    def _marginal_quantiles(self, chances: Array) -> Array:
        """(chances, inputs). Only the scale of the scores rests on these, so a fixed pool will do."""
        return np.quantile(self.pool(np.random.default_rng(0), CELL_POOL), chances, axis=0)

    @cached_property
    def _knots(self) -> list[tuple[Array, Array]]:
        from scipy.special import ndtr

        knots = []
        for quantiles in self._marginal_quantiles(ndtr(SCORE_GRID)).T:
            values, groups = np.unique(quantiles, return_inverse=True)  # an atom takes its middle score
            knots.append((values, np.bincount(groups, SCORE_GRID) / np.bincount(groups)))
        return knots
