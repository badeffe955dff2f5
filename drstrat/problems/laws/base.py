"""What every input law offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.laws.cells import Cells, PoolCells
from inner_solvers.arrays import Array

MOST_INPUTS = 200
WIDEST_SCORE = 5.0  # pilots and surrogates reach this many standard deviations, in normal scores
CELL_POOL = 2**15  # points that stand for the law where a cell's probability has no formula
SOBOL_BITS = 30  # scipy's Sobol points are multiples of 2⁻³⁰, and may be 0
HALF_SOBOL_STEP = 2.0 ** -(SOBOL_BITS + 1)
SCORE_GRID = np.linspace(-WIDEST_SCORE, WIDEST_SCORE, 201)


class InputLaw(ABC):
    """The joint distribution of the inputs. Every array of inputs is (runs, inputs)."""

    sample_size: int | None = None  # set if the law is itself a sample, whose error enters every interval
    is_finite = False  # whether `pool` gives the whole law
    notes: Sequence[str] = ()  # on how it was read
    derived: tuple[int, ...] = ()  # the inputs that are formulas of those before them

    def __init__(self, names: Sequence[str]) -> None:
        if not 1 <= len(names) <= MOST_INPUTS:
            raise DrstratError(f"There are {len(names)} inputs. Give from 1 to {MOST_INPUTS}.")
        self.names = tuple(map(str, names))
        self.dimensions = len(names)

    @property
    def types(self) -> InputTypes:
        """Those of the inputs, if any is an integer or a category."""
        return ()

    @property
    def random_dimensions(self) -> int:
        """How many of the unit cube's first coordinates `from_unit` reads. A derived input takes none."""
        return self.dimensions - len(self.derived)

    def rederived(self, inputs: Array) -> Array:
        """Work out the derived inputs anew.

        Args:
            inputs: (runs, inputs), whose other columns may have been put together in any way.

        Returns:
            The same rows, with each derived input at the value of its formula.
        """
        return inputs

    @abstractmethod
    def from_unit(self, unit: Array) -> Array:
        """Map the unit cube onto the law.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that follow the law if each row of `unit` is uniform on the cube.
        """

    @abstractmethod
    def evenly(self, unit: Array) -> Array:
        """Spread inputs over their ranges, whatever their probability. For pilots only.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that are even between the normal scores ±5 if `unit` is even.
        """

    def log_density(self, inputs: Array) -> Array:
        """Work out the density, by which runs are weighed for this law as one of several input models.

        Args:
            inputs: (runs, inputs).

        Returns:
            Its logarithm at each, and −inf where the law cannot give it.
        """
        raise DrstratError(
            f"A law of the kind {type(self).__name__} has no density, by which runs could be weighed for it. "
            "State it by a law for each input, or give it as a record with a path."
        )

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw from the law.

        Args:
            rng: the source of randomness.
            count: how many draws.

        Returns:
            Independent inputs, (count, inputs).
        """
        return self.from_unit(rng.random((count, self.dimensions)))

    def pool(self, rng: np.random.Generator, count: int) -> Array:
        """Stand for the law by equally likely inputs, whose every average is unbiased.

        Args:
            rng: scrambles them.
            count: how many; a power of 2 is best.

        Returns:
            Scrambled Sobol points under the law, (count, inputs).
        """
        from scipy.stats import qmc

        return self.from_unit(qmc.Sobol(self.dimensions, rng=rng).random(count) + HALF_SOBOL_STEP)

    def at_scores(self, scores: Array) -> Array:
        """Turn normal scores into inputs.

        Args:
            scores: (runs, inputs). Scores wider than N(0, 1) reach into the tails.

        Returns:
            `from_unit` of their normal cdf, with scores cut at ±5.
        """
        from scipy.special import ndtr

        return self.from_unit(ndtr(np.clip(scores, -WIDEST_SCORE, WIDEST_SCORE)))

    def scores(self, inputs: Array) -> Array:
        """Remove the inputs' units, by a monotone map of each.

        Args:
            inputs: (runs, inputs).

        Returns:
            Each value as a normal score of its input's marginal law, within ±5.
        """
        return np.column_stack([np.interp(x, *knots) for x, knots in zip(inputs.T, self._knots, strict=True)])

    def value_at(self, column: int, score: Array | float) -> Array:
        """Invert `scores` for one input.

        Args:
            column: the input's index.
            score: one normal score, or an array of them.

        Returns:
            The input's value at each.
        """
        values, scores = self._knots[column]
        return np.asarray(np.interp(score, scores, values))

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        """Cut the law into boxes, lows < x ≤ highs, which must tile the whole space.

        Args:
            lows: (boxes, inputs), with −inf for an open side.
            highs: (boxes, inputs), with inf for an open side.
            rng: scrambles the pool from which the boxes' probabilities are estimated.

        Returns:
            The boxes' probabilities, and a way to draw from each.
        """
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
        if (
            self.derived
        ):  # like a constant, each has one score and lies below every cut, so nothing learns from it
            largest = self.pool(np.random.default_rng(0), CELL_POOL).max(axis=0)
            for j in self.derived:
                knots[j] = largest[[j]], np.zeros(1)
        return knots
