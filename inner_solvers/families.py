"""Parametric families of pmfs on a fixed support."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from inner_solvers.arrays import Array, as_points
from inner_solvers.base import SetError

# Takes each parameter by name as a (members, 1) column; returns (members, points) unnormalized weights.
Family = Callable[..., Array]

ALIASES = {"binomial": "binom", "weibull": "weibull_min", "normal": "norm"}


@dataclass(frozen=True, eq=False)
class NamedFamily:
    """A function whose weights are proportional to the law `name` at `points`, which lets it be certified.

    Args:
        weights: Takes each parameter by name as a (members, 1) column, and returns (members, points) weights.
        name: The law: binom, poisson, norm, lognorm, rayleigh, expon, gamma or weibull_min, as in
            scipy.stats, or bivariate_normal. With any other name, the set is searched but not certified.
        points: Where the law is taken: (points,), or (points, 2) for bivariate_normal.
        parameters: Each of the law's parameters, as (one of the function's, a positive factor on it).

    Examples:
        >>> x = np.array([0.0, 1.0])
        >>> family = NamedFamily(lambda mean: np.exp(-x / mean), "expon", x, {"scale": ("mean", 1.0)})
        >>> family(mean=np.array([[2.0]])).round(3)
        array([[1.   , 0.607]])
    """

    weights: Family
    name: str
    points: Array
    parameters: Mapping[str, tuple[str, float]]

    def __call__(self, **parameters: Array) -> Array:
        """Weigh the points.

        Args:
            **parameters: Each parameter by name, as a (members, 1) column.

        Returns:
            Weights that need not sum to 1: (members, points).
        """
        return self.weights(**parameters)


class ScipyFamily:
    """A scipy.stats distribution's pmf or density at the support, with scipy's own parameter names.

    For example `binom` (n, p), `rayleigh` (loc, scale), or `weibull_min` (c, loc, scale).

    Args:
        name: The distribution's name in scipy.stats, or binomial, normal or weibull.
        support: The values of one input: (points,) or (points, 1).

    Attributes:
        integers: The parameters that take only whole values.

    Examples:
        >>> ScipyFamily("binomial", [0, 1, 2])(n=np.array([[2]]), p=np.array([[0.5]]))
        array([[0.25, 0.5 , 0.25]])
    """

    def __init__(self, name: str, support: Array) -> None:
        from scipy import stats

        points = as_points(support)
        if points.shape[1] != 1:
            raise SetError(
                f"The family {name!r} has one input, and the support has {points.shape[1]}. "
                "In Python, pass a function of the parameters instead; or use another set."
            )
        law = getattr(stats, ALIASES.get(name, name), None)
        if not isinstance(law, stats.rv_continuous | stats.rv_discrete):
            raise SetError(f"{name!r} is not a scipy.stats family. Try binomial, rayleigh, weibull or gamma.")
        self.name = name
        self._x = points[:, 0]
        discrete = isinstance(law, stats.rv_discrete)
        self._weights = law.pmf if discrete else law.pdf
        self._required = (law.shapes or "").replace(",", " ").split()
        self._allowed = [*self._required, "loc", *([] if discrete else ["scale"])]
        # `_shape_info` is private, but scipy has no public record of which shapes are integers.
        shapes = law._shape_info() if hasattr(law, "_shape_info") else []
        whole_shapes = [shape.name for shape in shapes if shape.integrality]
        self.integers = frozenset([*whole_shapes, "loc"] if discrete else whole_shapes)

    def __call__(self, **parameters: Array) -> Array:
        """Weigh the points.

        Args:
            **parameters: Each parameter by name, as a (members, 1) column.

        Returns:
            Weights that need not sum to 1: (members, points).
        """
        if not set(self._required) <= set(parameters) <= set(self._allowed):
            raise SetError(
                f"The family {self.name!r} takes the parameters {', '.join(self._allowed)} "
                f"(loc and scale are optional), but the box has {', '.join(parameters)}."
            )
        with np.errstate(all="ignore"):  # the set checks the weights, and names the parameters at fault
            return self._weights(self._x, **parameters)
