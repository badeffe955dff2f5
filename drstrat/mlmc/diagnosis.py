"""What a user should know about the levels, judged from their samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.estimation.jumps import agreement_note, jumps_of_terms
from drstrat.mlmc.estimators import VarianceModel
from drstrat.mlmc.terms import Term
from inner_solvers.arrays import Array

WEAK_CORRELATION = 0.5  # below it, the difference of two like levels varies more than either
ENOUGH_PAIRS = 50  # to compare fourth moments
WASTE = 2.0  # a smaller ratio of costs may be the samples' noise


def level_notes(terms: Sequence[Term], model: VarianceModel, statistic: str, run_costs: Array) -> list[str]:
    notes = [
        f"Level {level} does not help: a run of it costs {cost:.4g}, and one of the finest {run_costs[-1]:.4g}. "
        "Leave it out."
        for level, cost in enumerate(run_costs[:-1], 1)
        if cost >= run_costs[-1]
    ]
    seen = jumps_of_terms(terms)
    for level, term in enumerate(terms[1:], 1):
        sign = np.sign(term.mean_weights[0] * term.mean_weights[1])
        if seen[level].always_agrees:
            notes.append(agreement_note(level, level + 1, term))
        elif sign * term.correlation < WEAK_CORRELATION:
            notes.append(
                f"Level {level} does not help level {level + 1}: their correlation is {term.correlation:.2f}. "
                "Check that they share their random inputs, or leave the poorer one out."
            )
    notes = notes or _wasteful_start(terms, model, statistic, run_costs)
    if any(term.is_negative for term in terms):
        negative = ", ".join(str(level) for level, term in enumerate(terms, 1) if term.is_negative)
        notes.append(
            f"The unbiased estimate of the variance's own variance was negative in term {negative}, "
            "so the plain sample moments stand in for it."
        )
    return notes


def term_costs(run_costs: Array) -> Array:
    """A sample of a term runs its own level and the one below."""
    return run_costs + np.append(0, run_costs[:-1])


def _wasteful_start(
    terms: Sequence[Term], model: VarianceModel, statistic: str, run_costs: Array
) -> list[str]:
    """The cost of a target is (Σ √(V C))² / ε², so compare the first terms with their top level alone."""
    p, q = model.slopes(statistic)
    deviations = np.array([term.influence(p, q).std() for term in terms])
    efforts = np.cumsum(deviations * np.sqrt(term_costs(run_costs)))
    for top in range(len(terms) - 1, 0, -1):
        term = terms[top]
        alone = replace(term, coarse=np.zeros(len(term)))
        cost_alone = alone.influence(p, q).var() * run_costs[top]
        if len(term) >= ENOUGH_PAIRS and cost_alone > 0 and efforts[top] ** 2 > WASTE * cost_alone:
            return [
                f"The levels below level {top + 1} do not help: they save less than they cost. "
                "Leave them out, or try backend.weights=true."
            ]
    return []
