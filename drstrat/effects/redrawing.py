"""Drawing one input again while the others stay, under a law that is known only as masses on a pool.

Each input becomes the normal score of its own law. If the others' scores predict it, the new score is that prediction
plus the residual of a point with a like prediction. That is exact for independent inputs and for a Gaussian copula, and
an approximation for other dependence.
"""

from functools import cached_property

import numpy as np

from drstrat.problems.models.checking import effective_size
from inner_solvers.arrays import Array, IntArray

EDGE = 1e-15  # of a chance, which keeps its score finite
BENDS_WITHIN = 3.0  # scores; beyond them a prediction goes on in a straight line
TERMS = 3  # powers of each other input's score
GROUPS = 16  # of like predictions
# Chance alone gives a regression of p terms on n points an R² of p / n. Dependence must pass this many times that.
BEYOND_CHANCE = 3


class Redrawer:
    """`inputs` is (points, inputs). Their `masses` are above 0, and sum to 1."""

    def __init__(self, inputs: Array, masses: Array) -> None:
        from scipy.special import ndtri

        self._masses = masses
        self._margins: list[tuple[Array, Array]] = []  # each input's values, and the chance up to each
        scores = []
        for column in inputs.T:
            values, places = np.unique(column, return_inverse=True)
            own = np.bincount(places, masses)
            self._margins.append((values, np.cumsum(own)))
            scores.append(ndtri(np.clip(np.cumsum(own) - own / 2, EDGE, 1 - EDGE))[places])
        self.scores = np.column_stack(scores)

    def again(self, place: int, rows: IntArray, rng: np.random.Generator) -> Array:
        """A new value of the input at `place` for each of these points."""
        from scipy.constants import golden
        from scipy.special import ndtr

        predictions = self.predictions[:, place]
        by_prediction = np.argsort(predictions, kind="stable")
        chances_below = np.cumsum(self._masses[by_prediction])[np.argsort(by_prediction)] - self._masses
        groups = (chances_below * GROUPS).astype(np.int64).clip(0, GROUPS - 1) * bool(np.ptp(predictions))
        residuals = self.scores[:, place] - predictions
        order = np.lexsort((residuals, groups))
        group_masses = np.bincount(groups, self._masses)
        starts = np.cumsum(group_masses) - group_masses
        # The old and the new values make a lattice, which errs far less than random pairs would.
        ranks = np.argsort(np.lexsort((residuals[rows], groups[rows])))
        spread = (ranks * golden + rng.random()) % 1
        picks = np.cumsum(self._masses[order]).searchsorted(
            starts[groups[rows]] + spread * group_masses[groups[rows]]
        )
        scores = predictions[rows] + residuals[order[np.minimum(picks, len(order) - 1)]]
        values, chances = self._margins[place]
        return values[np.minimum(chances.searchsorted(ndtr(scores)), len(values) - 1)]

    @cached_property
    def predictions(self) -> Array:
        """Of each input's score from the others', by weighted least squares. It is 0 for an independent input."""
        count, bent = self.scores.shape[1], np.clip(self.scores, -BENDS_WITHIN, BENDS_WITHIN)
        terms = np.hstack([self.scores, *(bent**power for power in range(2, TERMS + 1))])
        terms -= self._masses @ terms
        products = terms.T * self._masses @ terms
        by_chance = TERMS * (count - 1) / effective_size(self._masses)
        found = np.zeros_like(self.scores)
        for place in range(count):
            others = np.flatnonzero(np.arange(TERMS * count) % count != place)
            ridge = products[np.ix_(others, others)] + np.sqrt(np.finfo(float).eps) * np.eye(len(others))
            slopes = np.linalg.solve(ridge, products[others, place])
            if slopes @ products[others, place] > BEYOND_CHANCE * by_chance * products[place, place]:
                found[:, place] = terms[:, others] @ slopes
        return found
