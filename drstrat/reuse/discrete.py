"""Reuse of runs on a finite support: both the threshold and the input models can change."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from drstrat.dr_strat.estimator import StratifiedEstimator, as_allocated, as_planned
from drstrat.dr_strat.settled import centers_of
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.result import Allocation, Outcome, Result
from drstrat.results.fixed_records import with_series_errors
from drstrat.results.stages import variances
from drstrat.reuse import new_models
from drstrat.reuse.base import Question, new_output_notes
from drstrat.reuse.continuous import estimate_plain_mean
from drstrat.reuse.new_output import with_output
from drstrat.runs import Runs
from inner_solvers.arrays import Array


class DiscreteReuse:
    """`problem` is what is now estimated, and `notes` say how far the runs can answer it."""

    def __init__(
        self,
        planned: DiscreteProblem,
        stages: Sequence[Result],
        runs: Runs,
        outputs: Array,
        question: Question,
    ) -> None:
        problem, notes = new_models.asked_problem(planned, stages, question, partial(variances, stages))
        notes += new_output_notes(stages[0], question.output, outputs)
        if question.output != planned.output:
            problem = with_output(problem, question.output, planned.points_at(runs.inputs), outputs)
        self.problem = problem
        self.notes = notes

    def estimate_stage(self, stage: Result, outputs: Array) -> tuple[Outcome, Array]:
        """One stage's estimates, and the weight of each finished run in each: (estimates, runs)."""
        allocation = stage.allocation
        if allocation is None:
            return estimate_plain_mean(self.problem, stage, outputs)
        assert stage.runs is not None
        points = self.problem.points_at(stage.runs.inputs)
        fitted = self.problem.output != stage.problem.output
        if fitted:
            problem = _for_new_output(self.problem, allocation, stage.problem.output)
        else:
            problem = as_planned(self.problem, allocation)
        estimator = StratifiedEstimator(problem, allocation.runs, allocation.reference, fitted=fitted)
        outcome = estimator.outcome(points, outputs)
        outcome = with_series_errors(outcome, self.problem, allocation, stage.runs, outputs, fitted=fitted)
        return outcome, estimator.weights(points[~np.isnan(outputs)])


def _for_new_output(problem: DiscreteProblem, allocation: Allocation, planned: Output) -> DiscreteProblem:
    """Moments fitted to these very runs would bias a control variate or a center.

    So a mean is measured from any planned threshold, which was fixed before the runs and moves with Y.
    """
    seen = as_allocated(problem, allocation.strata)
    center = 0.0
    if not problem.is_indicator and centers_of(allocation) is not None and planned.is_event:
        threshold = np.mean([end for end in (planned.below, planned.above) if end is not None])
        center = float(problem.scale.g(np.asarray(threshold)))
    seen.centers = np.full(len(allocation.runs), center)
    return seen
