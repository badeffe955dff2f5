"""What an adaptive study reports: for each input model its estimate, its worst-case variance and its range."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drstrat.dr_strat.adaptive.estimator import Averaged
from drstrat.dr_strat.adaptive.quantiles import Ends, TailReader, Tails, named
from drstrat.dr_strat.adaptive.records import DrawnBatch, DrawnBatches
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.guard import GuardedSet, blamed_on
from drstrat.errors import DrstratError
from drstrat.estimates import Estimate
from drstrat.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation, Finding, Outcome
from drstrat.runs import Runs
from drstrat.sampling.failures import nothing_finished, with_account
from inner_solvers import AmbiguitySet, VarianceForm, WorstCase
from inner_solvers.arrays import Array

ADAPTIVE = "adaptive"  # the estimator's name in an allocation
FAILED_RULE = "its forecast"
VARIANCE_DRAWS = 512
UNSEEN_CHANCE = 0.05
NOT_UNBIASED = (
    "The quantile is read from an unbiased estimate of the exceedance curve, and is not itself exactly unbiased. "
    "Nor is cvar, the mean beyond it."
)
WORST_CASES_OF_A_QUANTILE = (
    "The variances are those of the chance of passing the input models' middle quantile."
)
BEYOND_THE_RUNS = (
    "Warning: a quantile's interval reaches the most extreme output seen, so the truth may lie beyond it. "
    "Raise the budget, or ask for a milder quantile."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class AfterBatch(Finding):
    """Where the estimates stood, in their order."""

    runs: int
    values: list[float]
    standard_errors: list[float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Learning(Finding):
    """The estimates after each batch that has a weight."""

    after_batches: list[AfterBatch]


@dataclass(frozen=True, kw_only=True, eq=False)
class UnseenRegion(Finding):
    """The most probability that a failure region which no run met could hold, with 95% confidence."""

    unseen_bound: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Ranges(Finding):
    """Of each estimate over its model's ambiguity set, where there is more than one estimate for a model."""

    ranges: Mapping[str, tuple[float, float]]


def with_unseen_bound(outcome: Outcome, batches: Sequence[DrawnBatch]) -> Outcome:
    """A region of probability p is missed by every run with a chance of at most exp(−p Σ least rates)."""
    if not (rate := sum(batch.least_rate for batch in batches)):
        return outcome
    bound = min(-math.log(UNSEEN_CHANCE) / rate, 1.0)
    note = (
        "The interval is for the failure regions that the runs met. One that they all missed could hold a "
        f"probability of up to {bound:.2g}, wherever it lies. To lower that, raise backend.defensive or the budget."
    )
    return replace(
        outcome, notes=[*outcome.notes, note], findings=[*outcome.findings, UnseenRegion(unseen_bound=bound)]
    )


def is_event(problem: Problem) -> bool:
    """Whether g is 0 or 1, by a threshold or as the simulator returns it."""
    return problem.output.is_event or problem.stated_output is None


def models_of(problem: Problem) -> Mapping[str, Array]:
    """A pmf on the cells for each estimate. Continuous inputs are one cell."""
    if problem.finite_inputs is not None:
        return problem.finite_inputs.models
    return {"probability" if is_event(problem) else "mean": np.ones(1)}


def estimates_of(problem: Problem, batches: Sequence[DrawnBatch], outputs: Array) -> list[Estimate]:
    """One for each input model. For a quantile, one more for each follows: the mean beyond it."""
    averaged = average(problem, batches, outputs)
    models = models_of(problem)
    if problem.output.tail is None:
        return [averaged.estimate(name, pmf) for name, pmf in models.items()]
    reader = TailReader(problem, batches, outputs)
    return [
        estimate(named(statistic, model, models), pmf)
        for statistic, estimate in (("quantile", reader.quantile), ("cvar", reader.cvar))
        for model, pmf in models.items()
    ]


def with_tails(
    outcome: Outcome,
    problem: Problem,
    batches: Sequence[DrawnBatch],
    outputs: Array,
    ends: Mapping[str, Ends],
) -> Outcome:
    """Adds the exceedance curves to the estimates of a quantile, and the ranges for the input models in `ends`."""
    if problem.output.tail is None:
        return outcome
    reader = TailReader(problem, batches, outputs)
    models = models_of(problem)
    by_name = {estimate.name: estimate for estimate in outcome.estimates}
    ranges = {}
    for model, ends_of in ends.items():
        for statistic, span in zip(("quantile", "cvar"), reader.ranges(ends_of) or (), strict=False):
            name = named(statistic, model, models)
            ranges[name] = (min(span[0], by_name[name].value), max(span[1], by_name[name].value))
    notes = [NOT_UNBIASED, *[WORST_CASES_OF_A_QUANTILE] * bool(ends)]
    if any(map(reader.is_beyond_the_runs, outcome.estimates[: len(models)])):
        notes.append(Note(BEYOND_THE_RUNS, Kind.WARNING))
    curves = [reader.curve(model if problem.finite_inputs else "", pmf) for model, pmf in models.items()]
    findings = [*outcome.findings, Tails(exceedance=curves), *([Ranges(ranges=ranges)] if ranges else [])]
    return replace(outcome, notes=[*outcome.notes, *notes], findings=findings)


def average(problem: Problem, batches: Sequence[DrawnBatch], outputs: Array) -> Averaged:
    counted = np.repeat([batch.weight > 0 for batch in batches], [len(batch.runs) for batch in batches])
    if not any(batch.weight for batch in batches) or (counted.any() and np.isnan(outputs[counted]).all()):
        raise nothing_finished(int(counted.sum()))
    return Averaged(
        batches,
        problem.output(outputs),
        is_event=is_event(problem),
        sample_size=problem.sample_size,
        is_aimed=problem.output.wohler is not None,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Reporter:
    problem: Problem
    ambiguity: Ambiguity
    sets: Sequence[AmbiguitySet]  # none for continuous inputs
    effort: int

    def checked_outputs(self, runs: Runs, outputs: Array) -> Array:
        g = self.problem.output(outputs)
        bad = np.isinf(outputs) | (is_event(self.problem) & (g != 0) & (g != 1) & ~np.isnan(g))
        if bad.any():
            row = bad.argmax()
            way_out = (
                "Outputs must be finite. Return NaN for a run that failed."
                if np.isinf(outputs[row])
                else "With no second_moment, g must be 0 or 1. Give the threshold, as in problem.output.above=3."
            )
            raise DrstratError(
                f"The simulator returned {outputs[row]:g} at {runs.inputs[row].tolist()}. {way_out}"
            )
        return outputs

    def estimates(self, batches: Sequence[DrawnBatch], outputs: Array) -> Outcome:
        return Outcome(estimates=estimates_of(self.problem, batches, outputs), cost=len(outputs))

    def outcome(self, batches: list[DrawnBatch], outputs: Array, rng: np.random.Generator) -> Outcome:
        found = self.estimates(batches, outputs)
        notes = [*dict.fromkeys(note for batch in batches for note in batch.notes), *self._unvaried(outputs)]
        found = replace(
            found,
            notes=notes,
            findings=[self._learning(batches, outputs), DrawnBatches(batches=batches, outputs=outputs)],
            allocation=self._allocation(batches, outputs, rng) if self.sets else None,
        )
        sets = zip(models_of(self.problem), self.sets, strict=False)
        ends: dict[str, Ends] = {model: partial(self._ends, members) for model, members in sets}
        found = with_unseen_bound(with_tails(found, self.problem, batches, outputs, ends), batches)
        inputs = np.vstack([batch.runs.inputs for batch in batches])
        return with_account(found, self.problem.input_names, inputs, outputs, rule=FAILED_RULE)

    def _learning(self, batches: list[DrawnBatch], outputs: Array) -> Learning:
        after = []
        for count, runs in enumerate(np.cumsum([len(batch.runs) for batch in batches]).tolist(), 1):
            with suppress(DrstratError):  # no run with a weight has an output yet
                estimates = self.estimates(batches[:count], outputs[:runs]).estimates
                values = [each.value for each in estimates]
                after.append(
                    AfterBatch(
                        runs=runs, values=values, standard_errors=[each.standard_error for each in estimates]
                    )
                )
        return Learning(after_batches=after)

    def _unvaried(self, outputs: Array) -> list[str]:
        g = self.problem.output(outputs[~np.isnan(outputs)])
        if np.ptp(g) > 0:
            return []
        if is_event(self.problem) and g[0] == 0:
            return [
                "No run saw the event. The estimates rest on the forecast, and the intervals' upper ends say most."
            ]
        return [f"Every run gave g = {g[0]:g}, so the runs cannot tell how large a rare exception may be."]

    def _allocation(self, batches: list[DrawnBatch], outputs: Array, rng: np.random.Generator) -> Allocation:
        """Where the runs went, and the worst that the sets can do to the estimate as it was made."""
        problem = self.problem
        assert isinstance(problem, DiscreteProblem)
        averaged = average(self.problem, batches, outputs)
        if problem.output.tail:
            reader = TailReader(problem, batches, outputs)
            averaged = reader.exceeding(float(np.median([reader.place(pmf) for pmf in problem.nominal])))
        form = diagonal_form(averaged.cell_variances())
        means = averaged.cell_means()
        cells = np.concatenate([batch.cells for batch in batches])
        cell_runs = np.sum([batch.cell_runs for batch in batches], axis=0)
        sets = dict(zip(models_of(self.problem), self.sets, strict=True))
        ranges = {
            name: self._range(members, means) for name, members in sets.items() if not problem.output.tail
        }
        return Allocation(
            runs=np.bincount(problem.strata[cells], minlength=len(problem.stratum_names)),
            strata=problem.stratum_names,
            reference=cell_runs / cell_runs.sum(),
            worst_cases={
                name: worst_case(averaged, members, rng, self.effort) for name, members in sets.items()
            },
            nominal_variances={name: float(form.value(pmf)) for name, pmf in models_of(self.problem).items()},
            ambiguity=self.ambiguity.name,
            sizes=self.ambiguity.sizes(problem),
            scale=self.ambiguity.scale,
            order=getattr(self.ambiguity, "order", None),
            estimator=ADAPTIVE,
            ranges={name: ends for name, ends in ranges.items() if ends is not None},
        )

    def _range(self, members: AmbiguitySet, means: Array) -> tuple[float, float] | None:
        ends = self._ends(members, means)
        return None if ends is None else self._within_reach(ends, float(members.center @ means))

    def _ends(self, members: AmbiguitySet, means: Array) -> tuple[float, float] | None:
        members = members.members if isinstance(members, GuardedSet) else members
        with blamed_on(f"ambiguity={self.ambiguity.name}"):
            return members.range_of(means)

    def _within_reach(self, ends: tuple[float, float], value: float) -> tuple[float, float]:
        low, high = np.clip(ends, 0, 1) if is_event(self.problem) else ends
        return float(min(low, value)), float(max(high, value))


def worst_case(averaged: Averaged, members: AmbiguitySet, rng: np.random.Generator, effort: int) -> WorstCase:
    """The worst pmf finds whichever cell's variance was misjudged. So this is the mean worst over what they may be."""
    case = members.worst_case(diagonal_form(averaged.cell_variances()), rng, effort=effort)
    worst = (averaged.possible_variances(VARIANCE_DRAWS, rng) @ case.maxima.T**2).max(axis=1)
    return replace(case, variance=max(case.variance, float(worst.mean())), upper_bound=None)


def diagonal_form(variances: Array) -> VarianceForm:
    """V(q) = Σ q_c² variances_c."""
    count = len(variances)
    return VarianceForm(
        strata=np.zeros(count, dtype=np.int64),
        reference=np.full(count, 1 / count),
        mean=np.zeros(count),
        second_moment=variances / count,
        allocation=np.ones(1),
    )
