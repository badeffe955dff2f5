"""A study that was topped up: independent stages, averaged with weights that no output can move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.estimator import as_planned
from drstrat.errors import DrstratError
from drstrat.estimates import BoundedEstimate, Estimate
from drstrat.estimation.sample import Sample
from drstrat.estimation.widening import Errors, allowing_for, errors_of_the_inputs, widened
from drstrat.helpers.notes import Note, kind_of
from drstrat.mlmc.optimize.findings import SearchedDesign
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.result import Allocation, FailedRuns, Finding, Outcome, Result
from drstrat.runs import Runs
from drstrat.sampling.load_unit import LoadUnit, load_unit_of
from inner_solvers import WorstCase
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class StageShare(Finding):
    """One stage's own estimates, and their weight in the average."""

    weight: float
    cost: float
    estimates: Sequence[Estimate]


@dataclass(frozen=True, kw_only=True, eq=False)
class AveragedStages(Finding):
    """The stages behind the estimates of a study that was topped up."""

    stages: list[StageShare]


def combined(results: Sequence[Result]) -> Result:
    """One result from the stages of a study. It is unbiased if each stage is, given those before it."""
    stages = [stage for result in results for stage in result.stages or [result]]
    if len(stages) == 1:
        return results[0]
    if any(outcome.found(SearchedDesign) for stage in stages for outcome in stage.replicates):
        raise DrstratError("An optimization cannot be topped up. Start another from its final design.")
    first = stages[0]
    weights = stage_weights(stages)
    # Every stage resamples the same observed inputs, so their error does not average out.
    shared = bool(first.problem.sample_size)
    replicates = [
        averaged_outcome(outcomes, weights, first.problem.output, shared=shared)
        for outcomes in zip(*(stage.replicates for stage in stages), strict=False)
    ]
    outputs = [stage.outputs for stage in stages if stage.outputs is not None]
    budgets = [stage.budget for stage in stages if stage.budget is not None]
    notes = [note for stage in stages for note in lasting_notes(stage)]
    return Result(
        problem=stages[-1].problem,
        backend=first.backend,
        seed=first.seed,
        budget=sum(budgets) if len(budgets) == len(stages) else None,
        allocation=_allocation(stages, weights),
        replicates=replicates,
        runs=_runs(stages),
        outputs=np.concatenate(outputs) if len(outputs) == len(stages) else None,
        notes=list(dict.fromkeys([*notes, *(replicates[0].notes if replicates else ())])),
        stages=stages,
    )


def stage_weights(stages: Sequence[Result]) -> Array:
    """Weigh each stage by its budget, less any pilot before its allocation. All weigh alike if one has no budget."""
    sizes = [stage.allocation.runs.sum() if stage.allocation else stage.budget for stage in stages]
    weights = np.ones(len(sizes)) if None in sizes else np.array(sizes, dtype=np.float64)
    return weights / weights.sum()


def lasting_notes(result: Result) -> list[str]:
    """The notes that hold whatever is estimated from the runs."""
    passing = result.replicates[0].notes if result.replicates else ()
    return [note for note in result.notes if note not in passing]


def averaged_outcome(
    outcomes: Sequence[Outcome], weights: Array, output: Output, *, shared: bool = False
) -> Outcome:
    """The weighted mean of the stages' outcomes. `shared` says that their errors may move together."""
    if len(outcomes) == 1:
        return outcomes[0]
    if len({tuple(estimate.name for estimate in outcome.estimates) for outcome in outcomes}) > 1:
        raise DrstratError("The stages estimate different things, so they cannot be averaged.")
    outcomes, load_unit = _in_one_load_unit(outcomes, output)
    shares = ", ".join(f"{weight:.3g}" for weight in weights)
    notes = [f"The estimates average {len(outcomes)} stages, with weights fixed by their budgets: {shares}."]
    if shared:
        notes.append(
            "The stages share the observed inputs, so their errors are added as if they moved together."
        )
    notes += [
        Note(f"Stage {number}: {note}", kind_of(note))
        for number, outcome in enumerate(outcomes, 1)
        for note in outcome.notes
    ]
    rows = [
        StageShare(weight=float(weight), cost=outcome.cost, estimates=outcome.estimates)
        for weight, outcome in zip(weights, outcomes, strict=True)
    ]
    findings: list[Finding] = [AveragedStages(stages=rows)]
    if load_unit != 1:
        findings.append(LoadUnit(load_unit=load_unit))
    samples = [sample for outcome in outcomes if (sample := outcome.found(Sample)) is not None]
    if len(samples) == len(outcomes):
        findings.append(_joined_sample(samples, weights))
    failures = [outcome.found(FailedRuns) for outcome in outcomes]
    if failed := sum(each.failed_runs for each in failures if each):
        findings.append(FailedRuns(failed_runs=failed))
    return Outcome(
        estimates=[
            _averaged(same, weights, shared)
            for same in zip(*(outcome.estimates for outcome in outcomes), strict=True)
        ],
        cost=sum(outcome.cost for outcome in outcomes),
        notes=notes,
        findings=findings,
    )


def _in_one_load_unit(outcomes: Sequence[Outcome], output: Output) -> tuple[list[Outcome], float]:
    """With the stages' damages all in the largest of their units, and that unit."""
    unit = max(map(load_unit_of, outcomes))

    def converted(outcome: Outcome) -> Outcome:
        ratio = load_unit_of(outcome) / unit
        return replace(
            outcome, estimates=[each.times(ratio, output.wohler or 1) for each in outcome.estimates]
        )

    return list(map(converted, outcomes)), unit


def _joined_sample(samples: Sequence[Sample], weights: Array) -> Sample:
    """The weighted runs of stages that have no forecasts, as those of one study."""
    runs = Runs.joined([batch.runs for sample in samples for batch in sample.batches])
    shares = [weight * sample.joined("shares") for weight, sample in zip(weights, samples, strict=True)]
    strata = [number * len(runs) + sample.joined("strata") for number, sample in enumerate(samples)]
    return Sample.of_weights(runs, np.concatenate(shares), np.concatenate(strata))


def _averaged(estimates: Sequence[Estimate], weights: Array, shared: bool) -> Estimate:
    """Each side of the interval adds in quadrature (Zou and Donner's recovery of variance estimates)."""

    def combine(errors: Array) -> float:
        parts = np.abs(weights * _with_borrowed_scale(errors, weights))
        return float(parts.sum()) if shared else math.hypot(*parts)

    bounds = np.array([e.bounds if isinstance(e, BoundedEstimate) else (e.value, e.value) for e in estimates])
    below, above = (np.array([e.interval for e in estimates]) - bounds).T
    low, high = (weights @ bounds).tolist()
    estimate = Estimate(
        name=estimates[0].name,
        value=float(weights @ [e.value for e in estimates]),
        standard_error=combine(np.array([e.standard_error for e in estimates])),
        interval=(low - combine(below), high + combine(above)),
    )
    if any(e.interval_if_random for e in estimates):
        hoped = [
            Estimate(
                name=e.name, value=e.value, standard_error=0.0, interval=e.interval_if_random or e.interval
            )
            for e in estimates
        ]
        estimate = replace(estimate, interval_if_random=_averaged(hoped, weights, shared).interval)
    if any(isinstance(e, BoundedEstimate) for e in estimates):
        estimate = BoundedEstimate(**vars(estimate), bounds=(low, high))
    if all(e.with_inputs for e in estimates):  # each stage measured the error of the same record
        of_the_record = np.hypot.reduce(
            np.sqrt(weights)[:, None] * list(map(errors_of_the_inputs, estimates))
        )
        estimate = allowing_for(estimate, widened(estimate, Errors(*of_the_record.tolist())))
    return estimate


def _with_borrowed_scale(errors: Array, weights: Array) -> Array:
    """A stage whose runs all agreed has no error of its own. It takes the largest error per run of the rest."""
    known = np.isfinite(errors)
    if known.all() or not known.any():
        return errors
    per_run = (np.abs(errors) * np.sqrt(weights))[known].max()
    return np.where(known, errors, per_run / np.sqrt(weights))


def _runs(stages: Sequence[Result]) -> Runs | None:
    parts = [stage.runs for stage in stages if stage.runs is not None]
    if len(parts) < len(stages):
        return None
    names = dict.fromkeys(name for runs in parts for name in runs.tags)
    tagged = []
    for number, runs in enumerate(parts, 1):
        blank = np.full(len(runs), "")  # for a tag that only other stages have
        tags = {name: runs.tags.get(name, blank) for name in names}
        tags["stage"] = np.full(len(runs), number)
        tagged.append(replace(runs, tags=tags))
    return Runs.joined(tagged)


def variances(stages: Sequence[Result], pmfs: Array) -> Array:
    """Σ w² V_stage(p), for each row of `pmfs`."""
    total = np.zeros(len(pmfs))
    for weight, stage in zip(stage_weights(stages), stages, strict=True):
        assert stage.allocation is not None and isinstance(stage.problem, DiscreteProblem)
        problem = as_planned(stage.problem, stage.allocation)
        total += weight**2 * problem.form(stage.allocation.runs, stage.allocation.reference).value(pmfs)
    return total


def _allocation(stages: Sequence[Result], weights: Array) -> Allocation | None:
    """The runs of all stages. The worst case is the worst of the stages' own worst pmfs."""
    parts = [stage.allocation for stage in stages if stage.allocation is not None]
    if len(parts) < len(stages) or len({tuple(part.strata) for part in parts}) > 1:
        return None
    cases = {}
    nominal = {}
    for model in parts[0].worst_cases:
        pmfs = np.array([part.worst_cases[model].pmf for part in parts])
        found = variances(stages, pmfs)
        cases[model] = WorstCase(pmf=pmfs[found.argmax()], variance=float(found.max()), maxima=pmfs)
        nominal[model] = float(weights**2 @ [part.nominal_variances[model] for part in parts])
    return replace(
        parts[-1],
        runs=np.sum([part.runs for part in parts], axis=0),
        reference=weights @ np.array([part.reference for part in parts]),
        worst_cases=cases,
        nominal_variances=nominal,
        continuous=None,
        variance_continuous=None,
        search=None,
        str_m=None,
        faced=(),
    )
