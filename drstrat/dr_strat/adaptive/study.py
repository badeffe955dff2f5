"""The adaptive loop: one whole study, or a further stage of one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drstrat.backend import Progress, Steps
from drstrat.dr_strat.adaptive.adversary import Adversary
from drstrat.dr_strat.adaptive.chooser import Chooser
from drstrat.dr_strat.adaptive.losses import losses_to_crude
from drstrat.dr_strat.adaptive.report import finished_outcome
from drstrat.dr_strat.adaptive.schedule import FixedBudget, Schedule, batch_sizes
from drstrat.dr_strat.balance import losses_note
from drstrat.errors import DrstratError
from drstrat.estimation.answers import Answer, outcome_of, planned_answers
from drstrat.estimation.records import with_record_errors
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.estimation.views import Views
from drstrat.memory import offer_interim, settle
from drstrat.problems.task import Task
from drstrat.result import Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class Study:
    task: Task
    chooser: Chooser
    adversary: Adversary | None
    cell_tags: Callable[[IntArray], dict[str, np.ndarray]]
    budget: int
    batches: int | None
    progress: Progress
    is_absolute: bool = False  # whether its balance may starve an input model

    def steps(self, earlier: Outcome | None, rng: np.random.Generator) -> Steps:
        """`earlier` is the outcome of the stages before this one, if there are any."""
        sample = self._sample_of(earlier)
        schedule = self._schedule(sample)
        while (size := schedule.next_size(sample)) is not None:
            self.progress(f"Choosing batch {len(sample.batches) + 1}, after {len(sample):,} runs")
            batch = settle("batch", partial(self._next_batch, sample, size, rng), rng)
            outputs = (yield batch.runs) if len(batch.runs) else np.empty(0)
            sample = sample.add(batch, self._checked(batch.runs, outputs))
            offer_interim(partial(self._interim, sample))
        self.progress("Finding the worst case")
        views = Views.of(self.task, sample)
        answers = self._answers(sample, views)
        outcome = finished_outcome(self.task, sample, views, answers)
        if self.is_absolute:
            starved = losses_note(losses_to_crude(self.task.models, answers))
            outcome = replace(outcome, notes=[*outcome.notes, *starved])
        return self.adversary.judge(outcome, sample, answers, rng) if self.adversary else outcome

    def _sample_of(self, earlier: Outcome | None) -> Sample:
        found = earlier.found(Sample) if earlier else None
        return Sample(batches=[], outputs=np.empty((0, len(self.task.outputs)))) if found is None else found

    def _schedule(self, sample: Sample) -> Schedule:
        sizes = batch_sizes(self.budget, len(self.task.input_names), self.batches, len(sample))
        return FixedBudget(sizes, earlier=len(sample.batches))

    def _next_batch(self, sample: Sample, size: int, rng: np.random.Generator) -> DrawnBatch:
        batch = self.chooser.next_batch(sample, size, rng)
        tags = {"batch": np.full(len(batch.runs), len(sample.batches) + 1), **self.cell_tags(batch.cells)}
        return replace(batch, runs=replace(batch.runs, tags=tags))

    def _answers(self, sample: Sample, views: Views) -> list[Answer]:
        answers = enumerate(planned_answers(self.task, views))
        return [with_record_errors(self.task, each, sample.of_quantity(place)) for place, each in answers]

    def _interim(self, sample: Sample) -> Outcome:
        views = Views.of(self.task, sample)
        outcome = outcome_of(self.task, self._answers(sample, views))
        return replace(outcome, findings=[*outcome.findings, sample, views])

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
