"""From a plan and the outputs of its runs to estimates, through the same estimators as `run`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.dr_strat.adaptive.records import DrawnBatches
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.result import Outcome, Result
from drstrat.results.files.design import DESIGN_FILE, first_run, outputs_in_order, read_outputs
from drstrat.results.files.loading import RESULT_FILE, load_result
from drstrat.results.files.plans import drawn_batches, is_reusable, not_reusable, planned_stages, stages_of
from drstrat.results.reuse.adaptive import AdaptiveReuse
from drstrat.results.reuse.base import EffectiveSampleSize, Question, Reuse
from drstrat.results.reuse.continuous import ContinuousReuse
from drstrat.results.reuse.discrete import DiscreteReuse
from drstrat.results.reuse.stopped import is_stopped, stopped_study, unused_runs
from drstrat.results.stages import averaged_outcome, combined, stage_weights
from drstrat.runs import Runs
from drstrat.sampling.failures import nothing_finished
from inner_solvers.arrays import Array

TINY = 1e-300  # an input model that no run bears on has a size of 0, not 0 / 0


@dataclass(frozen=True, eq=False)
class _Planned:
    """A study as it was planned."""

    stages: list[Result]
    runs: Runs  # of all stages
    outputs: Path | Array | None  # its own, or the file that should hold them
    origin: str  # a sentence on where the plan is from
    drawn: DrawnBatches | None  # of an adaptive study

    @property
    def problem(self) -> Problem:
        return self.stages[0].problem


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
        runs: the filled-in design, or an output for each run in order. None takes the study's own.
        output: another threshold, or `Output()` for the mean of Y.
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
    planned = _open(study)
    runs = planned.outputs if runs is None else runs
    if not isinstance(failure_values, list | tuple):
        failure_values = [failure_values]  # type: ignore[list-item]
    if isinstance(runs, str | Path):
        outputs, file_notes = read_outputs(
            Path(runs).expanduser(),
            planned.problem.input_names,
            planned.runs,
            column=str(output_column),
            failure_values=failure_values,
            read=read,
            origin=planned.origin,
        )
    else:
        outputs = outputs_in_order(runs, len(planned.runs), failure_values)
        file_notes = []
    if np.isnan(outputs).all():
        raise nothing_finished(len(outputs))

    if output is None and problem is not None:
        output = problem.stated_output
    question = Question(output=output or planned.problem.output, models=models, problem=problem)
    reuse = _reuse_for(planned, outputs, question)
    outcome = _estimate_stages(reuse, planned.stages, outputs)

    whole = combined(planned.stages)
    is_as_planned = reuse.problem is planned.problem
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
        notes=list(dict.fromkeys([*reuse.notes, *whole.notes, *file_notes, *outcome.notes])),
        stages=() if is_as_planned and len(planned.stages) == 1 else planned.stages,
    )


def _open(study: Result | str | Path) -> _Planned:
    if isinstance(study, Result):
        if study.runs is None or not is_reusable(study):
            raise not_reusable(study.backend, f"The result for {study.problem.name}")
        origin = f"The plan is for {study.problem.name}, backend={study.backend}, seed={study.seed}."
        return _Planned(stages_of(study), study.runs, study.outputs, origin, study.found(DrawnBatches))
    file = Path(study).expanduser()
    file = file / RESULT_FILE if file.is_dir() else file
    content = load_result(file)
    stages, runs = planned_stages(content, file)
    return _Planned(
        stages, runs, file.with_name(DESIGN_FILE), f"The plan is {file}.", drawn_batches(content, runs, file)
    )


def _reuse_for(planned: _Planned, outputs: Array, question: Question) -> Reuse:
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
