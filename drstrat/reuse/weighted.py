"""Reuse of runs whose weights are known: any quantity of any stored output, under any input model on their cells."""

from dataclasses import replace

import numpy as np

from drstrat.estimation.answers import answer, outcome_of
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.quantities import quantity_of
from drstrat.estimation.sample import Sample
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.result import Outcome
from drstrat.reuse import new_models
from drstrat.reuse.base import EffectiveSampleSize, Question, effective_size, new_output_notes
from drstrat.reuse.continuous import continuous_notes
from drstrat.reuse.planned import Planned
from inner_solvers.arrays import Array

UNPLANNED_QUANTILE = Note(
    "The runs were not aimed at this quantile. Its interval can be too narrow, most of all in a tail "
    "that they left alone.",
    Kind.WARNING,
)


def reuse_sample(
    planned: Planned, sample: Sample, outputs: Array, question: Question
) -> tuple[Problem, Outcome, list[str]]:
    """The problem that is asked about, its outcome, and notes on how far the runs can answer it.

    `outputs` has a column for each quantity of the question.
    """
    first = planned.stages[0]
    problem, notes = _asked_problem(planned, sample, outputs[:, 0], question)
    task = problem.task()
    answers = []
    for (name, output), column in zip(question.outputs.items(), outputs.T, strict=True):
        runs = _weighted_runs(planned.problem, sample, output, column)
        answers.append(answer(task, name, dict.fromkeys(task.models, runs)))
        if output not in planned.outputs:
            notes += [*new_output_notes(first, output, column), *[UNPLANNED_QUANTILE] * bool(output.tail)]
    sizes = {
        reading.estimate.name: effective_size(
            task.models[model][each.runs[model].cells] * each.runs[model].weights
        )
        for each in answers
        for model, readings in each.readings.items()
        for reading in readings
    }
    outcome = outcome_of(task, answers)
    kept = replace(sample, outputs=outputs) if question.is_of(planned.problem) else sample
    findings = [*outcome.findings, kept, EffectiveSampleSize(effective_sample_size=sizes)]
    return problem, replace(outcome, findings=findings), notes


def _asked_problem(
    planned: Planned, sample: Sample, outputs: Array, question: Question
) -> tuple[Problem, list[str]]:
    problem = planned.problem
    if isinstance(problem, DiscreteProblem):

        def variances(pmfs: Array) -> Array:
            """As they were forecast for the first planned quantity, which the stored worst cases belong to."""
            runs = _weighted_runs(planned.problem, sample, planned.outputs[0], outputs)
            pairs = zip(runs.batch_weights, runs.planned_controls, strict=True)
            return pmfs**2 @ sum(
                weight**2 * each.variances for weight, each in pairs if each.variances is not None
            )

        problem, notes = new_models.asked_problem(problem, planned.stages[:1], question, variances)
    else:
        notes = continuous_notes(problem, question)
    return (problem if question.is_of(problem) else problem.asking(question.outputs)), notes


def _weighted_runs(problem: Problem, sample: Sample, output: Output, outputs: Array) -> WeightedRuns:
    """With the forecasts of the planned quantity that is `output`, or else of one that reads the same Y."""
    planned = list(problem.quantities.values()) or [problem.output]
    of_same_y = [each for each in planned if each.of == output.of]
    place = planned.index(output if output in planned else (of_same_y or planned)[0])
    own = replace(sample.of_quantity(place), outputs=outputs[:, None])
    if not of_same_y:
        own = own.without_forecasts_of_y()
    limits = [limit for each in of_same_y for limit in (each.below, each.above) if limit is not None]
    is_planned = output in planned and own.has_forecasts
    return WeightedRuns(
        own,
        problem.sample_size,
        is_planned=is_planned,
        threshold=float(np.median(limits)) if limits else None,
        aimed_at=output,
        unit=None if is_planned else quantity_of(output).unit_for(outputs),
    )
