"""Constrained noisy Bayesian optimization of a design, with the outer search's acquisition plug-ins."""

import numpy as np

from drstrat.bo.acquisition import Acquisition, log_ei
from drstrat.errors import PluginError, describe_failure
from drstrat.helpers import checks
from drstrat.mlmc.optimize.base import MOST_EVALUATIONS, Answer, Observation, Optimizer, Search, Trial
from inner_solvers.arrays import Array


class ConstrainedBO(Optimizer):
    """Model each goal by a Gaussian process whose noise is the estimates' standard errors.

    The acquisition picks among the plausibly feasible designs: first in the whole box, then in a trust region
    with models of its own. The answer comes from the posterior means.

    Args:
        acquisition: None means log expected improvement.
        global_share: the share of the evaluations spent on the whole box before the trust region starts.
        global_every: after that, one step in this many looks at the whole box again. 0 never does.

    Examples:
        >>> import drstrat
        >>> estimator = drstrat.MLMC(target_variance=1e-3)
        >>> backend = drstrat.Optimization(drstrat.ConstrainedBO(), estimator, max_evaluations=24)
        >>> result = drstrat.run(drstrat.problems.problem18(), backend)
        >>> [round(x, 1) for x in result.replicates[0].details["design"]]  # the optimum is at 1.46
        [1.5]
    """

    name = "bo"
    adopts_designs = True

    def __init__(
        self, acquisition: Acquisition | None = None, *, global_share: float = 0.2, global_every: int = 8
    ) -> None:
        self.acquisition = acquisition or log_ei()
        self.global_share = checks.number("optimizer.global_share", global_share, least=0, most=1)
        self.global_every = checks.whole("optimizer.global_every", global_every, most=MOST_EVALUATIONS)

    def check(self, dimensions: int, evaluations: int) -> None:
        """Rehearse one step on made-up estimates, so that a plug-in fails before any work is done."""
        from drstrat.mlmc.optimize.bayesian.state import State

        _ = self.acquisition.factory  # a failed import has its own message
        rng = np.random.default_rng(0)
        state = State(np.full(dimensions, 0.5), rng)
        for point in rng.random((6, dimensions)):
            state.add(point, Observation(values=np.array([point @ point]), errors=np.array([0.05])))
        try:
            state.local_step(self.acquisition)
        except Exception as error:
            raise PluginError(
                f"The acquisition {self.acquisition.name} does not work: {describe_failure(error)}."
            ) from error

    def search(self, bounds: Array, start: Array, evaluations: int, rng: np.random.Generator) -> Search:
        """A step whose models or acquisition fail takes a random design near the best, and a note says so."""
        from scipy.stats import qmc

        from drstrat.mlmc.optimize.bayesian.state import SMALLEST_RADIUS, State

        low, high = np.transpose(bounds)

        def design(point: Array) -> Array:
            return np.clip(low + point * (high - low), low, high)

        def unit(design: Array) -> Array:
            return (design - low) / np.where(high > low, high - low, 1)

        state = State(unit(start), rng)
        initial_count = min(2 * len(low) + 3, evaluations // 2)  # a few more than a kernel has parameters
        spread = qmc.LatinHypercube(len(low), seed=rng).random(initial_count)
        initial = [(state.incumbent, "start"), *((point, "initial") for point in spread)]
        failures = []
        led_to_failure = False  # whether the models chose the last design, and it failed
        stopped = "max_evaluations"
        for step in range(evaluations):
            converged = state.radius < SMALLEST_RADIUS
            try:
                if step < len(initial):
                    point, source = initial[step]
                elif converged or step == evaluations - 1:
                    # The answer then lies beside an evaluation, where an exact constraint is known best.
                    point, source = state.conclude()[0], "incumbent"
                elif led_to_failure:
                    point, source = state.exploring_step()
                elif step == len(initial) or self._is_global(step, evaluations):
                    point, source = state.global_step(self.acquisition)
                else:
                    point, source = state.local_step(self.acquisition)
            except Exception as error:  # whatever a fit or a plug-in raises, the evaluations must not be lost
                failures.append(describe_failure(error))
                point, source = rng.uniform(*state.box()), "fallback"
            trial = Trial(design=design(point), source=source, incumbent=design(state.incumbent))
            observation = yield trial
            led_to_failure = observation.failed and source in ("acquisition", "feasibility")
            stored = observation.moved_from(trial.design)
            state.add(point if stored is None else unit(stored), observation)
            if converged:
                stopped = "min_radius"
                break
        if not state.has_estimates:
            return Answer(design=start, values=observation.values, feasible=False, stopped=stopped)
        notes = []
        if failures:
            notes.append(
                f"The models or the acquisition {self.acquisition.name} failed at {len(failures)} of the steps "
                f"({failures[0]}). Those are marked 'fallback' in the trace, and took a random design "
                "near the best one."
            )
        try:
            point, values, feasible = state.conclude()
        except Exception as error:
            point, values, feasible = state.best_evaluated()
            notes.append(
                f"The final models failed ({describe_failure(error)}). The design is the best one evaluated, "
                "which may owe its place to noise."
            )
        return Answer(design=design(point), values=values, feasible=feasible, stopped=stopped, notes=notes)

    def _is_global(self, step: int, evaluations: int) -> bool:
        later = step + 1 - round(self.global_share * evaluations)
        return later <= 0 or (self.global_every > 0 and later % self.global_every == 0)
