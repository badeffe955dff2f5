"""Drawing the runs of an allocation, and the estimator that reweights them (equation 4.1)."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drstrat.backend import Steps
from drstrat.dr_strat.settled import centers_of
from drstrat.errors import DrstratError
from drstrat.estimates import MISJUDGED, ROUND_OFF, ROUND_OFF_OF_RUNS, Estimate, Z
from drstrat.estimation.failures import nothing_finished, with_account
from drstrat.memory import settle
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation, Outcome
from drstrat.runs import Runs, draw_seeds
from drstrat.sampling.estimator import (
    Batch,
    choose_estimate,
    measure_scatter,
    stratum_means,
    summarize_runs,
    summarize_with_failures,
)
from drstrat.sampling.load_unit import load_unit_findings
from inner_solvers.arrays import Array, IntArray

FALSE_ALARMS = 1e-3  # the chance of saying that the runs contradict moments that are right
LEAST_DISCREPANCY = 1e-5  # as a share of the range of E[g | x]; tabulated moments are seldom more exact
FAR_WIDER = 4  # an interval from the runs alone gives way only if it is this many times as wide
IMPOSSIBLE = 1e-200  # a chance below this is a claim that the event cannot happen
UNSTRATIFIED = ("all",)


def as_allocated(
    problem: DiscreteProblem, strata: Sequence[str], estimator: str = "weighted"
) -> DiscreteProblem:
    """`problem` with the estimator and the strata that an allocation names: its own, or UNSTRATIFIED."""
    seen = copy.copy(problem)
    seen.control = problem.mean if estimator == "control_variate" else None
    if tuple(strata) != problem.stratum_names:
        seen.strata = np.zeros_like(problem.strata)
        seen.stratum_names = UNSTRATIFIED
    return seen


def as_planned(problem: DiscreteProblem, allocation: Allocation) -> DiscreteProblem:
    """`problem` with the strata, the estimator and the centers that were fixed with `allocation`."""
    seen = as_allocated(problem, allocation.strata, allocation.estimator)
    centers = centers_of(allocation)
    seen.centers = np.zeros(len(allocation.runs)) if centers is None else centers
    return seen


@dataclass(frozen=True, kw_only=True, eq=False)
class _Target:
    """One input model, with what the problem's moments predict for its estimate."""

    name: str
    weights: Array  # p_i / q_i
    offset: float  # Σ p ĥ, summed so that a constant ĥ comes out exactly
    masses: Array  # this and the next two: (strata,)
    means: Array
    variances: Array
    event_weight: float


class StratifiedEstimator:
    """μ̂ = Σ p ĥ + Σ_runs (g − ĥ) p_i / q_i, where q_i = n_k r_i / w_k is the expected number of runs at point i.

    ĥ is the problem's `baseline`: a control variate, or else the center of each stratum. The estimate is
    unbiased for any ĥ that was fixed before the runs, so wrong moments can only raise its error.
    `fitted` says that they were fitted to these very runs, so that they are no independent prediction.
    """

    def __init__(
        self, problem: DiscreteProblem, runs: IntArray, reference: Array, *, fitted: bool = False
    ) -> None:
        self.problem = problem
        self.runs = runs
        self._reference = reference
        self.fitted = fitted or not problem.has_moments  # flat guesses predict nothing either
        self._form = problem.form(runs, reference)
        self._control = problem.baseline
        self._chances = reference / self._form.stratum_sums(reference)[problem.strata]
        self._members = [np.flatnonzero((problem.strata == k) & (reference > 0)) for k in range(len(runs))]
        self._edges = [np.cumsum(self._chances[members])[:-1] for members in self._members]
        self._targets = [self._target(name, pmf) for name, pmf in problem.models.items()]

    def steps(self, rng: np.random.Generator) -> Steps:
        """One replication: draw every run at once, and estimate from their outputs."""
        problem = self.problem
        points, seeds = settle(
            "batch", lambda: (self._draw_points(rng), draw_seeds(rng, self.runs.sum())), rng
        )
        inputs = problem.support[points]
        if (others := problem.other_inputs) is not None:
            inputs = settle("other inputs", lambda: others.draw(points, rng), rng)
        outputs = yield Runs(inputs, seeds, problem.cell_tags(points))
        return self.outcome(points, outputs)

    def outcome(self, points: IntArray, outputs: Array) -> Outcome:
        """The estimates from runs at the support points `points`, which follow the allocation."""
        problem = self.problem._in_unit_for(outputs)
        if problem is self.problem:
            return self._outcome(points, outputs)
        return StratifiedEstimator(problem, self.runs, self._reference, fitted=self.fitted)._outcome(
            points, outputs
        )

    def _outcome(self, points: IntArray, outputs: Array) -> Outcome:
        g = self._check_outputs(points, outputs)
        strata = self.problem.strata[points]
        done = ~np.isnan(g)
        if not done.any():
            raise nothing_finished(len(g))
        estimates = [self._estimate(target, points, g) for target in self._targets]
        notes = self._contradiction(strata, g, estimates) if done.all() and not self.fitted else []
        if done.all() and not notes and self._has_stated_chances:
            estimates = [
                self._by_stated_chances(*pair, notes) for pair in zip(self._targets, estimates, strict=True)
            ]
        looks_like_events = set(np.unique(outputs[done])) == {0, 1}
        if self.problem.output.is_event and looks_like_events and np.ptp(g[done]) == 0:
            notes = [
                f"Warning: every output is 0 or 1, yet {self.problem.output} is asked for. "
                "If the simulator already gives the event, remove the threshold."
            ]
        outcome = Outcome(
            estimates=list(map(self.problem.scale.shown_estimate, estimates)),
            cost=len(points),
            notes=[*notes, *self._unseen(strata[done], g[done])],
            findings=load_unit_findings(self.problem.scale),
        )
        return with_account(outcome, self.problem.support_names, self.problem.support[points], outputs)

    def weights(self, points: IntArray) -> Array:
        """What each run counts for: (input models, runs)."""
        return np.array([target.weights[points] for target in self._targets])

    def _draw_points(self, rng: np.random.Generator) -> IntArray:
        """Each stratum's runs in turn, from the reference within it."""
        points = []
        for members, edges, count in zip(self._members, self._edges, self.runs, strict=True):
            points.append(members[edges.searchsorted(rng.random(count), side="right")])
        return np.concatenate(points)

    def _target(self, name: str, pmf: Array) -> _Target:
        expected_runs = self.runs[self.problem.strata] * self._chances
        weights = np.divide(pmf, expected_runs, out=np.zeros_like(pmf), where=pmf > 0)
        return _Target(
            name=name,
            weights=weights,
            offset=float(self._control[0] + pmf @ (self._control - self._control[0])),
            masses=self._form.stratum_sums(pmf),
            means=self._form.stratum_sums(pmf * self._form.mean),
            variances=self._form.cuts(pmf) / self.runs * self.problem.knows_scale,
            event_weight=self._event_weight(pmf, weights),
        )

    def _event_weight(self, pmf: Array, weights: Array) -> float:
        """What one more event would add to the estimate, averaged over where it might fall."""
        if not self.problem.is_indicator:
            return float(pmf @ weights)
        mean = self.problem.mean
        rarer = mean if pmf @ mean <= 0.5 else 1 - mean
        # A chance of exactly 0 is rarely known; allow half an exception in the whole budget.
        half_an_exception = 0.5 / (self.runs.sum() + 1)
        exposure = pmf * np.where(rarer < IMPOSSIBLE, half_an_exception, rarer)
        return float(exposure @ weights / exposure.sum())

    def _check_outputs(self, points: IntArray, outputs: Array) -> Array:
        """g of each run, once it is known to be a value that g can take."""
        g = self.problem.scale.g(outputs)
        bad = np.isinf(g)
        way_out = "A mean needs finite outputs. Return NaN for a run that failed."
        if self.problem.is_indicator and not bad.any():
            bad = (g != 0) & (g != 1) & ~np.isnan(g)
            way_out = (
                "With no variance or second_moment, g must be 0 or 1. "
                "Give the threshold, as in problem.output.above=3, or add a variance."
            )
        if bad.any():
            row = bad.argmax()
            x = ", ".join(f"{x:g}" for x in self.problem.support[points[row]])
            raise DrstratError(f"The simulator returned {outputs[row]:g} at x = {x}. {way_out}")
        return g

    def _estimate(self, target: _Target, points: IntArray, g: Array) -> Estimate:
        summarize = partial(self._summarize, target, points)
        batch = summarize_with_failures(summarize, g, self.problem.strata[points])
        # If g differs between the runs, a variance of 0 is what the moments say too, and is believed.
        all_alike = bool(np.nanmin(g) == np.nanmax(g))
        return choose_estimate(
            target.name,
            batch,
            is_event=self.problem.is_indicator,
            unvaried=all_alike and batch.variance <= (ROUND_OFF * (batch.value - target.offset)) ** 2,
            predicted_variance=float(target.variances.sum()),
        )

    @property
    def _has_stated_chances(self) -> bool:
        return self.problem.is_indicator and not self.fitted and self.problem.findings.pilot is None

    def _by_stated_chances(self, target: _Target, estimate: Estimate, notes: list[str]) -> Estimate:
        """Strata get few runs where the stated chances are tiny, and those runs alone then rule out next to nothing."""
        low, high = estimate.interval
        reach = (
            estimate.value
            + Z * estimate.standard_error
            + MISJUDGED * (target.offset + float(target.means.sum()))
        )
        if high < FAR_WIDER * reach:
            return estimate
        notes.append(
            f"No run saw the event where {target.name} has its mass. Its interval takes the problem's "
            f"chances to be right within a factor of {MISJUDGED}. By the runs alone it could be up to {high:.2g}."
        )
        return replace(estimate, interval=(low, reach))

    def _summarize(self, target: _Target, points: IntArray, g: Array) -> Batch:
        strata = self.problem.strata[points]
        weights = target.weights[points]
        terms = weights * (g - self._control[points])
        if not self.problem.has_moments and not self.problem.is_indicator and len(g) > 1:
            return self._summarize_uncentered(target, points, g)
        value = target.offset + float(terms.sum())
        # A lone run is measured from the predicted mean.
        centers = np.where(self.runs > 1, stratum_means(terms, strata, self.runs), target.means)
        predicted = target.variances if self.problem.knows_scale else None
        scatter = measure_scatter(terms - centers[strata], strata, self.runs, predicted=predicted)
        # A jump that the control variate follows adds no error.
        unexplained = (
            g if self.problem.control is None or self.problem.is_indicator else g - self._control[points]
        )
        return summarize_runs(value, unexplained, weights, scatter, event_weight=target.event_weight)

    def _summarize_uncentered(self, target: _Target, points: IntArray, g: Array) -> Batch:
        """With no pilot, nothing gives a center beforehand. Each run is measured from the mean c of the others.

        That is independent of its own weight w, so Σ w (g − c) + Σ E[w] c is unbiased, and free of the origin.
        """
        strata = self.problem.strata[points]
        weights = target.weights[points]
        mean = float(g.mean())
        centers = (mean - g) / (len(g) - 1)  # less `mean`, as the terms are
        terms = weights * (g - mean - centers)
        value = mean + float(terms.sum() + (target.masses / self.runs)[strata] @ centers)
        middles = np.where(self.runs > 1, stratum_means(terms, strata, self.runs), 0.0)
        scatter = measure_scatter(terms - middles[strata], strata, self.runs)
        return summarize_runs(value, g, weights, scatter, event_weight=target.event_weight)

    def _contradiction(self, strata: IntArray, g: Array, estimates: list[Estimate]) -> list[str]:
        """Say so if the runs refute the moments on which the allocation and the errors lean."""
        from scipy.special import bdtr, ndtri

        advice = (
            "The estimates are still unbiased, but the allocation and the worst case rest on that E[g | x], "
            "and the intervals may be too narrow. Correct it from these runs."
        )
        level = FALSE_ALARMS / 4  # two tests, of two sides each
        if self.problem.is_indicator:
            n = self.runs
            seen = np.bincount(strata, g, len(n))
            chance = np.clip(self._form.stratum_sums(self._chances * self.problem.mean), 0, 1)
            tails = np.minimum(bdtr(seen, n, chance), bdtr(n - seen, n, 1 - chance))
            k = tails.argmin()
            if tails[k] < level / len(n):
                return [
                    f"Stratum {self.problem.stratum_names[k]} saw {seen[k]:.0f} exceedances in {n[k]} runs, "
                    f"where the problem's E[g | x] predicts {n[k] * chance[k]:.2g}. {advice}"
                ]
        for target, estimate in zip(self._targets, estimates, strict=True):
            predicted = target.offset + target.means.sum()
            rounding = LEAST_DISCREPANCY * np.ptp(self.problem.mean) + ROUND_OFF_OF_RUNS * abs(predicted)
            error = max(estimate.standard_error, np.sqrt(target.variances.sum()), rounding)
            if abs(estimate.value - predicted) > -ndtri(level / len(estimates)) * error:
                found, predicted = self.problem.scale.shown([estimate.value, predicted])
                return [
                    f"The runs give {found:.4g} for {target.name}, "
                    f"where the problem's E[g | x] predicts {predicted:.4g}. {advice}"
                ]
        return []

    def _unseen(self, strata: IntArray, g: Array) -> list[str]:
        """Say where the interval rests on the problem's moments rather than on runs."""
        if self.problem.is_indicator:
            blind = np.bincount(strata, g, len(self.runs)) == 0
            what = "saw no exceedance"
            if blind.all():
                return ["No run saw an exceedance. The upper end of each interval is all that is known."]
        else:
            blind = self.runs == 1
            what = "had a single run"
            if np.ptp(g) == 0:
                value = self.problem.scale.shown(g[0])
                return [
                    f"Every run gave {value:g}, so the runs cannot tell how large a rare exception may be."
                ]
        if self.fitted or not blind.any():
            return []
        mass = max(target.masses[blind].sum() for target in self._targets)
        return [
            f"{blind.sum()} of {len(blind)} strata, with up to {100 * mass:.3g}% of an input model's mass, "
            f"{what}. There the errors rest on the problem's E[g | x], not on the runs."
        ]
