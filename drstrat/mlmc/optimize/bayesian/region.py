"""What the Gaussian processes say about one box: its best design, and where to look next.

The acquisition ranks candidates, and `optimize_acqf` does not climb from them: only a ranking keeps any
acquisition among the plausibly feasible designs, and a climb would change the runs of a stored study.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import log_ndtr

from drstrat.bo.acquisition import Acquisition
from drstrat.bo.maximize import best_candidate
from drstrat.bo.seeding import seeded
from drstrat.bo.supplies import Evaluations, gather_arguments
from drstrat.mlmc.optimize.bayesian.failures import Failures
from drstrat.mlmc.optimize.bayesian.goal_model import GoalGP
from inner_solvers.arrays import Array

DRAWN = 512  # candidates screened for feasibility
SCORED = 192  # the most of them that the acquisition scores
NEAR_SHARE = 0.6  # of the candidates lie about the anchors, and the rest anywhere in the box
SCATTER = (-3, -0.3)  # those lie at every scale between these powers of 10, in units of the box
PROBES = 64  # random points that show how much a goal varies over the box
LEAST_DEVIATION = 1e-12  # a constant constraint has none to divide by
PLAUSIBLE = 1.5  # deviations by which a candidate's mean may break a constraint
CAUTION = 3.0  # deviations of doubt that an answer keeps from a constraint
SLACK = 1e-7  # the solver aims this far inside, so that its round-off stays feasible


class Region:
    """The box from `low` to `high`, with a process for the objective and then for each constraint."""

    def __init__(self, goals: Sequence[GoalGP], low: Array, high: Array, failures: Failures) -> None:
        self.failures = failures
        self.goals = goals
        self.low = low
        self.high = high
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
        infeasible = (self.cautious(np.array(finalists))[:, 1:] > 0).any(axis=1)
        if infeasible.all():
            finalists.append(self._descend(finalists[1], self._caution, restore=True))
        return self._best_of(np.array([self.failures.retreat(point) for point in finalists]))

    def minima(self, starts: Array) -> Array:
        """Local solutions of the problem that the posterior means pose."""
        return np.array([self._descend(start, np.zeros_like(self._caution)) for start in starts])

    def outweighs_noise(self, ratio: float, rng: np.random.Generator) -> bool:
        """Whether the objective, and each constraint that binds here, vary by `ratio` standard errors."""
        means, _ = self.predict(rng.uniform(self.low, self.high, (PROBES, len(self.low))))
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
        candidates = self._draw_candidates(np.vstack([incumbent, anchors]), rng)
        candidates = self.failures.screen(candidates)
        means, deviations = self._predict_constraints(candidates)
        if not (means <= 0).all(axis=1).any():
            chances = log_ndtr(-means / np.maximum(deviations, LEAST_DEVIATION)).sum(axis=1)
            return candidates[chances.argmax()], "feasibility"
        plausible = candidates[(means <= PLAUSIBLE * deviations).all(axis=1)][:SCORED]
        evaluated_means, _ = self._predict_constraints(self.evaluated)
        feasible = self.evaluated[(evaluated_means <= 0).all(axis=1)]
        with seeded(rng):
            baseline = torch.as_tensor(self._to_unit(np.vstack([incumbent, feasible])))
            model = self.goals[0].to_botorch(self.low, self.high)
            with torch.no_grad():
                best = model.posterior(baseline[:1]).mean[0, 0]
            past = Evaluations(model.train_inputs[0], model.train_targets.unsqueeze(-1))
            arguments = gather_arguments(
                model, past, torch.as_tensor(self._to_unit(plausible)), baseline, best
            )
            chosen = best_candidate(acquisition, arguments).numpy()
        return self._from_unit(chosen), "acquisition"

    def _predict_constraints(self, points: Array) -> tuple[Array, Array]:
        means, deviations = self.predict(points)
        return means[:, 1:], deviations[:, 1:]

    def _draw_candidates(self, anchors: Array, rng: np.random.Generator) -> Array:
        """The anchors, then in random order points about them at all scales and points anywhere in the box."""
        centers = self._to_unit(anchors)[rng.integers(len(anchors), size=DRAWN)]
        spreads = 10 ** rng.uniform(*SCATTER, (DRAWN, 1))
        near = centers + spreads * rng.standard_normal(centers.shape)
        drawn = np.where(rng.random((DRAWN, 1)) < NEAR_SHARE, near, rng.random(centers.shape))
        return np.vstack([anchors, self._from_unit(drawn)])

    def _best_of(self, points: Array) -> Array:
        """The one that breaks the constraints least, and among equals has the lowest objective."""
        values = self.cautious(points)
        violations = np.square(np.maximum(values[:, 1:], 0)).sum(axis=1)
        return points[np.lexsort([values[:, 0], violations])[0]]

    def _descend(self, start: Array, caution: Array, restore: bool = False) -> Array:
        """Minimize the objective under the constraints or, to `restore`, their squared violations."""

        @lru_cache(maxsize=1)  # the solver asks for the objective and the constraints in separate calls
        def goals_at(*unit: float) -> tuple[Array, Array]:
            point = self.low + np.array(unit) * (self.high - self.low)
            by_goal = [goal.slopes(point) for goal in self.goals]
            means, deviations, mean_slopes, deviation_slopes = map(np.array, zip(*by_goal, strict=True))
            weights = caution * (deviations > self._errors)
            values = means + weights * (deviations - self._errors) + SLACK * (deviations > 0)
            return values, (mean_slopes + weights[:, None] * deviation_slopes) * (self.high - self.low)

        def loss(unit: Array) -> tuple[float, Array]:
            values, slopes = goals_at(*unit)
            if not restore:
                return values[0], slopes[0]
            excess = np.maximum(values[1:], 0)
            return float(excess @ excess), 2 * excess @ slopes[1:]

        def margins(unit: Array) -> Array:
            values, _ = goals_at(*unit)
            return -values[1:]

        def margin_slopes(unit: Array) -> Array:
            _, slopes = goals_at(*unit)
            return -slopes[1:]

        holds = {"type": "ineq", "fun": margins, "jac": margin_slopes}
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
