"""One design for several quantities. Each has its own forecast, and the runs serve whichever is worst off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.learner import Learner, Seen
from drstrat.problems.candidates import Candidates
from drstrat.sampling.forecaster import Posterior
from inner_solvers.arrays import Array

ROUNDS = 40
LEAST_SAY = 0.05  # of an equal one: a forecast of who is worst off can be wrong


@dataclass(frozen=True, kw_only=True, eq=False)
class JointPosterior(Posterior):
    """Its own mean only orders the candidates and leads the pool, and its deviation sets a weighted pool's density."""

    parts: Sequence[Posterior]


@dataclass(frozen=True, kw_only=True, eq=False)
class JointLearner(Learner):
    """Its outputs have a column for each quantity."""

    parts: Sequence[Learner]
    pmf: Array  # the mean of the input models

    def forecast(
        self, seen: Seen, candidates: Candidates, state: Any, rng: np.random.Generator
    ) -> tuple[Posterior, Any]:
        starts = state or [None] * len(self.parts)
        found = [
            part.forecast(replace(seen, outputs=outputs), candidates, start, rng)
            for part, outputs, start in zip(self.parts, seen.outputs.T, starts, strict=True)
        ]
        return self._joined([posterior for posterior, _ in found], candidates), [own for _, own in found]

    def without_a_fit(self, outputs: Array, candidates: Candidates) -> Posterior:
        flat = [part.without_a_fit(own, candidates) for part, own in zip(self.parts, outputs.T, strict=True)]
        return self._joined(flat, candidates)

    def spread(self, density: Array, candidates: Candidates, posterior: Posterior) -> Array:
        if not isinstance(posterior, JointPosterior):
            return density
        each = [
            part.spread(density, candidates, own)
            for part, own in zip(self.parts, posterior.parts, strict=True)
        ]
        return np.mean(each, axis=0)

    def _joined(self, parts: list[Posterior], candidates: Candidates) -> JointPosterior:
        masses = self.pmf[candidates.cells] * candidates.shares
        deviation = pooled_deviation(np.array([each.deviation for each in parts]), masses)
        tails = [own.mean for part, own in zip(self.parts, parts, strict=True) if not part.output.is_mean]
        mean = sum(each / (masses @ each or 1.0) for each in tails) if tails else parts[0].mean
        return JointPosterior(mean=np.asarray(mean), deviation=deviation, parts=parts)


def pooled_deviation(deviations: Array, masses: Array) -> Array:
    """√(Σ λ σ² / (E σ)²) over the quantities, with the λ that minimize the worst one's variance.

    A quantity by itself would have the variance (E σ)² for one run, so that is its scale. Runs in proportion to this
    give the least Σ λ · variance, and the min-max is the largest such sum over λ. With masses of 1, it
    pools the densities that each quantity would have alone, worst cases and all.
    """
    scales = deviations @ masses
    if not scales.any():
        return np.zeros(deviations.shape[1])
    squares = (deviations[scales > 0] / scales[scales > 0, None]) ** 2
    says = np.full(len(squares), 1 / len(squares))
    for _ in range(ROUNDS):
        pooled = np.sqrt(says @ squares)
        says *= squares @ np.divide(masses, pooled, out=np.zeros(len(pooled)), where=pooled > 0)
        says /= says.sum()
    return np.sqrt((says + LEAST_SAY / len(says)) @ squares)
