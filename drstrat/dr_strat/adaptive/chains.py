"""The pilot of a study with levels, and the chain of levels that all its runs so far show to be worth their cost."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH, batch_sizes
from drstrat.errors import DrstratError
from drstrat.estimation.quantities.base import Quantity
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.estimation.terms import Term, cheapest_chain, telescope
from drstrat.helpers.units import unit_for
from inner_solvers.arrays import Array

PILOT_OF_ALL = 0.75  # of the pilot's cost, on samples of every level. The cheaper levels share the rest.
MOST_PILOT = 300  # samples of those cheaper levels
MANY_SAMPLES = 50  # whose squares are steady enough to go by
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


def round_sizes(
    budget: int, inputs: int, count: int | None, costs: Array, pilot: int, before: int
) -> list[int]:
    """A pilot of about so many samples of every level, and then rounds that can each pay for a few of every term."""
    least = int(np.ceil(LEAST_BATCH * costs.sum()))
    first = 0 if before else max(min(int(np.ceil(pilot * costs.sum() / PILOT_OF_ALL)), budget // 3), least)
    if budget - first < 2 * costs.sum():  # which pays for one sample of each term of any chain
        raise DrstratError(
            f"With these levels, {'a top-up' if before else 'a study'} costs at least as much as "
            f"{first + int(np.ceil(2 * costs.sum()))} runs of the finest, and the budget pays for {budget}. "
            "Raise the budget, or give fewer levels."
        )
    sizes = batch_sizes(budget - first, inputs, count and count - (first > 0), before)
    while len(sizes) > 1 and min(sizes) < least:
        sizes = batch_sizes(budget - first, inputs, len(sizes) - 1, before)
    return [first, *sizes] if first else sizes


def best_chain(sample: Sample, costs: Array, quantities: Sequence[Quantity], size: float) -> list[Term]:
    """The terms of the chain that is cheapest for the quantity which gains least from it."""
    count = len(costs)
    variances = np.full((count, count), np.inf)
    variances[-1, -1] = 1.0
    usable = usable_levels(sample, count)
    for fine, coarse in combinations(usable[::-1], 2):  # those of the finest come first
        _, outputs = finished_samples(sample, (fine, coarse))
        if outputs.shape[1] < LEAST_BATCH:
            continue
        each = [_ratios(*outputs[:, :, place], one) for place, one in enumerate(quantities)]
        of_coarse, of_difference = np.max(each, axis=0)
        if fine == count:
            variances[coarse - 1, coarse - 1] = of_coarse
        # A term that is never drawn cannot clear its name, so one of few samples has the benefit of the doubt.
        hope = np.exp(-1 / np.sqrt(outputs.shape[1]))
        if np.isfinite(of_fine := variances[fine - 1, fine - 1]):
            variances[fine - 1, coarse - 1] = hope * of_difference * of_fine
    return telescope(cheapest_chain(variances, costs))


def usable_levels(sample: Sample, count: int) -> list[int]:
    """A failed run takes its forecast, so a level that fails where finer ones finish would bring a needless bias."""

    def fails_more(level: int, finer: int) -> bool:
        own, other = np.isnan(shared_samples(sample, (level, finer))[1]).any(axis=2)
        surplus = own.sum() - other.sum()
        return bool(surplus > max(MORE_FAILURES * len(own), np.sqrt((own != other).sum())))

    levels = range(1, count + 1)
    if sample.is_finished.all():
        return list(levels)
    return [level for level in levels if not any(fails_more(level, finer) for finer in levels[level:])]


def _ratios(fine: Array, coarse: Array, quantity: Quantity) -> tuple[float, float]:
    """The variances of the coarse level's g and of the difference, over the fine level's on the same inputs.

    Two levels disagree on an event about as often as their difference is large, so its variance falls only as the
    root. A constant difference counts there too.
    """
    output, unit = quantity.output, unit_for(fine, coarse, power=4 * (quantity.output.wohler or 1))
    fine, coarse = fine / unit, coarse / unit
    if output.is_mean:
        fine, coarse = output(fine), output(coarse)
    terms = np.array([fine, coarse, fine - coarse])
    is_many = len(fine) >= MANY_SAMPLES
    centers = terms.mean(axis=1) if is_many else np.median(terms, axis=1)
    centers[2] *= output.is_mean
    sizes = np.abs(terms - centers[:, None])
    # A few samples' squares would be ruled by the largest. Their roots scale alike, and are far steadier.
    variances = np.mean(sizes**2, axis=1) if is_many else np.sqrt(sizes).mean(axis=1) ** 4
    if not variances[0]:  # nothing shows yet, so the levels are tried unless they differ
        return 1.0, float(variances[2] > 0)
    of_coarse, of_difference = variances[1:] / variances[0]
    return (of_coarse, of_difference) if output.is_mean else (1.0, min(np.sqrt(of_difference), 2.0))
