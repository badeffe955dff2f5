"""Reuse of an adaptive study. Every run's density is known, so any input model or threshold can be estimated."""

import copy
from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.estimator import unforecast
from drstrat.dr_strat.adaptive.outcome import (
    FAILED_RULE,
    average,
    estimates_of,
    models_of,
    with_tails,
    with_unseen_bound,
)
from drstrat.dr_strat.adaptive.records import DrawnBatch, DrawnBatches
from drstrat.notes import Kind, Note
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Outcome, Result
from drstrat.results.reuse import new_models
from drstrat.results.reuse.base import Question, new_output_notes
from drstrat.results.reuse.continuous import ContinuousReuse
from drstrat.sampling.failures import with_account
from inner_solvers.arrays import Array

UNPLANNED_QUANTILE = Note(
    "The runs were not aimed at this quantile. Its interval can be too narrow, most of all in a tail "
    "that they left alone.",
    Kind.WARNING,
)


class AdaptiveReuse:
    """A `Reuse` for `backend=dr_adaptive`, whose stages are one."""

    def __init__(self, stage: Result, drawn: DrawnBatches, outputs: Array, question: Question) -> None:
        self._drawn = drawn
        planned = stage.problem
        if not isinstance(planned, DiscreteProblem):
            continuous = ContinuousReuse(stage, outputs, question)
            self.problem, self.notes = continuous.problem, continuous.notes
            return
        variances = average(planned, drawn.batches, outputs).cell_variances()
        self.problem, notes = new_models.asked_problem(
            planned, [stage], question, lambda pmfs: pmfs**2 @ variances
        )
        self.notes = [*notes, *new_output_notes(stage, question.output, outputs)]
        if question.output != planned.output:
            self.problem = copy.copy(self.problem)
            self.problem.output = question.output
            self.problem.is_indicator = question.output.is_event
            self.problem.findings = replace(self.problem.findings, pilot=None)  # it was fitted to the old g

    def estimate_stage(self, stage: Result, outputs: Array) -> tuple[Outcome, Array]:
        assert stage.runs is not None
        batches = self._batches(stage, outputs)
        outcome = Outcome(
            estimates=estimates_of(self.problem, batches, outputs),
            cost=len(outputs),
            findings=[replace(self._drawn, outputs=outputs)],
        )
        outcome = with_tails(outcome, self.problem, batches, outputs, {})
        if self.problem.output.tail and self.problem.output != stage.problem.output:
            outcome = replace(outcome, notes=[*outcome.notes, UNPLANNED_QUANTILE])
        if self.problem.output.is_event or self.problem.output.tail:
            outcome = with_unseen_bound(outcome, batches)
        outcome = with_account(
            outcome, self.problem.input_names, stage.runs.inputs, outputs, rule=FAILED_RULE
        )
        averaged = average(self.problem, batches, outputs)
        weights = [averaged.run_weights(pmf) for pmf in models_of(self.problem).values()]
        return outcome, np.array(weights * (len(outcome.estimates) // len(weights)))

    def _batches(self, stage: Result, outputs: Array) -> list[DrawnBatch]:
        batches = self._drawn.batches
        planned, asked = stage.problem.output, self.problem.output
        if asked == planned:
            return batches
        if asked.is_event or asked.tail:
            return unforecast(batches, 0.0)
        # A mean is measured from a level that moves with Y, and was fixed before the runs that count.
        levels = [
            limit for limit in (planned.below, planned.above) if limit is not None and planned.of == asked.of
        ]
        training = outputs[: len(batches[0].runs) * (batches[0].weight == 0)]
        levels = levels or training[~np.isnan(training)].tolist() or [0.0]
        return unforecast(batches, float(asked(np.asarray(np.median(levels)))))
