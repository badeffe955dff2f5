"""The ambiguity sets that need only a size."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drstrat.dr_strat.ambiguity.base import Ambiguity, Size
from drstrat.helpers import checks
from inner_solvers import (
    AmbiguitySet,
    Chi2Ball,
    KLBall,
    L2Ball,
    MomentSet,
    NominalSet,
    TotalVariationBall,
    WassersteinBall,
)
from inner_solvers.arrays import Array

# The sizes when nobody gives any. Each is a modest doubt, and a note says that it was not chosen.
L2_SHARE = 0.1  # of the nominal pmf's norm
WASSERSTEIN_SHARE = 0.05  # of the input's standard deviation
TOTAL_VARIATION_RADIUS = 0.02
CHI2_RADIUS = 0.05
KL_RADIUS = CHI2_RADIUS / 2  # near the nominal pmf, KL is half of chi-squared, so the two balls agree

MOST_ORDER = 1000  # of a Wasserstein ball; by then no mass can move much further than the radius


class Nominal(Ambiguity):
    """Trust the input models as they are.

    Args:
        scale: Has no effect, since there is no size. It lets a sweep over scales include this kind.
    """

    name = "none"

    def __init__(self, *, scale: float = 1.0) -> None:
        super().__init__(scale=scale)

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return NominalSet(nominal)


class Ball(Ambiguity):
    """A set with a single size.

    Args:
        radius: One value, one for each input model (in order, or by name), or None for the problem's own.
        scale: Multiplies the radius, wherever it comes from.
    """

    def __init__(self, radius: Size = None, *, scale: float = 1.0) -> None:
        super().__init__(radius=radius, scale=scale)


class L2(Ball):
    """The pmfs p with ‖p − nominal‖₂ ≤ radius.

    Args:
        radius: The largest distance. Give one value, or one for each input model (in order, or by name).
            With None, it is the problem's own or comes from its data; failing those, it is 0.1 ‖nominal‖₂.
        scale: Multiplies the radius, wherever it comes from.

    Examples:
        >>> from drstrat.problems import toy
        >>> L2(radius={"model_1": 0.01, "model_2": 0.03}).sizes(toy())
        [{'radius': 0.01}, {'radius': 0.03}]
    """

    name = "l2"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return L2Ball(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": L2_SHARE * float(np.linalg.norm(nominal))}


class Wasserstein(Ball):
    """The pmfs p with W_order(p, nominal) ≤ radius, in the units of the input.

    Args:
        radius: The largest distance. Give one value, or one for each input model (in order, or by name).
            With None, it is the problem's own or comes from its data; failing those, it is 0.05 standard
            deviations of the input.
        order: The power of the distance that moving mass costs, 1 or more.
        scale: Multiplies the radius, wherever it comes from.

    Examples:
        >>> from drstrat.problems import toy
        >>> ball = Wasserstein(0.1, order=2, scale=2).sets(toy())[0]
        >>> ball.radius, ball.order
        (0.2, 2.0)
    """

    name = "wasserstein"

    def __init__(self, radius: Size = None, *, order: float = 1.0, scale: float = 1.0) -> None:
        super().__init__(radius, scale=scale)
        self.order = checks.number("ambiguity.order", order, least=1, most=MOST_ORDER)

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return WassersteinBall(nominal, support, order=self.order, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        squared_distances = ((support - nominal @ support) ** 2).sum(axis=1)
        deviation = np.sqrt(nominal @ squared_distances)
        return {"radius": WASSERSTEIN_SHARE * float(deviation)}


class TotalVariation(Ball):
    """The pmfs p with ½ Σ |p − nominal| ≤ radius.

    Args:
        radius: The mass that may move. Give one value, or one for each input model (in order, or by name).
            With None, it is the problem's own or comes from its data; failing those, it is 0.02.
        scale: Multiplies the radius, wherever it comes from.
    """

    name = "total_variation"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return TotalVariationBall(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": TOTAL_VARIATION_RADIUS}


class Chi2(Ball):
    """The pmfs p with Σ (p − nominal)² / nominal ≤ radius.

    Args:
        radius: The largest divergence. Give one value, or one for each input model (in order, or by name).
            With None, it is the problem's own or comes from its data; failing those, it is 0.05.
        scale: Multiplies the radius, wherever it comes from.
    """

    name = "chi2"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return Chi2Ball(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": CHI2_RADIUS}


class KL(Ball):
    """The pmfs p with KL(p ‖ nominal) = Σ p log(p / nominal) ≤ radius, in nats.

    Args:
        radius: The largest divergence. Give one value, or one for each input model (in order, or by name).
            With None, it is the problem's own or comes from its data; failing those, it is 0.025.
        scale: Multiplies the radius, wherever it comes from.
    """

    name = "kl"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return KLBall(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": KL_RADIUS}


class Moment(Ambiguity):
    """The pmfs whose mean and covariance are near the nominal ones.

    Each size is one value, or one for each input model (in order, or by name). With None, it is the problem's
    own or comes from its data; failing those, it is the usual value below.

    Args:
        mean_radius: The largest squared Mahalanobis distance of the mean. Usually 0.01.
        variance_low: The least multiple of the nominal covariance, at most 1. Usually 0.8.
        variance_high: The largest multiple, at least 1. Usually 1.2.
        scale: Multiplies the mean's distance, and the distance of each multiple from 1.

    Examples:
        >>> from drstrat.problems import toy
        >>> Moment(0.01, 0.75, 1.25, scale=2).sizes(toy())[0]
        {'mean_radius': 0.04, 'variance_low': 0.5, 'variance_high': 1.5}
    """

    name = "moment"
    has_usual_sizes = True

    def __init__(
        self,
        mean_radius: Size = None,
        variance_low: Size = None,
        variance_high: Size = None,
        *,
        scale: float = 1.0,
    ) -> None:
        super().__init__(
            mean_radius=mean_radius, variance_low=variance_low, variance_high=variance_high, scale=scale
        )

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return MomentSet(nominal, support, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"mean_radius": 0.01, "variance_low": 0.8, "variance_high": 1.2}

    def scaled(self, key: str, size: float) -> float:
        if key == "mean_radius":
            return size * self.scale**2  # it bounds a squared distance
        return size if self.scale == 1 else max(1 + (size - 1) * self.scale, 0.0)


def usual(scale: float = 1.0) -> Ambiguity:
    """For a user who names no set: L2 on binned inputs, and on continuous ones whatever their models call for."""
    ambiguity = L2(scale=scale)
    ambiguity.is_named = False
    return ambiguity
