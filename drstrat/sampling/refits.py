"""Refitting a metamodel before each batch, so that one that fails loses no run."""

import copy
from typing import NamedTuple

import numpy as np

from drstrat.errors import PluginError
from drstrat.estimation.failures import learnable_runs
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.regression.metamodels.base import Metamodel
from drstrat.regression.metamodels.forecast import Forecast
from drstrat.sampling.continuous import RunLog
from drstrat.sampling.pool import Pool

REHEARSAL_RUNS = 40  # enough for a metamodel to fit, and quick


class Moment(NamedTuple):
    """Where a replication stood before a fit, which is enough to repeat it."""

    runs: int
    rng: np.random.Generator


class Refit(NamedTuple):
    """What came of a fit."""

    is_refitted: bool
    important_inputs: list[int] | None
    failure: str | None


class Refitter:
    """Keeps `pool` sorted by the last good fit.

    A resumed study skips the fits of its stored batches. It repeats one only if the next fit fails.
    """

    def __init__(self, metamodel: Metamodel, problem: ContinuousProblem, log: RunLog, pool: Pool) -> None:
        self._metamodel = metamodel
        self._problem = problem
        self._log = log
        self._sorted_at = 0  # the runs behind the fit that sorted the pool
        self.pool = pool
        self.last_good: Moment | None = None

    def moment(self, rng: np.random.Generator) -> Moment:
        return Moment(len(self._log.outputs), copy.deepcopy(rng))

    def refit(self, rng: np.random.Generator, *, ranks_inputs: bool) -> Refit:
        """Fit to all runs so far, unless they all have one output."""
        runs = len(self._log.outputs)
        try:
            forecast = self._sort(runs, rng)
            important = (
                forecast.important_inputs(self.pool.scores, rng) if forecast and ranks_inputs else None
            )
        except Exception as error:  # any strata are unbiased, so the runs made need not be lost
            failure = describe_failure(self._metamodel, error) + self._repeat_last_good_fit()
            return Refit(self._sorted_at == runs, None, failure)
        return Refit(forecast is not None, important, None)

    def _sort(self, runs: int, rng: np.random.Generator) -> Forecast | None:
        rows, known = learnable_runs(self._log.outputs[:runs])
        if np.ptp(known) == 0:
            return None
        scores = self._problem.law.scores(self._log.inputs[:runs][rows])
        forecast = Forecast(self._metamodel, self._problem.output, scores, known, rng)
        self.pool = self.pool.sort_by(forecast)
        self._sorted_at = runs
        return forecast

    def _repeat_last_good_fit(self) -> str:
        """If it was skipped on resuming. Returns what there is to add to the failure's description."""
        if self.last_good is None or self.last_good.runs <= self._sorted_at:
            return ""
        try:
            self._sort(self.last_good.runs, copy.deepcopy(self.last_good.rng))
        except Exception:
            return ", also on runs that it had fitted before the study was stopped,"
        return ""


def rehearse(metamodel: Metamodel, problem: Problem, pilot: int) -> None:
    """Fit the metamodel to made-up runs, so that a broken plug-in wastes no real one."""
    rng = np.random.default_rng(0)
    runs = min(pilot, REHEARSAL_RUNS)
    scores = rng.uniform(-2, 2, (runs, len(problem.input_names)))
    outputs = scores[:, 0] + rng.normal(size=runs)
    try:
        forecast = Forecast(metamodel, problem.output, scores, outputs, rng)
        forecast.predict(scores[:7])  # not as many as it was fitted to, so that a wrong shape shows
    except Exception as error:
        raise PluginError(
            f"{describe_failure(metamodel, error)} on trial data. Correct it; no run was made."
        ) from error


def describe_failure(metamodel: Metamodel, error: Exception) -> str:
    cause = str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"
    return f"The metamodel {type(metamodel).__name__} failed ({cause})"
