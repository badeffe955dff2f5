"""From a plan and the outputs of its runs to estimates, through the same estimators as `run`."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat import checks
from drstrat.dr_strat.adaptive.joint_outcome import joined_outcome
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.result import Outcome, Result
from drstrat.results.fatigue import with_equivalent_loads
from drstrat.results.files.design import Returned, first_run, returned_outputs
from drstrat.results.files.plans import not_reusable
from drstrat.results.reuse.adaptive import AdaptiveReuse
from drstrat.results.reuse.base import EffectiveSampleSize, Question, Reuse
from drstrat.results.reuse.continuous import ContinuousReuse
from drstrat.results.reuse.discrete import DiscreteReuse
from drstrat.results.reuse.planned import Planned, open_planned
from drstrat.results.reuse.stopped import is_stopped, stopped_study, unused_runs
from drstrat.results.stages import averaged_outcome, combined, stage_weights
from drstrat.sampling.failures import nothing_finished
from inner_solvers.arrays import Array

TINY = 1e-300  # an input model that no run bears on has a size of 0, not 0 / 0


def estimate(
    study: Result | str | Path,
    runs: str | Path | ArrayLike | None = None,
    *,
    output: Output | None = None,
    models: Mapping[str, ArrayLike] | None = None,
    problem: Problem | None = None,
    output_column: str = "output",
    failure_values: Sequence[float | str] = (),
    read: Mapping[str, Any] | None = None,
) -> Result:
    """Estimate from runs that are already made, and make none.

    Args:
        study: what `allocate` or `run` returned, or the folder with its result.json. The folder of a
            stopped study gives what its finished runs can soundly estimate.
        runs: the filled-in design, as a file or a DataFrame; or an output for each run in order, or several by
            name. None takes the study's own.
        output: another threshold, `Output()` for the mean of Y, or with `of` a quantity of another stored output.
        models: other input models: for each name, weights over the sorted support.
        problem: take the input models and the output from this problem, unless they are given.
        output_column: the column of the filled-in design that holds Y.
        failure_values: outputs that stand for a failed run, as an empty cell and NaN always do.
        read: the options of `read_table`.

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
    folder = Path(study).expanduser() if isinstance(study, str | Path) and runs is None else None
    if folder and is_stopped(folder):
        study = stopped_study(folder)
        if not study.estimates:  # the worst cases belong to the whole allocation
            found = estimate(study, output=output, models=models, problem=problem)
            return replace(found, allocation=None, stages=())
        if output or models:
            raise not_reusable(study.backend, folder)
        return study
    planned = open_planned(study)
    if output is None and problem is not None and not problem.quantities:
        output = problem.stated_output
    asked = {} if output else (problem or planned.problem).quantities
    runs = Path(runs).expanduser() if isinstance(runs, str | Path) else runs
    results = []
    for each in map(planned.completed, asked.values() or [output or planned.problem.output]):
        returned = returned_outputs(
            planned.own_outputs(each) if runs is None else runs,
            planned.problem.input_names,
            planned.runs,
            planned.needed_for(each),
            column=str(output_column),
            failure_values=checks.listed(failure_values),
            read=read,
            origin=planned.origin,
        )
        question = Question(output=each, models=models, problem=problem)
        results.append(_answer(planned.for_output(each), returned, question, folder))
    found = _joined(planned, asked, results) if asked else results[0]
    return replace(
        with_equivalent_loads(found), allocation=found.allocation
    )  # its ranges were stored as loads


def _answer(planned: Planned, returned: Returned, question: Question, folder: Path | None) -> Result:
    outputs, named, file_notes = returned
    if np.isnan(outputs).all():
        raise nothing_finished(len(outputs))
    reuse = _reuse_for(planned, outputs, question)
    outcome = _estimate_stages(reuse, planned.stages, outputs)

    whole = combined(planned.stages)
    is_as_planned = reuse.problem is planned.problem and not planned.is_one_of_several
    pilot_runs = first_run(planned.runs) - 1
    cost = pilot_runs + len(outputs)
    file_notes += unused_runs(folder, cost) if folder else []
    return replace(
        whole,
        problem=reuse.problem,
        allocation=whole.allocation if is_as_planned else None,
        budget=cost,
        replicates=[replace(outcome, cost=cost)],
        runs=planned.runs,
        outputs=outputs,
        named_outputs=named,
        notes=list(dict.fromkeys([*reuse.notes, *whole.notes, *file_notes, *outcome.notes])),
        stages=() if is_as_planned and len(planned.stages) == 1 else planned.stages,
    )


def _joined(planned: Planned, quantities: Mapping[str, Output], results: Sequence[Result]) -> Result:
    problem = copy.copy(results[0].problem)
    problem.quantities = quantities
    outcome = joined_outcome(
        {name: each.replicates[0] for name, each in zip(quantities, results, strict=True)}
    )
    drawn = [] if planned.drawn is None else [planned.drawn]
    return replace(
        results[0],
        problem=problem,
        replicates=[replace(outcome, findings=[*outcome.findings, *drawn])],
        notes=list(dict.fromkeys(note for each in results for note in each.notes)),
        stages=planned.stages,
    )


def _reuse_for(planned: Planned, outputs: Array, question: Question) -> Reuse:
    if planned.drawn is not None:
        return AdaptiveReuse(planned.stages[0], planned.drawn, outputs, question)
    if question.output.tail:
        raise DrstratError(
            "A quantile needs the runs of backend=dr_adaptive. Ask these for a threshold instead."
        )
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
    average = averaged_outcome(outcomes, shares, shared=bool(reuse.problem.sample_size))
    weights = np.hstack(run_weights)
    sizes = weights.sum(axis=1) ** 2 / np.maximum((weights**2).sum(axis=1), TINY)
    by_name = {each.name: float(size) for each, size in zip(average.estimates, sizes, strict=True)}
    return replace(average, findings=[*average.findings, EffectiveSampleSize(effective_sample_size=by_name)])
