"""From a plan and the outputs of its runs to estimates, through the same estimators as `run`."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.dr_strat.estimator import StratifiedEstimator, as_allocated
from drstrat.errors import DrstratError
from drstrat.notes import Kind, kind_of
from drstrat.problems.base import Output, Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Outcome, Result
from drstrat.results.files.design import DESIGN_FILE, first_run, read_outputs
from drstrat.results.files.loading import RESULT_FILE, load_result
from drstrat.results.files.plans import is_reusable, not_reusable, planned_stages, stages_of
from drstrat.results.reuse import question
from drstrat.results.stages import averaged_outcome, combined, stage_weights
from drstrat.runs import Runs
from drstrat.sampling import batches
from drstrat.sampling.cube import plain_batch
from drstrat.sampling.failures import nothing_finished, with_account
from inner_solvers.arrays import Array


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
        study: what `allocate` or `run` returned, or the folder with its result.json.
        runs: the filled-in design, or an output for each run in order. None takes the study's own.
        output: another threshold, or `Output()` for the mean of Y.
        models: other input models: for each name, weights over the sorted support.
        problem: take the input models and the output from this problem, unless they are given.
        failure_values: outputs that stand for a failed run, as an empty cell and NaN always do.
        read: the options of `read_table`.
    """
    stages, planned_runs, own, origin = _opened(study)
    planned, runs = stages[0].problem, own if runs is None else runs
    if not isinstance(failure_values, list | tuple):
        failure_values = [failure_values]  # type: ignore[list-item]
    if isinstance(runs, str | Path):
        outputs, notes = read_outputs(
            Path(runs).expanduser(),
            planned.input_names,
            planned_runs,
            column=str(output_column),
            failure_values=failure_values,
            read=read,
            origin=origin,
        )
    else:
        outputs, notes = _in_order(runs, len(planned_runs), failure_values), []
    if np.isnan(outputs).all():
        raise nothing_finished(len(outputs))
    asked, remarks = _asked(stages, planned_runs, outputs, output, models, problem)
    outcome = _outcome(asked, stages, outputs)
    whole, cost = combined(stages), first_run(planned_runs) - 1 + len(outputs)  # with the pilot
    return replace(
        whole,
        problem=asked,
        allocation=whole.allocation
        if asked is planned
        else None,  # its worst cases are of the planned question
        budget=cost,
        replicates=[replace(outcome, cost=cost)],
        runs=planned_runs,
        outputs=outputs,
        notes=list(dict.fromkeys([*remarks, *whole.notes, *notes, *outcome.notes])),
        stages=() if asked is planned and len(stages) == 1 else stages,
    )


def _opened(study: Result | str | Path) -> tuple[list[Result], Runs, Path | Array | None, str]:
    """The stages, all their runs, where the study keeps its outputs, and a line on where the plan is from."""
    if isinstance(study, Result):
        if study.runs is None or not is_reusable(study):
            raise not_reusable(study.backend, f"The result for {study.problem.name}")
        origin = f"The plan is for {study.problem.name}, backend={study.backend}, seed={study.seed}."
        return stages_of(study), study.runs, study.outputs, origin
    file = Path(study).expanduser()
    file = file / RESULT_FILE if file.is_dir() else file
    stages, runs = planned_stages(load_result(file), file)
    return stages, runs, file.with_name(DESIGN_FILE), f"The plan is {file}."


def _in_order(given: ArrayLike | None, count: int, failure_values: Sequence[float | str]) -> Array:
    way_out = f"Give the filled-in {DESIGN_FILE}, or one number for each of the {count:,} runs."
    if given is None:
        raise DrstratError(f"The study has no outputs yet. {way_out}")
    try:
        outputs = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DrstratError(f"The outputs are not numbers ({error}). {way_out}") from error
    if outputs.shape != (count,):
        raise DrstratError(f"The outputs have shape {outputs.shape}. {way_out}")
    marks = [value for value in failure_values if not isinstance(value, str)]
    return np.where(np.isin(outputs, marks), np.nan, outputs)


def _asked(
    stages: Sequence[Result],
    runs: Runs,
    outputs: Array,
    output: Output | None,
    models: Mapping[str, ArrayLike] | None,
    given: Problem | None,
) -> tuple[Problem, list[str]]:
    """The problem to estimate for, which is the planned one itself if nothing changes, and notes on it."""
    planned, notes = stages[0].problem, []
    if output is None:
        # A table of probabilities with no threshold of its own speaks of the planned event.
        is_silent = isinstance(given, DiscreteProblem) and given.is_indicator and not given.output.is_event
        output = planned.output if given is None or is_silent else given.output
    if output != planned.output:
        notes.append(
            f"The runs were planned for {planned.output}, and are reused for {output}. "
            "The errors rest on the runs alone."
        )
        if stages[0].allocation and stages[0].allocation.estimator == "control_variate":
            notes.append("The control variate belongs to the planned output, so it is not used here.")
        if np.isin(outputs[~np.isnan(outputs)], (0, 1)).all():
            notes.append("Warning: every output is 0 or 1. A new threshold needs the simulator's Y, not g.")
    if not isinstance(planned, DiscreteProblem):
        if models is not None or isinstance(given, DiscreteProblem):
            raise DrstratError(
                f"A new input model needs a study on a finite support, and {planned.name} has continuous "
                "inputs. Only its threshold can change."
            )
        if given is not None:
            notes.append("The inputs are continuous, so the estimate is for the input law that was planned.")
        problem = planned if output == planned.output else copy.copy(planned)
        problem.output = output
        return problem, notes
    if models is None and given is not None:
        models = question.models_of(given, planned)
    asked = planned if models is None else question.with_models(planned, models)
    if asked is not planned:
        asked = question.reachable(asked, [stage.allocation for stage in stages if stage.allocation])
        notes = [*question.unplanned(asked, stages), *notes]
        asked.findings = given.findings if isinstance(given, DiscreteProblem) else {}
        notes += [note for note in given.notes if kind_of(note) is not Kind.STAND_IN] if given else []
    if output != planned.output:
        asked = question.with_output(asked, output, planned.points_at(runs.inputs), outputs)
        asked.findings = {key: value for key, value in asked.findings.items() if key != "pilot"}
    return asked, notes


def _outcome(problem: Problem, stages: Sequence[Result], outputs: Array) -> Outcome:
    ends = np.cumsum([len(stage.runs or ()) for stage in stages])
    shares, outcomes, weights = stage_weights(stages), [], []
    for stage, share, made in zip(stages, shares, np.split(outputs, ends[:-1]), strict=True):
        outcome, run_weights = _stage_outcome(problem, stage, made)
        outcomes.append(outcome)
        weights.append(share * run_weights)
    outcome, w = averaged_outcome(outcomes, shares, shared=bool(problem.sample_size)), np.hstack(weights)
    sizes = w.sum(axis=1) ** 2 / np.maximum((w**2).sum(axis=1), 1e-300)  # Kish's
    named = {estimate.name: float(size) for estimate, size in zip(outcome.estimates, sizes, strict=True)}
    return replace(outcome, details={**outcome.details, "effective_sample_size": named})


def _stage_outcome(problem: Problem, stage: Result, outputs: Array) -> tuple[Outcome, Array]:
    """With the weight of each finished run: (estimates, runs)."""
    assert stage.runs is not None
    inputs, allocation = stage.runs.inputs, stage.allocation
    if allocation is None or not isinstance(problem, DiscreteProblem):
        outcome = batches.outcome(problem, [plain_batch(problem.output(outputs))])
        weights = np.full((1, np.count_nonzero(~np.isnan(outputs))), 1 / len(outputs))
        return with_account(outcome, problem.input_names, inputs, outputs), weights
    points = problem.points_at(inputs)
    # Moments fitted to these very runs would bias a control variate.
    fitted = problem.output != stage.problem.output
    estimator = StratifiedEstimator(
        as_allocated(problem, allocation.strata, "weighted" if fitted else allocation.estimator),
        allocation.runs,
        allocation.reference,
        fitted=fitted,
    )
    return estimator.outcome(points, outputs), estimator.weights(points[~np.isnan(outputs)])
