"""Drawing a batch from its design, and keeping what its estimates will need."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drstrat.dr_strat.adaptive.batches import drawn_batch, survey_of
from drstrat.dr_strat.adaptive.focusing import Focuses
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.estimation.sample import Control, DrawnBatch, Forecast
from drstrat.estimation.survey import Outlook, Survey
from drstrat.estimation.weights import TABLE_PACE, learning_pace
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.spaces.slices import Slices
from drstrat.problems.task import UNNAMED
from drstrat.regression.base import Posterior
from inner_solvers.arrays import Array, IntArray

_observer: ContextVar[Callable[["Design"], None] | None] = ContextVar("observer", default=None)


@contextmanager
def observed_by(observer: Callable[["Design"], None]) -> Iterator[None]:
    """Within it, every design of any backend is shown to `observer` as it is drawn.

    The bench finds exact variances so.
    """
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """All that is fixed before a batch is drawn."""

    beliefs: Beliefs
    pool: Pool
    expectations: Sequence[Expectation]
    slices: Slices
    known: IntArray  # the earlier runs that count exactly
    failures: Array | None  # the chance that a run fails at each input, once any has
    experience: float
    next_focuses: Focuses

    def draw(self, rng: np.random.Generator) -> DrawnBatch:
        if observer := _observer.get():
            observer(self)
        pool, survey, task = self.pool, self.survey, self.beliefs.learner.task
        rows = self.slices.draw(rng)
        unweighed = [self._forecast(place, rows) for place in range(len(self.expectations))]
        batch = drawn_batch(task, pool, survey, rows, unweighed, self.experience, rng)
        forecasts = [
            replace(each, pace=self._pace(place, each.controls[0]))
            for place, each in enumerate(batch.forecasts)
        ]
        heaviest = np.max(list(task.models.values()), axis=0)[pool.cells] * pool.shares * survey.rarities
        is_focused = any(focus is not None for focus in self.next_focuses)
        return replace(
            batch,
            forecasts=forecasts,
            least_rate=1 / float(heaviest.max()) if is_focused else 0.0,
            known=self.known,
            notes=tuple(dict.fromkeys(self.beliefs.notes)),
        )

    def control_variate(self, posterior: Posterior) -> Array:
        """π at each input. One that cannot be drawn is known, and counts by its own output."""
        return posterior.mean * (self.slices.expected > 0)

    @cached_property
    def survey(self) -> Survey:
        outlooks = [
            [
                Outlook(means=each.mean, deviations=each.deviation, threshold=threshold)
                for threshold, each in [(None, aim.posterior), *aim.further]
            ]
            for aim, _ in self.expectations
        ]
        return survey_of(self.beliefs.learner.task, self.pool, self.slices.expected, outlooks, self.failures)

    def _forecast(self, place: int, rows: IntArray) -> Forecast:
        """Its controls and its pace are still to come."""
        of_y = self.expectations[place].of_y
        return Forecast(
            controls=[],
            of_y=None if of_y is None else np.array([each[rows] for each in of_y]),
            unit=self.beliefs.units[place],
            focus=self.next_focuses[place],
            state=self.beliefs.state(place),
        )

    def _pace(self, place: int, control: Control) -> float:
        """From the variance that each batch, this one too, was forecast to have under the mean of the input models."""
        task = self.beliefs.learner.task
        if task.costs is not None or (self.pool.is_whole_law and UNNAMED not in task.models):
            return TABLE_PACE
        pmf = np.mean(list(task.models.values()), axis=0)

        def for_one_run(control: Control) -> float:
            of_runs = 0.0 if control.variances is None else pmf**2 @ control.variances
            return float(
                len(control.means) * (of_runs + np.var(control.offsets @ pmf) / len(control.offsets))
            )

        batches = self.beliefs.sample.batches
        controls = [*(each.forecasts[place].controls[0] for each in batches), control]
        return learning_pace(
            [*(each.experience for each in batches), self.experience], list(map(for_one_run, controls))
        )
