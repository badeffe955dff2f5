"""Reuse of runs that all weigh alike: only the threshold can change."""

import copy

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.result import Outcome, Result
from drstrat.results.reuse.base import Question, new_output_notes
from drstrat.sampling import batches
from drstrat.sampling.cube import plain_batch
from drstrat.sampling.failures import with_account
from inner_solvers.arrays import Array


class ContinuousReuse:
    """A `Reuse` for continuous inputs."""

    def __init__(self, first_stage: Result, outputs: Array, question: Question) -> None:
        planned = first_stage.problem
        given = question.problem
        if question.models is not None or (given and given.finite_inputs):
            raise DrstratError(
                f"A new input model needs a study on a finite support, and {planned.name} has continuous "
                "inputs. Only its threshold can change."
            )
        self.notes = new_output_notes(first_stage, question.output, outputs)
        if given:
            self.notes.append(
                "The inputs are continuous, so the estimate is for the input law that was planned."
            )
        self.problem = planned
        if question.output != planned.output:
            self.problem = copy.copy(planned)
            self.problem.output = question.output

    def estimate_stage(self, stage: Result, outputs: Array) -> tuple[Outcome, Array]:
        return estimate_plain_mean(self.problem, stage, outputs)


def estimate_plain_mean(problem: Problem, stage: Result, outputs: Array) -> tuple[Outcome, Array]:
    """The mean of g over a stage's runs, and the weight of each finished run: (1, runs)."""
    assert stage.runs is not None
    outcome = batches.outcome(problem, [plain_batch(problem.output(outputs))])
    finished = np.count_nonzero(~np.isnan(outputs))
    weights = np.full((1, finished), 1 / len(outputs))
    return with_account(outcome, problem.input_names, stage.runs.inputs, outputs), weights
