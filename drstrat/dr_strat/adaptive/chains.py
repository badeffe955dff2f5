"""The pilot of a study with levels, and the chain of levels that all its runs so far show to be worth their cost."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH, Turn, batch_sizes, in_turn
from drstrat.errors import DrstratError
from drstrat.estimation.quantities.base import Quantity
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.estimation.terms import Term, cheapest_chain, telescope
from drstrat.helpers.units import unit_for
from drstrat.problems.output import Output
from drstrat.regression.halving import cells_of
from inner_solvers.arrays import Array

PILOT_OF_ALL = 0.75  # of the pilot's cost, on samples of every level. The cheaper levels share the rest.
MOST_PILOT = 300  # samples of those cheaper levels
MOST_COMPARED = 500  # samples of two levels
# The log of a variance from n effective samples errs by about 1.5 / √n.
DOUBT = 3.0  # two such errors
CAUTION = 0.75  # on a difference's, since a level that is wrongly used loses more than one wrongly left out
SKIPPING = 1.5  # times the sum of two steps' variances: between 1 for independent steps and 2 for equal ones
MORE_FAILURES = 0.1  # of its runs. A level that fails so much more often than a finer one is left out.


def levels_of(batch: DrawnBatch) -> tuple[int, ...]:
    return tuple(batch.runs.tags["level"].reshape(batch.level_count, -1)[:, 0].tolist())


def shared_samples(sample: Sample, levels: Sequence[int]) -> tuple[Array, Array]:
    """The inputs of every sample that ran all these levels, and its outputs, (levels, samples, quantities)."""
    inputs, outputs, start = [], [], 0
    for batch in sample.batches:
        own, count = levels_of(batch), len(batch.runs) // batch.level_count
        if set(levels) <= set(own):
            by_level = sample.outputs[start : start + len(batch.runs)].reshape(len(own), count, -1)
            inputs.append(batch.runs.inputs[:count])
            outputs.append(by_level[[own.index(level) for level in levels]])
        start += len(batch.runs)
    return np.vstack(inputs), np.concatenate(outputs, axis=1)


def finished_samples(sample: Sample, levels: Sequence[int]) -> tuple[Array, Array]:
    """Those of `shared_samples` in which no run failed."""
    inputs, outputs = shared_samples(sample, levels)
    is_finished = ~np.isnan(outputs).any(axis=(0, 2))
    return inputs[is_finished], outputs[:, is_finished]


def pilot_terms(size: float, costs: Array) -> list[tuple[Term, int]]:
    """Samples of every level, then of all but the dearest, and so on. They only train."""
    by_cost = (np.argsort(costs, kind="stable") + 1).tolist()
    groups = [sorted(by_cost[:count]) for count in range(len(costs), 0, -1)]
    every, *cheaper = (Term(tuple(each), (*[0.0] * (len(each) - 1), 1.0)) for each in groups)
    each_has = min((1 - PILOT_OF_ALL) * size, size - LEAST_BATCH * costs.sum()) / len(cheaper)
    counts = [min(int(each_has / term.cost(costs)), MOST_PILOT) for term in cheaper]
    kept = [(term, count) for term, count in zip(cheaper, counts, strict=True) if count >= LEAST_BATCH]
    left = size - sum(count * term.cost(costs) for term, count in kept)
    return [(every, max(int(left / costs.sum()), LEAST_BATCH)), *kept]


def round_turns(
    budget: int, inputs: int, count: int | None, costs: Array, pilot: int, before: int
) -> list[Turn]:
    """A pilot that costs as much as so many samples of every level, and rounds that pay for a few of every term."""
    least = int(np.ceil(LEAST_BATCH * costs.sum()))
    first = 0 if before else max(min(int(np.ceil(pilot * costs.sum())), budget // 3), least)
    if budget - first < 2 * costs.sum():  # which pays for one sample of each term of any chain
        raise DrstratError(
            f"With these levels, {'a top-up' if before else 'a study'} costs at least as much as "
            f"{first + int(np.ceil(2 * costs.sum()))} runs of the finest, and the budget pays for {budget}. "
            "Raise the budget, or give fewer levels."
        )
    sizes = batch_sizes(budget - first, inputs, count and count - (first > 0), before)
    while len(sizes) > 1 and min(sizes) < least:
        sizes = batch_sizes(budget - first, inputs, len(sizes) - 1, before)
    return in_turn([first, *sizes] if first else sizes)


def best_chain(sample: Sample, costs: Array, quantities: Sequence[Quantity], size: float) -> list[Term]:
    """The terms of the chain that is cheapest for the quantity which gains least from it.

    The least of many noisy variances is mostly luck. So the levels are taken to vary alike, and a term that skips
    some to vary as the steps that it spans do together, unless the samples show otherwise.
    """
    count, usable = len(costs), usable_levels(sample, len(costs))
    variances = np.full((count + 1, count + 1), np.inf)  # by the levels' numbers
    variances[count, count] = 1.0
    pairs = sorted(combinations(usable[::-1], 2), key=lambda pair: pair[0] - pair[1])
    seen = {pair: found for pair in pairs if (found := _compared(sample, pair, quantities))}
    for (fine, coarse), (of_coarse, _, samples) in seen.items():  # each level goes by its nearest finer one
        if variances[coarse, coarse] == np.inf and variances[fine, fine] < np.inf:
            is_alike = 1 / _doubt(samples) < of_coarse < _doubt(samples)
            variances[coarse, coarse] = variances[fine, fine] * (1.0 if is_alike else of_coarse)
    for (fine, coarse), (_, of_difference, samples) in seen.items():
        if not np.isfinite(variances[fine, fine]):
            continue
        own = of_difference * variances[fine, fine] * np.exp(CAUTION / np.sqrt(samples))
        ways = {at: variances[fine, at] + variances[at, coarse] for at in range(coarse + 1, fine)}
        ways = {
            at: each
            for at, each in ways.items()
            if each < np.inf and not _is_detour(sample, fine, at, coarse)
        }
        variances[fine, coarse] = max(SKIPPING * min(ways.values()), own / _doubt(samples)) if ways else own
    return telescope(cheapest_chain(variances[1:, 1:], costs))


def usable_levels(sample: Sample, count: int) -> list[int]:
    """A failed run takes its forecast, so a level that fails where finer ones finish would bring a needless bias."""

    def fails_more(level: int, finer: int) -> bool:
        own, other = np.isnan(shared_samples(sample, (level, finer))[1].sum(axis=2))
        surplus = own.sum() - other.sum()
        return bool(surplus > max(MORE_FAILURES * len(own), np.sqrt((own != other).sum())))

    levels = range(1, count + 1)
    if sample.is_finished.all():
        return list(levels)
    return [level for level in levels if not any(fails_more(level, finer) for finer in levels[level:])]


def _doubt(samples: float) -> float:
    """The factor by which a variance from so many samples may be wrong."""
    return math.exp(DOUBT / math.sqrt(samples))


def _is_detour(sample: Sample, fine: int, between: int, coarse: int) -> bool:
    """Whether the level `between` lies clearly further from the other two than they do from each other."""
    _, outputs = finished_samples(sample, (fine, between, coarse))
    if outputs.shape[1] < LEAST_BATCH:
        return True
    steps = np.diff(outputs / unit_for(outputs), axis=0)
    steps -= np.median(steps, axis=1, keepdims=True)
    direct, stepwise = np.abs(steps.sum(axis=0)).sum(axis=0), np.linalg.norm(steps, axis=0)
    return bool(np.any(direct * math.sqrt(_doubt(_effective(stepwise))) < stepwise.sum(axis=0)))


def _effective(values: Array) -> float:
    """How many equal samples would say as much as these, (samples, quantities), do of the least known quantity."""
    sizes = np.abs(values[:, values.any(axis=0)])
    sizes /= sizes.max(axis=0)
    return float(np.min(sizes.sum(axis=0) ** 2 / np.square(sizes).sum(axis=0), initial=len(values)))


def _compared(
    sample: Sample, pair: tuple[int, int], quantities: Sequence[Quantity]
) -> tuple[float, float, float] | None:
    """The largest `_ratios` of any quantity, and the effective samples that they rest on. None if those are too few."""
    inputs, outputs = finished_samples(sample, pair)
    if len(inputs) < LEAST_BATCH:
        return None
    rows = slice(None, None, math.ceil(len(inputs) / MOST_COMPARED))
    each = [
        _ratios(inputs[rows], outputs[:, rows, place], one.output) for place, one in enumerate(quantities)
    ]
    of_coarse, of_difference = np.max(each, axis=0)
    return of_coarse, of_difference, _effective(outputs[0, rows] - outputs[1, rows])


def _ratios(inputs: Array, outputs: Array, output: Output) -> tuple[float, float]:
    """The variances of the coarse level's g and of the difference, over the fine level's on the same inputs.

    Two levels disagree on an event about as often as their difference is large, so its variance falls only as the
    root. A constant difference counts there too.
    """
    outputs = outputs / unit_for(outputs, power=4 * (output.wohler or 1))
    if output.is_mean:
        fine, coarse = output(outputs)
        of_fine, of_coarse, of_difference = (
            _unexplained(inputs, each) for each in (fine, coarse, fine - coarse)
        )
    else:
        of_fine = of_coarse = float(outputs[0].var())
        of_difference = min(math.sqrt(of_fine * np.mean((outputs[0] - outputs[1]) ** 2)), 2 * of_fine or 1.0)
    if not of_fine:  # nothing shows yet, so the levels are tried unless they differ
        return 1.0, float(of_difference > 0)
    return of_coarse / of_fine, of_difference / of_fine


def _unexplained(inputs: Array, g: Array) -> float:
    """The variance that a forecast from the inputs would leave, but for a factor. One sample would rule the squares."""
    left_out = cells_of(inputs, g).at(inputs[:1]).left_out(Output())
    return min(float(np.abs(g - center).mean()) for center in (left_out.mean, g.mean())) ** 2
