"""Reuse of runs that all weigh alike, for another quantity under the planned law."""

import numpy as np

from drstrat.estimation.failures import with_account
from drstrat.problems.base import Problem
from drstrat.problems.scale import Scale
from drstrat.result import Outcome, Result
from drstrat.reuse.base import Question, new_output_notes
from drstrat.sampling import batches
from drstrat.sampling.cube import plain_batch
from drstrat.sampling.scrambles import replicated_batch
from inner_solvers.arrays import Array


class ContinuousReuse:
    """It has the members of a `DiscreteReuse`."""

    def __init__(self, first_stage: Result, outputs: Array, question: Question) -> None:
        planned = first_stage.problem
        self.notes = new_output_notes(first_stage, question.output, outputs)
        self.problem = planned if question.is_of(planned) else planned.asking(question.outputs)

    def estimate_stage(self, stage: Result, outputs: Array) -> tuple[Outcome, Array]:
        return estimate_plain_mean(self.problem, stage, outputs)


def estimate_plain_mean(problem: Problem, stage: Result, outputs: Array) -> tuple[Outcome, Array]:
    """The mean of g over a stage's runs, and the weight of each finished run: (1, runs)."""
    assert stage.runs is not None
    scale = Scale.of(problem.output, outputs)
    g, sets = scale.g(outputs), stage.runs.tags.get("stratum", np.zeros(1))
    is_in_sets = stage.is_plain_mean and problem.finite_inputs is None and len(np.unique(sets)) > 1
    batch = replicated_batch(g, sets, is_event=problem.output.is_event) if is_in_sets else plain_batch(g)
    outcome = batches.outcome(problem, [batch], scale=scale)
    finished = np.count_nonzero(~np.isnan(outputs))
    weights = np.full((1, finished), 1 / len(outputs))
    return with_account(outcome, problem.input_names, stage.runs.inputs, outputs), weights
