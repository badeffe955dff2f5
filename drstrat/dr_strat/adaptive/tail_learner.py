"""The forecast for a quantile: that of the event beyond it, at the place where the forecast itself puts it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.learner import Learner, Seen, checked_posterior, too_few
from drstrat.problems.candidates import Candidates
from drstrat.problems.output import Tail
from drstrat.sampling.forecast import Warp
from drstrat.sampling.forecaster import Posterior
from inner_solvers.arrays import Array

REACH = 12.0  # how far beyond the outputs seen a quantile is sought, in warped units
TOLERANCE = 1e-3  # likewise
CURVE_SHARE = 0.25  # of the runs serve the mean beyond the quantile, and the rest of the exceedance curve
CURVE_DEPTH = 10  # they reach to chances this many times below the quantile's


@dataclass(frozen=True, kw_only=True, eq=False)
class TailLearner(Learner):
    tail: Tail
    pmfs: Array  # (input models, cells)

    def forecast(
        self, seen: Seen, candidates: Candidates, state: Any, rng: np.random.Generator
    ) -> tuple[Posterior, Any]:
        """Each input model has its own quantile. π is the mean of their events' chances, and σ spans them all."""
        inputs, outputs = self._with_earlier(seen)
        forecaster = self.forecaster
        if forecaster is None or too_few(outputs):
            return self.without_a_fit(outputs, candidates), state
        scores, places = self.inputs.scores(inputs), self.inputs.scores(candidates.inputs)
        values = self.tail.sign * outputs
        learnt = forecaster.learn(scores, outputs, self.tail.beyond(np.median(values)), places, state, rng)

        def read(z: float) -> Posterior:
            event = self.tail.beyond(z)
            if learnt.reread:
                posterior = learnt.reread(event)
            else:
                posterior = forecaster.learn(scores, outputs, event, places, learnt.state, rng).posterior
            return checked_posterior(posterior, len(candidates), (0.0, 1.0))

        masses = self.pmfs[:, candidates.cells] * candidates.shares
        posteriors = [read(self._quantile(read, own, values)) for own in masses]
        chances = np.mean([each.mean for each in posteriors], axis=0)
        return replace(posteriors[0], mean=chances, deviation=np.sqrt(chances * (1 - chances))), learnt.state

    def _quantile(self, read: Callable[[float], Posterior], masses: Array, values: Array) -> float:
        from scipy.optimize import brentq

        warp = Warp.of(values)

        def at(level: float) -> float:
            return float(warp.center + warp.width * warp.undo(np.asarray(level)))

        def excess(level: float) -> float:
            return float(np.log(max(float(masses @ read(at(level)).mean), 1e-300) / self.tail.chance))

        low, high = float(warp(values.min())) - REACH, float(warp(values.max())) + REACH
        if excess(low) <= 0 or excess(high) >= 0:  # the forecast has no such chance anywhere
            return float(np.quantile(values, 1 - max(self.tail.chance, 1 / len(values))))
        return at(brentq(excess, low, high, xtol=TOLERANCE))

    def without_a_fit(self, outputs: Array, candidates: Candidates) -> Posterior:
        chances = np.full(len(candidates), self.tail.chance)
        return Posterior(mean=chances, deviation=np.sqrt(chances * (1 - chances)))

    def spread(self, density: Array, candidates: Candidates, posterior: Posterior) -> Array:
        """A share gives each decade of the chance of a higher forecast as many runs as the next."""
        if not np.ptp(posterior.mean):
            return density
        order = np.argsort(-(posterior.mean if posterior.margin is None else posterior.margin), kind="stable")
        masses = self.pmfs.mean(axis=0)[candidates.cells] * candidates.shares
        higher = np.empty(len(masses))
        higher[order] = np.cumsum(masses[order])
        wanted = (density > 0) * masses / (higher + self.tail.chance / CURVE_DEPTH)
        if not wanted.any():
            return density
        return (1 - CURVE_SHARE) * density / density.sum() + CURVE_SHARE * wanted / wanted.sum()
