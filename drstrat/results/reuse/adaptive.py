"""Reuse of an adaptive study. Every run's density is known, so any input model or threshold can be estimated."""

import copy
from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.estimator import Averaged
from drstrat.dr_strat.adaptive.outcome import FAILED_RULE, average, models_of, with_unseen_bound
from drstrat.dr_strat.adaptive.records import DrawnBatch, DrawnBatches
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Outcome, Result
from drstrat.results.reuse import new_models
from drstrat.results.reuse.base import Question, new_output_notes
from drstrat.results.reuse.continuous import ContinuousReuse
from drstrat.sampling.failures import with_account
from inner_solvers.arrays import Array, IntArray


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
        averaged = self._averaged(stage, outputs)
        models = models_of(self.problem)
        outcome = Outcome(
            estimates=[averaged.estimate(name, pmf) for name, pmf in models.items()],
            cost=len(outputs),
            findings=[replace(self._drawn, outputs=outputs)],
        )
        outcome = with_unseen_bound(outcome, self._drawn.batches) if self.problem.output.is_event else outcome
        outcome = with_account(
            outcome, self.problem.input_names, stage.runs.inputs, outputs, rule=FAILED_RULE
        )
        return outcome, np.array([averaged.run_weights(pmf) for pmf in models.values()])

    def _averaged(self, stage: Result, outputs: Array) -> Averaged:
        batches = self._drawn.batches
        planned = stage.problem.output
        if self.problem.output != planned:
            limits = [limit for limit in (planned.below, planned.above) if limit is not None]
            # A mean is measured from the planned threshold, which was fixed before the runs and moves with Y.
            center = 0.0 if self.problem.output.is_event else float(np.mean(limits))
            cells = np.concatenate([batch.cells for batch in batches])
            shares = np.concatenate([batch.shares for batch in batches])
            batches = [_unforecast(batch, center, cells, shares) for batch in batches]
        return average(self.problem, batches, outputs)


def _unforecast(batch: DrawnBatch, center: float, cells: IntArray, shares: Array) -> DrawnBatch:
    """The batch with one constant in place of its forecasts, which were of another g."""
    zeros = np.zeros(len(batch.offsets))
    open_shares = 1 - np.bincount(cells[batch.known], shares[batch.known], len(zeros))
    return replace(
        batch,
        forecasts=np.full(len(batch.runs), center),
        deviations=np.zeros(len(batch.runs)),
        offsets=zeros + center * open_shares,
        variances=zeros,
        doubts=zeros,
        pool_offsets=None,
        input_variance=0.0,
    )
