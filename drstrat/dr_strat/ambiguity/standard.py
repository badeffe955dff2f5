"""The ambiguity sets that need only a size."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drstrat import checks
from drstrat.dr_strat.ambiguity.base import Ambiguity, Size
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


class Nominal(Ambiguity):
    """Trust the input models as they are."""

    name = "none"

    def __init__(self, *, scale: float = 1.0) -> None:
        super().__init__(scale=scale)

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return NominalSet(nominal)


class Ball(Ambiguity):
    """A set with a single size."""

    def __init__(self, radius: Size = None, *, scale: float = 1.0) -> None:
        super().__init__(radius=radius, scale=scale)


class L2(Ball):
    """‖p − nominal‖₂ ≤ radius."""

    name = "l2"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return L2Ball(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": 0.1 * float(np.linalg.norm(nominal))}


class Wasserstein(Ball):
    """W_order(p, nominal) ≤ radius, in the units of the input."""

    name = "wasserstein"

    def __init__(self, radius: Size = None, *, order: float = 1.0, scale: float = 1.0) -> None:
        super().__init__(radius, scale=scale)
        self.order = checks.number("ambiguity.order", order, least=1)

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return WassersteinBall(nominal, support, order=self.order, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        deviation = np.sqrt(nominal @ ((support - nominal @ support) ** 2).sum(axis=1))
        return {"radius": 0.05 * float(deviation)}


class TotalVariation(Ball):
    """½ Σ |p − nominal| ≤ radius."""

    name = "total_variation"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return TotalVariationBall(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": 0.02}


class Chi2(Ball):
    """Σ (p − nominal)² / nominal ≤ radius."""

    name = "chi2"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return Chi2Ball(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": 0.05}


class KL(Ball):
    """KL(p ‖ nominal) = Σ p log(p / nominal) ≤ radius."""

    name = "kl"

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        return KLBall(nominal, **sizes)

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        return {"radius": 0.025}


class Moment(Ambiguity):
    """The mean within a Mahalanobis distance of √mean_radius, the covariance between two multiples."""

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
