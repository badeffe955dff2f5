"""How many samples each term needs: the least cost for a variance, or the least variance for a cost."""

import math
from dataclasses import dataclass

import numpy as np

from drstrat.mlmc.estimators import VarianceModel
from drstrat.sampling.allocation import NEARLY_WHOLE
from inner_solvers.arrays import Array

ALLOCATIONS = ("numerical", "analytic")
MOST_ITERATIONS = 60
FULL_STEPS = 3  # later ones go half way, since full steps swing where B rules
MOST_SAMPLES = 1e100  # keeps an unreachable target finite, so that it can be refused
# Shares of the cost that are owed to the terms in equal parts, however quiet their samples look.
GUARD = 0.2
EARLY_GUARD = 0.5  # until a term has
WELL_SAMPLED = 300  # samples, which show an event of chance 1% nineteen times in twenty
TOLERANCE = 1e-4  # of the samples; at the optimum, the cost is flat in them


@dataclass(frozen=True)
class Aim:
    """Reach `variance` for `statistic`, unless that takes more than `budget`."""

    statistic: str
    variance: float = 0.0
    budget: float = math.inf


def optimal_counts(model: VarianceModel, aim: Aim, costs: Array, held: Array, *, numerical: bool) -> Array:
    """Real numbers of samples, none below those already `held`.

    Analytic: N ∝ √(Ṽ / C), with Ṽ = N · (the term's variance) frozen at `held`.
    Numerical: iterate the exact optimality condition, N² C ∝ V + B (2N − 1) / (N − 1)², from there.
    The problem is convex, so that fixed point is its minimum.
    """
    first, second = model.orders(aim.statistic, held)
    frozen = first + second / (held - 1)
    counts = _scale_to_aim(np.sqrt(frozen / costs), frozen, aim, costs, held)
    if not numerical or not second.any():
        return counts
    for iteration in range(MOST_ITERATIONS):
        first, second = model.orders(aim.statistic, counts)
        shape = np.sqrt((first + second * (2 * counts - 1) / (counts - 1) ** 2) / costs)
        better = _scale_to_aim(shape, first + second / (counts - 1), aim, costs, held)
        if np.abs(better / counts - 1).max() < TOLERANCE:
            break
        counts = better if iteration < FULL_STEPS else np.sqrt(better * counts)
    return better


def guarded_counts(model: VarianceModel, aim: Aim, costs: Array, held: Array, *, numerical: bool) -> Array:
    """`optimal_counts`, but no term is starved: only more samples can show that a quiet one hides a jump."""
    counts = optimal_counts(model, aim, costs, held, numerical=numerical)
    equal_parts = (counts @ costs) / (len(costs) * costs)
    owed = np.maximum(GUARD * equal_parts, np.minimum(EARLY_GUARD * equal_parts, WELL_SAMPLED))
    floors = np.maximum(held, np.floor(owed))
    if np.all(counts >= floors) or floors @ costs > aim.budget:
        return counts
    return optimal_counts(model, aim, costs, floors, numerical=numerical)


def whole_counts(counts: Array, costs: Array, held: Array, budget: float) -> Array:
    """Rounded up if the budget allows. Otherwise down, and then up where the change covers it."""
    whole = np.ceil(counts - NEARLY_WHOLE)
    if whole @ costs <= budget:
        return whole
    whole = np.maximum(np.floor(counts - NEARLY_WHOLE), held)
    for term in np.argsort(-costs):
        more = whole + (np.arange(len(costs)) == term)
        if whole[term] < counts[term] and more @ costs <= budget:
            whole = more
    return whole if whole @ costs <= budget else held


def next_counts(wanted: Array, held: Array, growth: float) -> Array:
    """A step towards `wanted`: the term furthest behind grows by `growth`, and the others keep in proportion.

    So dear runs wait until the cheap ones have shown how many are needed.
    """
    share = min(1.0, float(np.min(growth * held / wanted)))
    return np.maximum(held, np.ceil(share * wanted - NEARLY_WHOLE))


def _scale_to_aim(shape: Array, variances: Array, aim: Aim, costs: Array, held: Array) -> Array:
    """max(held, t · shape), with the least t that reaches the variance or uses up the budget."""
    live = shape > 0
    if not live.any():
        return held
    # Terms leave their floors one by one as t grows. Between two such points, t has a closed form.
    order = np.flatnonzero(live)[np.argsort(held[live] / shape[live])].tolist()
    # Plain floats are quicker than arrays for so few terms.
    shapes, floors, spreads, prices = (each.tolist() for each in (shape, held, variances, costs))
    cost_left = aim.budget - float(held @ costs)
    variance_per_t = 0.0  # the terms above their floors add this / t to the variance,
    cost_per_t = 0.0  # and this · t to the cost
    for place, term in enumerate(order):
        rest = order[place + 1 :]
        variance_left = aim.variance - sum(spreads[other] / floors[other] for other in rest)
        cost_left += floors[term] * prices[term]
        variance_per_t += spreads[term] / shapes[term]
        cost_per_t += shapes[term] * prices[term]
        t_for_variance = variance_per_t / variance_left if variance_left > 0 else math.inf
        t = min(t_for_variance, cost_left / cost_per_t)
        if not rest or t <= floors[rest[0]] / shapes[rest[0]]:
            break
    return np.maximum(held, min(t, MOST_SAMPLES / max(shapes)) * shape)
