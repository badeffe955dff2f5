"""From a plan and the outputs of its runs to estimates, through the same estimators as `run`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.estimation.failures import nothing_finished
from drstrat.estimation.sample import Sample
from drstrat.helpers import checks
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.models.checking import effective_size
from drstrat.problems.output import Output
from drstrat.problems.task import UNNAMED
from drstrat.result import Outcome, Result
from drstrat.results.fatigue import with_equivalent_loads
from drstrat.results.files.design import Returned, first_run, returned_outputs
from drstrat.results.headlines import checked_failures, with_headlines
from drstrat.results.stages import averaged_outcome, combined, stage_weights
from drstrat.reuse.base import EffectiveSampleSize, Question
from drstrat.reuse.continuous import ContinuousReuse
from drstrat.reuse.discrete import DiscreteReuse
from drstrat.reuse.judged import with_worst_cases
from drstrat.reuse.kept import with_what_was_found
from drstrat.reuse.planned import Planned, open_planned
from drstrat.reuse.sites.answering import Sites, is_planned_law, new_sites, unchecked_law_notes
from drstrat.reuse.stopped import is_stopped, stopped_study, unused_runs
from drstrat.reuse.weighted import reuse_sample
from inner_solvers.arrays import Array

Reuse = DiscreteReuse | ContinuousReuse  # a fixed design's runs, turned to a question by its own estimator


def estimate(
    study: Result | str | Path,
    runs: str | Path | ArrayLike | None = None,
    *,
    output: Output | None = None,
    models: Mapping[str, Any] | None = None,
    problem: Problem | None = None,
    output_column: str = "output",
    failure_values: Sequence[float | str] = (),
    read: Mapping[str, Any] | None = None,
    failures: str = "unknown",
) -> Result:
    """Estimate from runs that are already made, and make none.

    Args:
        study: what `allocate` or `run` returned, or the folder with its result.json. The folder of a
            stopped study gives what its finished runs can soundly estimate.
        runs: the filled-in design, as a file or a DataFrame; or an output for each run in order, or several by
            name. None takes the study's own.
        output: another threshold, `Output()` for the mean of Y, or with `of` a quantity of another stored output.
        models: other input models. On a finite support, each name has weights over the sorted support. For
            continuous inputs they are as `ContinuousProblem` takes them. One that gives only `parameters` takes
            the laws of `problem`, or else of a `study` that is not read from a folder.
        problem: take the input models and the output from this problem, unless they are given.
        output_column: the column of the filled-in design that holds Y.
        failure_values: outputs that stand for a failed run, as an empty cell and NaN always do.
        read: the options of `read_table`.
        failures: as for `run`.

    Returns:
        The estimates, with each one's effective sample size among the findings. The result keeps the
            allocation only if the question is the planned one, since its worst cases belong to that.

    Examples:
        >>> import drstrat
        >>> first = drstrat.run(drstrat.problems.toy(), drstrat.Neyman(), budget=100)
        >>> again = drstrat.estimate(first, output=drstrat.Output(above=4))
        >>> print(again.problem.output, [each.name for each in again.estimates])
        P(Y > 4) ['model_1', 'model_2']
    """
    failures = checked_failures(failures)
    folder = Path(study).expanduser() if isinstance(study, str | Path) and runs is None else None
    if folder and is_stopped(folder):
        study = stopped_study(folder, output, models, problem)
        if study.runs is None:
            return with_headlines(study, failures)
        found = estimate(study, output=output, models=models, problem=problem, failures=failures)
        if study.problem.finite_inputs is None or study.allocation is None:
            return found
        return replace(found, allocation=None, stages=())  # the worst cases belong to the whole allocation
    planned = open_planned(study)
    if output is None and problem is not None and not problem.quantities:
        output = problem.stated_output
    asked = (not output and (problem or planned.problem).quantities) or {
        UNNAMED: output or planned.problem.output
    }
    question = Question(
        outputs={name: planned.completed(each) for name, each in asked.items()},
        models=models,
        problem=problem,
    )
    runs = Path(runs).expanduser() if isinstance(runs, str | Path) else runs
    returned = [
        returned_outputs(
            planned.own_outputs(each) if runs is None else runs,
            planned.problem.input_names,
            planned.runs,
            planned.needed_for(each),
            column=str(output_column),
            failure_values=checks.listed(failure_values),
            read=read,
            origin=planned.origin,
        )
        for each in question.outputs.values()
    ]
    result = with_equivalent_loads(_answer(planned, returned, question, folder))
    if result.problem is planned.problem:
        result = with_worst_cases(with_what_was_found(result, planned.outcome), planned, problem)
    return with_headlines(result, failures)


def _answer(
    planned: Planned, returned: Sequence[Returned], question: Question, folder: Path | None
) -> Result:
    """`returned` has an entry for each quantity of the question."""
    outputs, named, _ = returned[0]
    if np.isnan(outputs).all():
        raise nothing_finished(len(outputs))
    sites, law_notes = _sites_of(planned, question)
    sample = _sample_for(planned, question) if sites is None else _weighted(planned)
    if sample is not None:
        columns = np.column_stack([each[0] for each in returned])
        problem, outcome, notes = reuse_sample(planned, sample, columns, question, sites)
    else:
        reuse = _reuse_for(planned, outputs, question)
        problem, outcome, notes = reuse.problem, _estimate_stages(reuse, planned.stages, outputs), reuse.notes

    whole = combined(planned.stages)
    is_as_planned = problem is planned.problem
    pilot = first_run(planned.runs) - 1
    cost = (pilot + planned.problem.cost_of(planned.runs)) * planned.problem.finest_cost
    cost = int(cost) if planned.problem.level_costs is None else cost
    file_notes = [note for each in returned for note in each[2]] + (
        unused_runs(folder, pilot + len(outputs)) if folder else []
    )
    return replace(
        whole,
        problem=problem,
        allocation=whole.allocation if is_as_planned else None,
        budget=cost,
        replicates=[replace(outcome, cost=cost)],
        runs=planned.runs,
        outputs=outputs,
        named_outputs=named,
        notes=list(dict.fromkeys([*law_notes, *notes, *whole.notes, *file_notes, *outcome.notes])),
        stages=() if is_as_planned and len(planned.stages) == 1 else planned.stages,
    )


def _sites_of(planned: Planned, question: Question) -> tuple[Sites | None, list[str]]:
    """The new input models of continuous inputs, if any are asked for; and notes."""
    if planned.problem.finite_inputs is not None:
        return None, []
    if is_planned_law(planned.problem, question):
        return None, unchecked_law_notes(planned.problem, question)
    return new_sites(planned, _weighted(planned), question), []


def _sample_for(planned: Planned, question: Question) -> Sample | None:
    """None leaves the question to the estimator of a design that was fixed all at once, which knows its strata."""
    is_one_mean = UNNAMED in question.outputs and not question.output.tail
    if planned.sample is not None or is_one_mean:
        return planned.sample
    if planned.problem.finite_inputs is not None:
        raise DrstratError(
            "On a finite support, these runs cannot answer a quantile or several quantities. Ask them for one "
            "threshold instead, or plan a study for that question, as with backend=dr_adaptive."
        )
    return _weighted(planned)


def _weighted(planned: Planned) -> Sample:
    """The runs of a study of continuous inputs, with their weights."""
    if planned.sample is not None:
        return planned.sample
    return Sample.of_weights(planned.runs, np.full(len(planned.runs), 1 / len(planned.runs)))


def _reuse_for(planned: Planned, outputs: Array, question: Question) -> Reuse:
    if isinstance(planned.problem, DiscreteProblem):
        return DiscreteReuse(planned.problem, planned.stages, planned.runs, outputs, question)
    return ContinuousReuse(planned.stages[0], outputs, question)


def _estimate_stages(reuse: Reuse, stages: Sequence[Result], outputs: Array) -> Outcome:
    """The average of the stages' estimates, with their effective sample sizes."""
    ends = np.cumsum([len(stage.runs or ()) for stage in stages])
    shares = stage_weights(stages)
    outcomes = []
    run_weights = []
    for stage, share, own_outputs in zip(stages, shares, np.split(outputs, ends[:-1]), strict=True):
        outcome, within_stage = reuse.estimate_stage(stage, own_outputs)
        outcomes.append(outcome)
        run_weights.append(share * within_stage)
    average = averaged_outcome(outcomes, shares, reuse.problem.output, shared=bool(reuse.problem.sample_size))
    sizes = map(effective_size, np.hstack(run_weights))
    by_name = {each.name: size for each, size in zip(average.estimates, sizes, strict=True)}
    return replace(average, findings=[*average.findings, EffectiveSampleSize(effective_sample_size=by_name)])
