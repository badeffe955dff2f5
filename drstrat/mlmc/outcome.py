"""What a multilevel estimate reports: its statistics, its notes and a row for each level."""

import math
from collections.abc import Sequence
from dataclasses import replace

from drstrat.estimates import SHORT_PILOT, STOPPING_ALLOWANCE, Estimate
from drstrat.estimation.jumps import has_varied
from drstrat.helpers.notes import Kind, Note
from drstrat.helpers.units import times_unit
from drstrat.mlmc.diagnosis import level_notes, term_costs
from drstrat.mlmc.estimators import VarianceModel, estimates, sizes
from drstrat.mlmc.findings import Level, Levels
from drstrat.mlmc.rounds import Allocator, Round
from drstrat.mlmc.samples import NoEstimate, Samples
from drstrat.mlmc.sizes import is_held, power_of
from drstrat.mlmc.terms import FEWEST_PAIRS, Term
from drstrat.problems.multilevel import STATISTICS
from drstrat.result import FailedRuns, Finding, Outcome

NEAR_ENOUGH = 1e-3  # a variance within this share of its target has reached it


def outcome(allocator: Allocator, samples: Samples, last: Round) -> Outcome:
    """What the samples estimate. `last` is the decision that was taken on them."""
    if sizes(samples.terms).min() < FEWEST_PAIRS:
        raise NoEstimate(samples.describe_failures(), samples.cost)
    problem = samples.problem
    aim = allocator.aim(last, samples)
    terms, model = allocator.fit(samples, aim, None)
    model = replace(model, sigma_covariance=last.sigma_covariance)
    rounds = samples.rounds
    cause = last.cause
    found = estimates(terms, model)
    chose_the_pilot = aim.variance and not (allocator.is_planned or allocator.as_released)
    if rounds or chose_the_pilot:
        allowance = stopping_allowance(allocator.pilot.min()) if aim.variance else STOPPING_ALLOWANCE
        found = [_widen(each, allowance) for each in found]
    error = found[STATISTICS.index(aim.statistic)].standard_error
    cost = samples.cost
    notes = _unheld_variance_notes(found[STATISTICS.index("variance")], samples.unit)
    found = [each.times(samples.unit, power_of(each.name)) for each in found]
    of_variance = found[STATISTICS.index("variance")]
    shown = found[STATISTICS.index(aim.statistic)].standard_error
    findings: list[Finding] = []
    if failed := int(samples.failed_runs.sum()):
        notes.append(samples.failure_note())
        findings.append(FailedRuns(failed_runs=failed))
    accuracy = f"the estimate of the {aim.statistic} has standard error {shown:.3g}"
    if is_held(shown * shown):
        accuracy = (
            f"the estimate of the {aim.statistic} has variance {shown**2:.3g} (standard error {shown:.3g})"
        )
    budget_is_left = cost < aim.budget - term_costs(problem.costs).sum()
    if aim.variance and error**2 > aim.variance * (1 + NEAR_ENOUGH):
        notes.append(f"{cause}: {accuracy}, {error**2 / aim.variance:.3g} times the target.")
    elif not aim.variance and error and budget_is_left:
        notes.append(f"{cause}, at a cost of {cost:.4g} out of {aim.budget:.4g}: {accuracy}.")
    if of_variance.value < 0:
        notes.append(
            f"The estimate of the variance is negative ({of_variance.value:.3g}, with standard error "
            f"{of_variance.standard_error:.3g}), so sigma is given as 0. Ask for more accuracy in the variance."
        )
    levels = Levels(
        target=aim.statistic,
        target_variance=last.variance or None,
        achieved_variance=shown * shown,
        rounds=rounds,
        weighted=allocator.settings.weights and len(terms) > 1,
        levels=_levels(samples, terms, model, aim.statistic),
        planned=last.ideal.tolist(),
        alpha=problem.alpha,
        finest_cost=float(problem.costs[-1]),
        wild_limit=samples.limit,
    )
    if has_varied(terms):
        notes += level_notes(terms, model, aim.statistic, problem.costs)
        notes += samples.categories.notes(samples.met[-1])
    elif allocator.in_search:
        notes.append("No output varied, so the search takes the estimate as exact.")
    else:
        found = [_unbounded(each) for each in found]
        levels = replace(levels, achieved_variance=math.inf)
        notes.append(_describe_no_variation(terms))
    return Outcome(estimates=found, cost=cost, notes=notes, findings=[levels, *findings])


def stopping_allowance(pilot: float) -> float:
    """The factor on the intervals of samples that went on from `pilot` until they met a target variance."""
    return max(STOPPING_ALLOWANCE, 1 + SHORT_PILOT / float(pilot))


def _levels(samples: Samples, terms: Sequence[Term], model: VarianceModel, target: str) -> list[Level]:
    problem = samples.problem
    runs = samples.runs
    variances = model.by_term(target, sizes(terms))
    return [
        Level(
            level=problem.first_level + j,
            samples=int(samples.held[j]),
            runs=int(runs[j]),
            cost=float(runs[j] * problem.costs[j]),
            variance=times_unit(float(variances[j]), samples.unit, 2 * power_of(target)),
            variance_share=float(variances[j] / (variances.sum() or 1.0)),
            correlation=term.correlation if j else None,
            mean_weight=term.mean_weights[0],
            variance_weight=term.variance_weights[0],
        )
        for j, term in enumerate(terms)
    ]


def _unheld_variance_notes(variance: Estimate, unit: float) -> list[str]:
    if unit == 1 or variance.value <= 0 or is_held(times_unit(variance.value, unit, 2)):
        return []
    return ["The variance lies beyond the range of a float64. Read sigma, whose square it is."]


def _unbounded(estimate: Estimate) -> Estimate:
    """Runs that never varied give no scale for an exception."""
    lower = 0.0 if estimate.name in ("variance", "sigma") else -math.inf
    return replace(estimate, standard_error=math.inf, interval=(lower, math.inf))


def _describe_no_variation(terms: Sequence[Term]) -> Note:
    return Note(
        f"No output varied. Exceptions may be as common as 3 in {max(map(len, terms)):,} runs, and nothing shows "
        "their size, so the intervals are unbounded. To look further, give a larger budget or backend.pilot.",
        Kind.WARNING,
    )


def _widen(estimate: Estimate, factor: float) -> Estimate:
    lower, upper = (estimate.value + factor * (end - estimate.value) for end in estimate.interval)
    return replace(estimate, interval=(max(lower, 0.0) if estimate.name == "sigma" else lower, upper))
