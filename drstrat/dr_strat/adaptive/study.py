"""The adaptive loop: one whole study, or a further stage of one."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from drstrat.backend import Plan, Progress, Steps
from drstrat.dr_strat.adaptive.forecasts import with_forecasts
from drstrat.dr_strat.adaptive.losses import losses_to_crude
from drstrat.dr_strat.adaptive.probing import Prober
from drstrat.dr_strat.adaptive.report import finished_outcome, noiseless_notes
from drstrat.dr_strat.adaptive.schedule import Turn, exploring_runs
from drstrat.dr_strat.adaptive.setting import Setting
from drstrat.dr_strat.balance import losses_note
from drstrat.errors import DrstratError
from drstrat.estimation.answers import Answer, outcome_of, planned_answers
from drstrat.estimation.records import with_record_errors
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.estimation.views import Views
from drstrat.memory import Conditions, has_stored_choices, offer_ahead, offer_interim, settle
from drstrat.problems.base import Problem
from drstrat.problems.task import Task
from drstrat.result import Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array


class Chooses(Protocol):
    """All that differs between the backends that draw weighted runs from a pool."""

    def next_round(self, sample: Sample, size: int, rng: np.random.Generator) -> list[DrawnBatch]:
        """One batch, or with levels one for each term. Together they cost at most `size` runs of the finest level."""
        ...


class _Round(NamedTuple):
    """A round that has been chosen, and awaits its outputs."""

    turn: Turn
    batches: list[DrawnBatch]
    runs: Runs


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    problem: Problem
    setting: Setting
    chooser: Chooses
    turns: Callable[[int], list[Turn]]  # from the cost of any stages before this one
    progress: Progress
    prober: Prober | None = None  # for a deterministic simulator
    conditions: Conditions = field(default_factory=Conditions)
    may_be_deterministic: bool = False  # whether to suggest that setting if the outputs show no noise
    may_starve: bool = True  # false if no min-max shares the runs, so that no balance could help
    is_one_batch: bool = False  # whose outputs, wherever they are made, are then all that its estimates need
    batch_of: Callable[[Runs], DrawnBatch] | None = None  # for a ledger that stored only a batch's runs

    @property
    def task(self) -> Task:
        return self.setting.task

    def plan(self, notes: Sequence[str] = (), *, adaptive: bool = True) -> Plan:
        return Plan(
            steps=partial(self.steps, None),
            steps_after=self.steps,
            notes=[*self.setting.notes, *notes],
            adaptive=adaptive,
            quantities=self.problem.quantities,
            is_one_batch=self.is_one_batch,
        )

    def steps(self, earlier: Outcome | None, rng: np.random.Generator) -> Steps:
        """`earlier` is the outcome of the stages before this one, if there are any."""
        sample = self._sample_of(earlier)
        turns = deque(self.turns(round(sample.cost)))
        awaited: deque[_Round] = deque()
        interim = cache(partial(self._interim, sample))  # the stopping rule and the ledger both ask for it
        while True:
            may_go_on = bool(turns) and self._goes_on(sample, interim)
            while may_go_on and turns and (not awaited or (len(awaited) == 1 and awaited[0].turn.overlaps)):
                awaited.append(self._choose(turns.popleft(), sample, awaited, rng))
            if not awaited:
                break
            _, batches, runs = awaited.popleft()
            if self.is_one_batch and not sample.batches:
                offer_interim(partial(self._unanswered, batches, len(runs)))
            offer_ahead(awaited[0].runs if awaited else None)
            outputs = (yield runs) if len(runs) else np.empty(0)
            sample = sample.add(batches, self._checked(runs, outputs))
            interim = cache(partial(self._interim, sample))
            offer_interim(interim)
        self.progress("Finding the worst case")
        sample = self._as_counted(sample)
        views = Views.of(self.task, sample)
        answers = self._answers(sample, views)
        outcome = finished_outcome(self.task, sample, views, answers)
        if self.may_starve and self.task.costs is None and self.setting.min_max.balance in (None, "absolute"):
            starved = losses_note(losses_to_crude(self.task.models, answers))
            outcome = replace(outcome, notes=[*outcome.notes, *starved])
        if self.may_be_deterministic:
            outcome = replace(outcome, notes=[*outcome.notes, *noiseless_notes(sample)])
        if self.prober:
            outcome = with_forecasts(outcome, self.prober.chooser, sample, rng.spawn(1)[0])
        adversary = self.setting.adversary
        return adversary.judge(outcome, sample, answers, rng) if adversary else outcome

    def _sample_of(self, earlier: Outcome | None) -> Sample:
        found = earlier.found(Sample) if earlier else None
        return Sample(batches=[], outputs=np.empty((0, len(self.task.outputs)))) if found is None else found

    def _goes_on(self, sample: Sample, interim: Callable[[], Outcome]) -> bool:
        """Whether another batch is wanted, if the budget has room for one."""
        if sample.batches and sample.batches[-1].is_census:
            return False
        if has_stored_choices():
            return True
        if self.conditions.is_closed:
            return False
        is_enough = self.conditions.is_enough
        if is_enough is None or not sample.is_counted.any():
            return True
        try:
            return not is_enough(interim().estimates)
        except DrstratError:  # no run with a weight has an output yet
            return True

    def _choose(
        self, turn: Turn, sample: Sample, awaited: Sequence[_Round], rng: np.random.Generator
    ) -> _Round:
        number = len(sample.round_ends) + len(awaited) + 1
        self.progress(f"Choosing batch {number}, after {len(sample):,} runs")
        seen = replace(sample, awaited=[each.runs for each in awaited])
        chosen = settle("batch", partial(self._next_round, turn, number, seen, rng), rng)
        if self.batch_of and isinstance(chosen, Runs):
            chosen = [self.batch_of(chosen)]
        batches = chosen if isinstance(chosen, list) else [chosen]  # as format 2 stored a lone batch
        return _Round(turn, batches, Runs.joined([each.runs for each in batches]))

    def _next_round(
        self, turn: Turn, number: int, sample: Sample, rng: np.random.Generator
    ) -> list[DrawnBatch]:
        chooser = self.prober if self.prober and turn.only_learns else self.chooser
        tagged = []
        for batch in chooser.next_round(sample, turn.size, rng):
            numbers = np.full(len(batch.runs), number)
            tags = {"batch": numbers, **self.problem.cell_tags(batch.cells), **batch.runs.tags}
            tagged.append(replace(batch, runs=replace(batch.runs, tags=tags)))
        return tagged

    def _answers(self, sample: Sample, views: Views) -> list[Answer]:
        answers = enumerate(planned_answers(self.task, views))
        return [with_record_errors(self.task, each, sample.of_quantity(place)) for place, each in answers]

    def _as_counted(self, sample: Sample) -> Sample:
        """The sample with no weight on the small first batches of a study that has a precision.

        Their forecasts are poor. So they count only while the study is too short to spare them.
        """
        if not self.conditions.is_open_ended:
            return sample
        least = exploring_runs(len(sample))
        *earlier, last = sample.batches
        kept = [replace(each, experience=0.0) if each.experience < least else each for each in earlier]
        return replace(sample, batches=[*kept, last])

    def _interim(self, sample: Sample) -> Outcome:
        sample = self._as_counted(sample)
        views = Views.of(self.task, sample)
        outcome = outcome_of(self.task, self._answers(sample, views))
        return replace(outcome, findings=[*outcome.findings, sample, views])

    def _unanswered(self, batches: Sequence[DrawnBatch], count: int) -> Outcome:
        sample = Sample(batches=batches, outputs=np.full((count, len(self.task.outputs)), np.nan))
        unjudged = [self.setting.adversary.unjudged] if self.setting.adversary else []
        return Outcome(estimates=[], cost=0, findings=[sample, Views.of(self.task, sample), *unjudged])

    def _checked(self, runs: Runs, outputs: Array) -> Array:
        """The outputs with a column for each quantity. A run that failed for one failed for all."""
        outputs = outputs.reshape(len(runs), len(self.task.outputs))
        wrong = self.task.returns_the_event & ~np.isin(outputs[:, 0], (0, 1)) & ~np.isnan(outputs[:, 0])
        if wrong.any():
            row = wrong.argmax()
            raise DrstratError(
                f"The simulator returned {outputs[row, 0]:g} at {runs.inputs[row].tolist()}. "
                "With no second_moment, g must be 0 or 1. Give the threshold, as in problem.output.above=3."
            )
        return np.where(np.isnan(outputs).any(axis=1, keepdims=True), np.nan, outputs)
