"""The coordinates in which a regression sees the inputs: each input by itself, with its unit removed."""

from collections.abc import Callable, Sequence

import numpy as np

from drstrat.estimates import POOL_BLOCKS
from drstrat.problems.laws.cells import EDGE
from inner_solvers.arrays import Array

KNOT_STEP = 0.25  # in normal scores; a finer one would copy a table's own roughness into the features
SHORT_TAILS = 3.5  # deviations from the mean, within which all the typical values of such an input lie

Quantiles = Callable[[Array], Array]  # from chances to each input's quantiles, (chances, inputs)
Scale = Callable[[Array], Array]


class Features:
    """Each input becomes the normal score of its marginal law, or is only standardized.

    Args:
        typical: equally likely inputs, (count, inputs). Only the scale of the features rests on them.
        quantiles: the marginal laws, if they are known exactly. None takes those of `typical`.
        uncertain: how many of the first inputs are a grid's, with no one law. They are standardized.
        stretches_ends: false also standardizes inputs with short tails. Scores stretch the ends of such an input,
            which helps to place a threshold there, and makes a smooth mean harder to fit.
        derived: the inputs that are formulas of the others. They tell nothing more, and are left out.
    """

    def __init__(
        self,
        typical: Array,
        quantiles: Quantiles | None,
        *,
        uncertain: int,
        stretches_ends: bool,
        derived: Sequence[int] = (),
    ) -> None:
        from scipy.special import ndtr, ndtri

        self._kept = np.delete(np.arange(typical.shape[1]), derived).tolist()
        # A table's last few rows are too few to give a quantile.
        reach = -ndtri(EDGE if quantiles else min(POOL_BLOCKS / len(typical), ndtr(-1)))
        scores = KNOT_STEP * np.arange(-(reach // KNOT_STEP), reach // KNOT_STEP + 1)
        knots = quantiles(ndtr(scores)) if quantiles else np.quantile(typical, ndtr(scores), axis=0)
        self._scales: Sequence[Scale] = [
            _standardizer(column)
            if place < uncertain or not np.ptp(values) or (not stretches_ends and _has_short_tails(column))
            else _scorer(values, scores)
            for place, (column, values) in enumerate(zip(typical.T, knots.T, strict=True))
        ]

    def __call__(self, inputs: Array) -> Array:
        return np.column_stack([self._scales[place](inputs[:, place]) for place in self._kept])


def _standardizer(column: Array) -> Scale:
    center, width = column.mean(), column.std() if np.ptp(column) else 1.0
    return lambda values: (values - center) / width


def _has_short_tails(column: Array) -> bool:
    return bool(np.abs(column - column.mean()).max() < SHORT_TAILS * column.std())


def _scorer(quantiles: Array, scores: Array) -> Scale:
    """A smooth rising curve through the knots, which goes on in a straight line beyond each end."""
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtr, ndtri

    values, firsts, counts = np.unique(quantiles, return_index=True, return_counts=True)
    middles = ndtri((ndtr(scores[firsts]) + ndtr(scores[firsts + counts - 1])) / 2)
    scores = np.where(counts > 1, middles, scores[firsts])  # an atom takes the score of its middle chance
    span = values[-1] - values[0]
    curve = PchipInterpolator(values / span, scores)
    low_slope, high_slope = (np.diff(scores) / np.diff(values))[[0, -1]]

    def score(inputs: Array) -> Array:
        inside = np.clip(inputs, values[0], values[-1])
        return curve(inside / span) + (inputs - inside) * np.where(inputs < inside, low_slope, high_slope)

    return score
