"""What the Gaussian processes say about one box: its best design, and where to look next."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from botorch.acquisition import OneShotAcquisitionFunction
from scipy.optimize import minimize
from scipy.special import log_ndtr

from drstrat.bo.acquisition import Acquisition
from drstrat.bo.maximize import checked_scores, seeded, with_fantasy_optima
from drstrat.mlmc.optimize.bayesian.goal_model import GoalGP
from inner_solvers.arrays import Array

DRAWN, SCORED = 512, 192  # candidates screened for feasibility, and the most that the acquisition scores
PLAUSIBLE = 1.5  # deviations by which a candidate's mean may break a constraint
CAUTION = 3.0  # deviations of doubt that an answer keeps from a constraint
SLACK = 1e-7  # the solver aims this far inside, so that its round-off stays feasible


class Region:
    """The box from `low` to `high`, with a process for the objective and then for each constraint."""

    def __init__(self, goals: Sequence[GoalGP], low: Array, high: Array) -> None:
        self.goals, self.low, self.high = goals, low, high
        points = goals[0].points
        self.evaluated = points[((points >= low) & (points <= high)).all(axis=1)]
        self.scales = np.array([goal.scale for goal in goals])
        self._errors = np.array([goal.error for goal in goals])
        self._caution = np.array([1.0, *[CAUTION] * (len(goals) - 1)])

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Means and deviations, (points, goals), in units of `scales`."""
        means, deviations = zip(*(goal.predict(points) for goal in self.goals), strict=True)
        return np.transpose(means), np.transpose(deviations)

    def cautious(self, points: Array) -> Array:
        """The means, raised where a process knows less than one evaluation would tell.

        So an answer stays near the data and inside an exact constraint, and is not pushed off a noisy one.
        """
        means, deviations = self.predict(points)
        return means + self._caution * np.maximum(deviations - self._errors, 0)

    def best(self, incumbent: Array, rivals: Sequence[Array] = ()) -> Array:
        """The best design by the cautious means, from the best known point and from each of the `rivals`."""
        starts = [self._best_of(np.vstack([incumbent, self.evaluated])), *rivals]
        finalists = [starts[0], *(self._descend(start, self._caution) for start in starts)]
        if (self.cautious(np.array(finalists))[:, 1:] > 0).any(axis=1).all():
            finalists.append(self._descend(finalists[1], self._caution, restore=True))
        return self._best_of(np.array(finalists))

    def minima(self, starts: Array) -> Array:
        """Local solutions of the problem that the posterior means pose."""
        return np.array([self._descend(start, np.zeros_like(self._caution)) for start in starts])

    def outweighs_noise(self, ratio: float, rng: np.random.Generator) -> bool:
        """Whether the objective, and each constraint that binds here, vary by `ratio` standard errors."""
        means, _ = self.predict(rng.uniform(self.low, self.high, (64, len(self.low))))
        matters = means.max(axis=0) > 0
        matters[0] = True
        return bool((np.ptp(means, axis=0) >= ratio * self._errors)[matters].all())

    def choose(
        self, acquisition: Acquisition, incumbent: Array, anchors: Array, rng: np.random.Generator
    ) -> tuple[Array, str]:
        """The acquisition's favourite among the plausibly feasible candidates, and "acquisition".

        Only its order of the candidates counts, so its scale and sign do not matter. While nothing seems
        feasible, the answer is the candidate most likely to be, and "feasibility".
        """
        candidates = self._candidates(np.vstack([incumbent, anchors]), rng)
        means, deviations = (each[:, 1:] for each in self.predict(candidates))
        if not (means <= 0).all(axis=1).any():
            chances = log_ndtr(-means / np.maximum(deviations, 1e-12)).sum(axis=1)
            return candidates[chances.argmax()], "feasibility"
        plausible = candidates[(means <= PLAUSIBLE * deviations).all(axis=1)][:SCORED]
        feasible = self.evaluated[(self.predict(self.evaluated)[0][:, 1:] <= 0).all(axis=1)]
        baseline = torch.as_tensor(self._to_unit(np.vstack([incumbent, feasible])))
        with seeded(rng):
            model = self.goals[0].as_botorch(self.low, self.high)
            with torch.no_grad():
                best = model.posterior(baseline[:1]).mean[0, 0]
            supplies = {
                "model": model,
                "best_f": best,
                "X_baseline": baseline,
                "bounds": torch.as_tensor(self._to_unit(np.array([self.low, self.high]))),
                "candidate_set": torch.as_tensor(self._to_unit(plausible)),
            }
            function, points = acquisition.build(supplies), supplies["candidate_set"].unsqueeze(-2)
            if isinstance(function, OneShotAcquisitionFunction):
                points = with_fantasy_optima(function, points, supplies)
            chosen = points[checked_scores(function, points).argmax(), 0].numpy()
        return self._from_unit(chosen), "acquisition"

    def _candidates(self, anchors: Array, rng: np.random.Generator) -> Array:
        """The anchors, then in random order points about them at all scales and points anywhere in the box."""
        centers = self._to_unit(anchors)[rng.integers(len(anchors), size=DRAWN)]
        near = centers + 10 ** rng.uniform(-3, -0.3, (DRAWN, 1)) * rng.standard_normal(centers.shape)
        drawn = np.where(rng.random((DRAWN, 1)) < 0.6, near, rng.random(centers.shape))
        return np.vstack([anchors, self._from_unit(drawn)])

    def _best_of(self, points: Array) -> Array:
        values = self.cautious(points)
        return points[np.lexsort([values[:, 0], np.square(np.maximum(values[:, 1:], 0)).sum(axis=1)])[0]]

    def _descend(self, start: Array, caution: Array, restore: bool = False) -> Array:
        """Minimize the objective under the constraints or, to `restore`, their squared violations."""

        @lru_cache(maxsize=1)
        def at(*unit: float) -> tuple[Array, Array]:
            point = self.low + np.array(unit) * (self.high - self.low)
            means, deviations, of_means, of_deviations = map(
                np.array, zip(*(goal.slopes(point) for goal in self.goals), strict=True)
            )
            weights = caution * (deviations > self._errors)
            values = means + weights * (deviations - self._errors) + SLACK * (deviations > 0)
            return values, (of_means + weights[:, None] * of_deviations) * (self.high - self.low)

        def loss(unit: Array) -> tuple[float, Array]:
            values, slopes = at(*unit)
            excess = np.maximum(values[1:], 0)
            return (float(excess @ excess), 2 * excess @ slopes[1:]) if restore else (values[0], slopes[0])

        holds = {"type": "ineq", "fun": lambda u: -at(*u)[0][1:], "jac": lambda u: -at(*u)[1][1:]}
        found = minimize(
            loss,
            self._to_unit(start),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[] if restore or len(self.goals) == 1 else [holds],
            options={"maxiter": 15 + 2 * len(start), "ftol": SLACK / 2},
        ).x
        return self._from_unit(found) if np.isfinite(found).all() else start

    def _to_unit(self, points: Array) -> Array:
        return (points - self.low) / (self.high - self.low)

    def _from_unit(self, units: Array) -> Array:
        return np.clip(self.low + units * (self.high - self.low), self.low, self.high)
