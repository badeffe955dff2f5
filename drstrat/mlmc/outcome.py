"""What a multilevel estimate reports: its statistics, its notes and a row for each level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.estimates import STOPPING_ALLOWANCE, Estimate
from drstrat.mlmc.allocation import Aim
from drstrat.mlmc.diagnosis import level_notes, term_costs
from drstrat.mlmc.estimators import VarianceModel, estimates, sizes
from drstrat.mlmc.findings import Level, Levels
from drstrat.mlmc.terms import LARGEST_OUTPUT, Term
from drstrat.problems.multilevel import STATISTICS, MultilevelProblem
from drstrat.result import Outcome
from inner_solvers.arrays import Array

NEAR_ENOUGH = 1e-3  # a variance within this share of its target has reached it


def outcome(
    problem: MultilevelProblem,
    aim: Aim,
    terms: list[Term],
    model: VarianceModel,
    held: Array,
    rounds: int,
    cause: str,
    *,
    weighted: bool,
    planned: Array,
) -> Outcome:
    """`held` samples of each term were drawn in `rounds`. `cause` is why sampling stopped, if it fell short."""
    found = [_allow_for_stopping(each) if rounds else each for each in estimates(terms, model)]
    error = found[STATISTICS.index(aim.statistic)].standard_error
    cost = float(held @ term_costs(problem.costs))
    of_variance = found[STATISTICS.index("variance")]
    notes = []
    if sum(map(len, terms)) < held.sum():
        notes.append(
            f"{describe_failures(terms, held, problem)}. They are left out, which biases the estimates "
            "unless they fail at random."
        )
    accuracy = f"the estimate of the {aim.statistic} has variance {error**2:.3g} (standard error {error:.3g})"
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
        target_variance=aim.variance or None,
        achieved_variance=error**2,
        rounds=rounds,
        weighted=weighted and len(terms) > 1,
        levels=_levels(problem, terms, model, held, aim.statistic),
        planned=planned.tolist(),
        alpha=problem.alpha,
        finest_cost=float(problem.costs[-1]),
    )
    notes += level_notes(terms, model, aim.statistic, problem.costs)
    return Outcome(estimates=found, cost=cost, notes=notes, findings=[levels])


def _levels(
    problem: MultilevelProblem, terms: Sequence[Term], model: VarianceModel, held: Array, target: str
) -> list[Level]:
    runs = held + np.append(held[1:], 0)
    variances = model.by_term(target, sizes(terms))
    return [
        Level(
            level=problem.first_level + j,
            samples=int(held[j]),
            runs=int(runs[j]),
            cost=float(runs[j] * problem.costs[j]),
            variance=float(variances[j]),
            correlation=term.correlation if j else None,
            mean_weight=term.mean_weights[0],
            variance_weight=term.variance_weights[0],
        )
        for j, term in enumerate(terms)
    ]


def _allow_for_stopping(estimate: Estimate) -> Estimate:
    lower, upper = (estimate.value + STOPPING_ALLOWANCE * (end - estimate.value) for end in estimate.interval)
    return replace(estimate, interval=(max(lower, 0.0) if estimate.name == "sigma" else lower, upper))


def describe_failures(terms: Sequence[Term], held: Array, problem: MultilevelProblem) -> str:
    places = []
    for level, (term, drawn) in enumerate(zip(terms, held, strict=True), problem.first_level):
        if len(term) < drawn:
            partner = f" with level {level - 1}" if level > problem.first_level else ""
            places.append(f"{drawn - len(term):,.0f} of the {drawn:,.0f} samples of level {level}{partner}")
    return f"An output was NaN, infinite or beyond {LARGEST_OUTPUT:g} in {', and '.join(places)}"
