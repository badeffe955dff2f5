"""Branch and bound on a family's parameters, by interval arithmetic on the formula of its weights."""

import time
from collections.abc import Callable

import numpy as np
from scipy import special

from inner_solvers.arrays import TINY, Array, row_blocks
from inner_solvers.families import ALIASES, NamedFamily, ScipyFamily
from inner_solvers.form import VarianceForm
from inner_solvers.parametric import ParametricSet

# An interval is an array whose first axis holds its two ends. A rule takes the support and an interval for
# each parameter. It returns an interval for each log weight, up to a term that all points share.
Rule = Callable[[Array, dict[str, Array]], Array]

WIDENING = 1e-10  # of a log weight, and of 1, for round-off
SUM_WIDENING = 1e-13  # of a sum of weights
OUTWARD = np.array([-1.0, 1.0])[:, None, None]  # the way that each end of an interval widens
LEAST_BATCH, MOST_BATCH = 16, 2048  # boxes split in one round
BATCH_ELEMENTS = 2**19  # boxes times points, so that a round is short beside the deadline
MEMBERS_TRIED = 16  # the middles of a round's highest boxes
MOST_BOXES = 2_000_000  # open at once, which bounds the memory


def _times(a: Array, b: Array) -> Array:
    products = a[:, None] * b[None]
    return np.array([products.min(axis=(0, 1)), products.max(axis=(0, 1))])


def _square(a: Array) -> Array:
    return np.array([np.clip(0.0, *a) ** 2, (a**2).max(axis=0)])


def _standardize(x: Array, box: dict[str, Array]) -> Array:
    return _times(x - box["loc"][::-1], 1 / box["scale"])


def _power_law(x: Array, box: dict[str, Array], shape: Array, power: Array) -> Array:
    """z^(shape − 1) exp(−z^power) for z ≥ 0."""
    z = _standardize(x, box)
    log_z = np.log(np.maximum(z, TINY))
    low, high = _times(shape - 1, log_z) - np.exp(_times(power, log_z))[::-1]
    high = np.where((z[0] <= 0) & (shape[0] < 1), np.inf, high)
    return np.array([np.where(z[0] <= 0, -np.inf, low), np.where(z[1] < 0, -np.inf, high)])


def _fixed(value: float) -> Array:
    return np.full((2, 1, 1), value)


def _rayleigh(x: Array, box: dict[str, Array]) -> Array:
    """z exp(−z²/2) has one peak, at 1."""
    z = np.maximum(_standardize(x, box), 0.0)
    z = np.array([*z, np.clip(1.0, *z)])
    logs = np.log(z) - z**2 / 2
    return np.array([logs[:2].min(axis=0), logs[2]])


def _lognormal(x: Array, box: dict[str, Array]) -> Array:
    """exp(−(log z + s²)² / 2s²), with the square completed."""
    z = _standardize(x, box)
    shifted = np.log(np.maximum(z, TINY)) + box["s"] ** 2
    logs = -_square(_times(shifted, 1 / box["s"]))[::-1] / 2
    return np.where(z <= 0, -np.inf, logs)


def _counts(k: Array, base: Array, natural: Array, middle: Array) -> Array:
    """exp(base + natural · k). Measuring k from near its mean keeps the intervals narrow."""
    is_count = (k >= 0) & (k % 1 == 0)
    return np.where(is_count, base + _times((k - middle)[None], natural), -np.inf)


def _binomial(x: Array, box: dict[str, Array]) -> Array:
    k = x - box["loc"][0]
    n = box["n"][0]
    base = np.where(k <= n, -special.gammaln(k + 1) - special.gammaln(n - k + 1), -np.inf)
    return _counts(k, base, special.logit(box["p"]), n * box["p"][0])


def _poisson(x: Array, box: dict[str, Array]) -> Array:
    k = x - box["loc"][0]
    return _counts(k, -special.gammaln(k + 1), np.log(box["mu"]), box["mu"][0])


def _bivariate_normal(x: Array, box: dict[str, Array]) -> Array:
    """Unit variances and the correlation rho: the second input, then the first given the second."""
    first = x[:, 0] - box["loc_1"][::-1]
    second = x[:, 1] - box["loc_2"][::-1]
    residual = first - _times(box["rho"], second)[::-1]
    return -(_square(second) + _square(residual) / (1 - _square(box["rho"])))[::-1] / 2


RULES: dict[str, Rule] = {
    "bivariate_normal": _bivariate_normal,
    "binom": _binomial,
    "poisson": _poisson,
    "norm": lambda x, box: -_square(_standardize(x, box))[::-1] / 2,
    "lognorm": _lognormal,
    "rayleigh": _rayleigh,
    "expon": lambda x, box: _power_law(x, box, _fixed(1.0), _fixed(1.0)),
    "gamma": lambda x, box: _power_law(x, box, box["a"], _fixed(1.0)),
    "weibull_min": lambda x, box: _power_law(x, box, box["c"], box["c"]),
}


def named_family(members: ParametricSet) -> NamedFamily | None:
    """None unless the family's formula is known here, and its whole-number parameters are held whole."""
    family = members._family
    if type(family) is ScipyFamily:
        same = {name: (name, 1.0) for name in members._names}
        family = NamedFamily(family, ALIASES.get(family.name, family.name), family._x, same)
    if not isinstance(family, NamedFamily) or family.name not in RULES:
        return None
    free = dict(zip(members._names, members._free, strict=True))
    whole = ("n", "loc") if family.name in ("binom", "poisson") else ()
    varies_a_count = any(free[own] for name, (own, _) in family.parameters.items() if name in whole)
    return None if varies_a_count else family


def box_bounds(members: ParametricSet, form: VarianceForm, boxes: Array) -> Array:
    """A bound on V for each of `boxes`: (2, boxes, parameters)."""
    family = named_family(members)
    assert family
    named = {"loc": _fixed(0.0), "scale": _fixed(1.0)} | {
        name: factor * boxes[:, :, [members._names.index(own)]]
        for name, (own, factor) in family.parameters.items()
    }
    with np.errstate(all="ignore"):  # a box with an unbounded weight ends as NaN, and so has no bound
        logs = RULES[family.name](family.points, named)
        logs = logs * (1 + WIDENING * np.sign(logs) * OUTWARD) + WIDENING * OUTWARD
        weights = np.exp(logs - logs[1].max(axis=1, keepdims=True))
        # A point's mass is highest when its own weight is, and all the others are lowest.
        others = weights.sum(axis=2, keepdims=True) * (1 + SUM_WIDENING * OUTWARD) - weights
        masses = np.where(weights == 0, 0.0, weights / (weights + np.maximum(others[::-1], 0.0)))
        sums = form.stratum_sums(_times(form.mean[None, None], masses))
        cuts = form.stratum_sums(form.square_weights * masses[1] ** 2) - _square(sums)[0]
    return np.where(np.isnan(cuts), np.inf, np.maximum(cuts, 0.0)) @ (1 / form.allocation)


def bound_family(
    members: ParametricSet, form: VarianceForm, known: float, gap: float, deadline: float
) -> tuple[float, Array]:
    """A bound on the whole family, and the worst member met."""
    free = members._free
    low, high = members.bounds
    whole = np.unique(np.where(free, 0.0, members._grid), axis=0)
    boxes = np.array([np.where(free, low, whole), np.where(free, high, whole)])

    def bound_each(boxes: Array) -> Array:
        blocks = row_blocks(boxes.shape[1], len(members.center))
        return np.concatenate([box_bounds(members, form, boxes[:, rows]) for rows in blocks])

    bounds = bound_each(boxes)
    closed = known  # the largest bound of a box that is no longer open
    worst = members.center
    batch = max(LEAST_BATCH, min(MOST_BATCH, BATCH_ELEMENTS // len(worst)))
    while True:
        done = bounds <= known * (1 + gap)
        closed = max(closed, bounds[done].max(initial=0.0))
        boxes, bounds = boxes[:, ~done], bounds[~done]
        if not 0 < len(bounds) <= MOST_BOXES or time.monotonic() > deadline:
            return float(bounds.max(initial=closed)), worst
        split = np.zeros(len(bounds), dtype=bool)
        split[np.argpartition(-bounds, min(batch, len(bounds)) - 1)[:batch]] = True
        middles = boxes[:, split].mean(axis=0)
        pmfs = members.members(middles[np.argsort(-bounds[split])[:MEMBERS_TRIED]])
        values = form.value(pmfs)
        if values.max() > known:
            known = float(values.max())
            worst = pmfs[values.argmax()]
        halves = _halve(boxes[:, split], np.where(free, high - low, 1.0))
        half_bounds = np.minimum(bound_each(halves), np.tile(bounds[split], 2))
        boxes = np.concatenate([boxes[:, ~split], halves], axis=1)
        bounds = np.concatenate([bounds[~split], half_bounds])


def _halve(boxes: Array, spans: Array) -> Array:
    """The lower halves and then the upper ones, across each box's widest side as a share of `spans`."""
    rows = np.arange(boxes.shape[1])
    widest = ((boxes[1] - boxes[0]) / spans).argmax(axis=1)
    lower, upper = boxes.copy(), boxes.copy()
    lower[1, rows, widest] = upper[0, rows, widest] = boxes.mean(axis=0)[rows, widest]
    return np.concatenate([lower, upper], axis=1)
