"""Reuse of runs whose weights are known: any quantity of any stored output, under any input model that they cover."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drstrat.errors import FileError
from drstrat.estimation.answers import Answer, answer, outcome_of
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.quantities import quantity_of
from drstrat.estimation.records import with_record_errors
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.models.checking import effective_size
from drstrat.problems.output import Output
from drstrat.problems.task import Task
from drstrat.result import Finding, Outcome
from drstrat.results.files.saved_problem import model_names
from drstrat.results.files.weighing import Weighing
from drstrat.reuse import new_models
from drstrat.reuse.base import EffectiveSampleSize, Question, new_output_notes
from drstrat.reuse.planned import Planned
from drstrat.reuse.sites.answering import Sites
from drstrat.reuse.sites.centers import from_the_others, from_their_mean
from drstrat.reuse.sites.weights import SiteView, Way
from inner_solvers.arrays import Array

UNPLANNED_QUANTILE = Note(
    "The runs were not aimed at this quantile. Its interval can be too narrow, most of all in a tail "
    "that they left alone.",
    Kind.WARNING,
)
LEARNT_FIRST = Note(
    "Most of these runs only learnt where the planned threshold lies, and have no weight. The few others say little "
    "about another question, and its interval can be far too narrow. Run a study for it.",
    Kind.WARNING,
)


def reuse_sample(
    planned: Planned, sample: Sample, outputs: Array, question: Question, sites: Sites | None
) -> tuple[Problem, Outcome, list[str]]:
    """The problem that is asked about, its outcome, and notes on how far the runs can answer it.

    `outputs` has a column for each quantity of the question.
    """
    first = planned.stages[0]
    weighing = _weighing_of_models(planned)
    if sites is None:
        problem, notes = _asked_problem(planned, sample, outputs[:, 0], question)
        samples = weighing.planned_views(sample) if weighing else dict.fromkeys(problem.task().models, sample)
        shared = {
            own: SiteView(way=Way.PLANNED, sample=own, planned_as=model) for model, own in samples.items()
        }
        views: Mapping[str, SiteView] = {model: shared[own] for model, own in samples.items()}
    else:
        problem, notes, views = sites.problem, [], sites.views
    task = problem.task()
    answers = []
    for (name, output), column in zip(question.outputs.items(), outputs.T, strict=True):
        read = {view: _site_runs(planned, problem, view, output, column) for view in set(views.values())}
        found = answer(task, name, {model: read[view] for model, view in views.items()})
        surveyed = weighing.surveyed(sample) if weighing else sample
        drawn = _weighted_runs(planned, None, surveyed, output, column).sample
        answers.append(_with_record_errors(found, task, planned, views, drawn))
        if output not in planned.outputs:
            notes += [*new_output_notes(first, output, column), *[UNPLANNED_QUANTILE] * bool(output.tail)]
            notes += [LEARNT_FIRST] * _has_learnt_first(sample)
    sizes = {
        reading.estimate.name: effective_size(
            task.models[model][each.runs[model].cells] * each.runs[model].weights
        )
        for each in answers
        for model, readings in each.readings.items()
        for reading in readings
    }
    kept = replace(sample, outputs=outputs) if question.is_of(planned.problem) else sample
    findings: list[Finding] = [kept, EffectiveSampleSize(effective_sample_size=sizes)]
    findings += [weighing] if weighing else []
    site_notes: list[str] = []
    if sites is not None:
        answers, site_notes, new_sites = sites.judged(answers)
        findings.append(new_sites)
    elif problem is planned.problem:
        findings.append(
            Views(samples={model: replace(own, outputs=outputs) for model, own in samples.items()})
        )
    outcome = outcome_of(task, answers)
    outcome = replace(outcome, findings=[*outcome.findings, *findings], notes=[*site_notes, *outcome.notes])
    return problem, outcome, notes


def _has_learnt_first(sample: Sample) -> bool:
    """Whether most runs have no weight, and those were not one pilot."""
    return bool(sample.is_counted.mean() < 0.5) and sum(not each.experience for each in sample.batches) > 1


def _weighing_of_models(planned: Planned) -> Weighing | None:
    """That of a study with `models` or `rows` of continuous inputs. Its own sample is weighed for none of them."""
    if not model_names(planned.problem):
        return None
    if isinstance(planned.weighing, Weighing):
        return planned.weighing
    raise planned.weighing or FileError(
        f"{planned.origin} It does not name the file with its models' weights. Save the study's result again."
    )


def _with_record_errors(
    found: Answer, task: Task, planned: Planned, views: Mapping[str, SiteView], drawn: Sample
) -> Answer:
    """Under each model that is a binned series, or one of the study's own records."""
    if weighing := _weighing_of_models(planned):
        population = weighing.of_records(
            {name: each.planned_as for name, each in views.items()}, task.input_names
        )
        task = replace(
            task, population=population, models={name: task.models[name] for name in population.models}
        )
    elif not task.records and task.models is not planned.problem.task().models:
        return found
    return with_record_errors(task, found, drawn)


def _asked_problem(
    planned: Planned, sample: Sample, outputs: Array, question: Question
) -> tuple[Problem, list[str]]:
    problem = planned.problem
    notes: list[str] = []
    if isinstance(problem, DiscreteProblem):

        def variances(pmfs: Array) -> Array:
            """As they were forecast for the first planned quantity, which the stored worst cases belong to."""
            runs = _weighted_runs(planned, None, sample, planned.outputs[0], outputs)
            if not sample.has_forecasts:  # as if g varied alike everywhere
                return pmfs**2 @ runs.leverages
            pairs = zip(runs.batch_weights, runs.planned_controls, strict=True)
            return pmfs**2 @ sum(
                weight**2 * each.variances for weight, each in pairs if each.variances is not None
            )

        drawn_from = [batch.cell_runs for batch in sample.batches]
        problem, notes = new_models.asked_problem(
            problem, planned.stages[:1], question, variances, drawn_from
        )
    return (problem if question.is_of(problem) else problem.asking(question.outputs)), notes


def _site_runs(
    planned: Planned, asked: Problem, view: SiteView, output: Output, outputs: Array
) -> WeightedRuns:
    runs = _weighted_runs(planned, asked.sample_size, view.sample, output, outputs)
    if view.cells is None:
        return from_the_others(runs, output, planned) if view.way is Way.RATIO and output.is_mean else runs
    # A quantile's forecasts are of other thresholds in each batch, which one batch of all the runs cannot hold.
    if runs.is_planned and not output.tail and model_names(planned.problem):
        return runs.of(view.cells.sample(runs, uses_forecasts=True))
    runs = _weighted_runs(planned, asked.sample_size, view.sample, output, outputs, ignores_forecasts=True)
    runs = runs.of(view.cells.sample(runs, uses_forecasts=False))
    return from_their_mean(runs, output) if output.is_mean else runs


def _weighted_runs(
    planned: Planned,
    sample_size: int | None,
    sample: Sample,
    output: Output,
    outputs: Array,
    *,
    ignores_forecasts: bool = False,
) -> WeightedRuns:
    """With the forecasts of the planned quantity that is `output`, or else of one that reads the same Y."""
    of_same_y = [each for each in planned.outputs if each.of == output.of]
    place = planned.outputs.index(output if output in planned.outputs else (of_same_y or planned.outputs)[0])
    own = replace(sample.of_quantity(place), outputs=outputs[:, None])
    if not of_same_y:
        own = own.without_forecasts_of_y()
    limits = [limit for each in of_same_y for limit in (each.below, each.above) if limit is not None]
    is_planned = output in planned.outputs and own.has_forecasts and not ignores_forecasts
    return WeightedRuns(
        own,
        sample_size,
        is_planned=is_planned,
        threshold=float(np.median(limits)) if limits else None,
        aimed_at=output,
        unit=None if is_planned else quantity_of(output).unit_for(outputs),
    )
