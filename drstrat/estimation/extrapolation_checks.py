"""Whether a fitted tail is needed, whether its law suits the runs, and what the result keeps of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.estimation.exceedance import Curve
from drstrat.problems.models.checking import effective_size
from drstrat.regression.extremes.fit import ExtremeFit
from drstrat.regression.extremes.mixing import Mixed
from drstrat.result import Finding
from inner_solvers.arrays import TINY

LEAST_EXCEEDANCES = 3  # with fewer, even a perfect design's probability errs by over half
LEAST_CARRIERS = 3  # effective runs at the inputs that the exceedance comes from
# The check fails on either of these. Together they doubt a right law about one time in twenty: experiments/extremes.py.
LEAST_P_VALUE = 0.02
LARGEST_DISTANCE = 0.9  # Anderson and Darling's
CHECK_POINTS = 100


class Reach(NamedTuple):
    """How the exceedance of a fitted quantile is spread over the runs."""

    own_chance: float  # Σ w P² / Σ w P: that with which a run passes it, at the inputs that it comes from
    carriers: float  # the effective number of runs there

    @classmethod
    def of(cls, mixed: Mixed, chance: float) -> "Reach":
        z = mixed.quantiles(chance)
        (parts,), (chances,) = mixed.parts(z), mixed.laws.chances_beyond(z.item())
        return cls(
            float(parts @ chances / max(parts.sum(), TINY)), effective_size(parts / max(parts.max(), TINY))
        )

    def is_beyond(self, runs: int) -> bool:
        """Whether the runs found those inputs, and all of them made there would still not meet the quantile."""
        return self.carriers >= LEAST_CARRIERS and runs * self.own_chance < LEAST_EXCEEDANCES


@dataclass(frozen=True, kw_only=True, eq=False)
class FitCheck(Finding):
    """The law that was fitted for one quantity, and how well it suits the runs."""

    quantity: str
    law: str
    runs: int
    shape: float
    shape_interval: tuple[float, float]
    shape_p_value: float  # of the test against a law with further shapes
    distance: float  # Anderson and Darling's
    passed: bool
    expected: list[
        float
    ]  # a probability plot: some of the sorted reduced variates, as Gumbel's law expects them,
    observed: list[float]  # and as the runs gave them

    @classmethod
    def of(cls, fit: ExtremeFit, *, quantity: str, law: str) -> "FitCheck":
        best = fit.best_at(fit.inputs)
        count = len(fit.outputs)
        beyond = np.sort(best.chances_beyond(fit.outputs)[0])[::-1].clip(TINY, 1 - np.finfo(float).eps)
        odd = 2 * np.arange(count) + 1
        distance = float(-count - odd @ (np.log1p(-beyond) + np.log(beyond[::-1])) / count)
        from_an_end = np.geomspace(1, count, CHECK_POINTS // 2).round().astype(int) - 1
        shown = np.union1d(from_an_end, count - 1 - from_an_end)
        low, high = np.quantile(fit.shapes, [0.025, 0.975]).tolist()
        return cls(
            quantity=quantity,
            law=law,
            runs=count,
            shape=float(fit.shapes.mean()),
            shape_interval=(low, high),
            shape_p_value=fit.shape_p_value,
            distance=distance,
            passed=fit.shape_p_value >= LEAST_P_VALUE and distance <= LARGEST_DISTANCE,
            expected=(-np.log(-np.log(odd[shown] / (2 * count)))).tolist(),
            observed=(-np.log(-np.log1p(-beyond[shown]))).tolist(),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Extrapolations(Finding):
    """The quantities whose estimates come from a fitted law, and that law's exceedance curve under each model."""

    extrapolations: list[FitCheck]
    fitted_exceedance: list[Curve]

    def by_quantity(self) -> Mapping[str, FitCheck]:
        return {each.quantity: each for each in self.extrapolations}
