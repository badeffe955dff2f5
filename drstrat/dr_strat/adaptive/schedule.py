"""How a budget is cut into batches. No output has a say in it."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from drstrat.memory import Conditions

LEAST_BATCH = 4
LEAST_BUDGET = 3 * LEAST_BATCH  # the first batch takes at most a third
FIRST_BATCH = 30
FIRST_PER_INPUT = 5
FIRST_SHARE = 0.02  # of a large budget
BATCHES_PER_DOUBLING = 2.0  # of the budget over the first batch
MOST_BATCHES = 12  # by default; each costs a fit and a min-max

# See docs/methods/few-runs.md for those below.
LEARNING_SHARE = 0.7  # of a small budget, if the simulator is deterministic
MOST_LEARNING, MOST_LEARNING_PER_INPUT = 150, 10
FIRST_LEARNING, FIRST_LEARNING_PER_INPUT = 12, 2
LEARNING_GROWTH = 0.1  # each batch that only learns adds this share to the runs so far
CORRECTIONS = 3  # of a given number of batches, one in so many counts

OPEN_FIRST, OPEN_FIRST_PER_INPUT = 8, 2
OPEN_GROWTH = 0.2  # so a study overshoots the runs that its precision needs by a tenth, on average
OPEN_HORIZON, OPEN_HORIZON_PER_INPUT = 30, 5  # the budget that its learning is suited to

LEAST_ROUNDS = 6  # batches to learn from: no more workers are planned for than the budget over this
LAG = 1.25  # the runs for each worker that keep them busy while a batch's slow runs end
LONG_BATCH = 10  # runs for each worker, with which the wait at its end is too short to matter


class Turn(NamedTuple):
    """One batch of a schedule."""

    size: int
    only_learns: bool = False  # its runs go where they teach most, and get no weight
    overlaps: bool = False  # the next is chosen before this one's outputs are known


def in_turn(sizes: Sequence[int]) -> list[Turn]:
    return list(map(Turn, sizes))


def schedule(
    budget: int,
    inputs: int,
    count: int | None,
    before: int,
    *,
    conditions: Conditions,
    learns_first: bool,
    may_overlap: bool,
) -> list[Turn]:
    """The batches of a stage that follows `before` runs. `count` is their number, if the user gave one."""
    workers = max(min(conditions.workers, budget // LEAST_ROUNDS), 1)
    is_open_ended = conditions.is_open_ended and count is None
    learning = []
    if learns_first:
        horizon = max(OPEN_HORIZON, OPEN_HORIZON_PER_INPUT * inputs) if is_open_ended else budget
        steps = count and count - max(count // CORRECTIONS, 1)
        learning = learning_sizes(min(horizon, budget), inputs, steps, before, workers)
    overlaps = workers > 1 and may_overlap
    exploring = []
    if overlaps and not (before or learning or is_open_ended or count):
        exploring = _two_first(batch_sizes(budget, inputs, None)[0], workers)
    spent = sum(learning) + sum(exploring)
    left, known = budget - spent, before + spent
    if is_open_ended:
        first = 0 if known else min(max(OPEN_FIRST, OPEN_FIRST_PER_INPUT * inputs), budget // 3)
        sizes = _growing(left, first, known, OPEN_GROWTH, max(LEAST_BATCH, workers))
    else:
        sizes = batch_sizes(left, inputs, count and count - len(learning), known, workers)
    turns = [*(Turn(size, only_learns=True) for size in learning), *in_turn([*exploring, *sizes])]
    if not overlaps:
        return turns
    # The batch that overlaps the very first has no forecast, and so must not be one that was meant to count.
    waits = 0 if before or len(learning) > 1 or exploring or is_open_ended else 1
    later = [_overlapping(turn, workers, may_split=count is None) for turn in turns[waits:]]
    return [*turns[:waits], *chain.from_iterable(later)]


def _two_first(first: int, workers: int) -> list[int]:
    """Cut the `first` batch in two that overlap, each large enough for the workers. A long one needs no such cut."""
    if first >= LONG_BATCH * workers:
        return []
    return [max(first - workers, workers), workers]


def exploring_runs(budget: float) -> float:
    """How many first runs, at the least, a study of this fixed budget spends on exploring, with no weight."""
    return min(FIRST_BATCH, budget / 3)


def learning_sizes(budget: int, inputs: int, count: int | None, before: int, workers: int) -> list[int]:
    """A first batch that explores, and then small ones. They leave the rest of the budget to correct them."""
    most = max(MOST_LEARNING, MOST_LEARNING_PER_INPUT * inputs)
    total = min(min(round(LEARNING_SHARE * (budget + before)), most) - before, budget - LEAST_BATCH)
    if total < LEAST_BATCH:
        return []
    first = 0 if before else min(max(FIRST_LEARNING, FIRST_LEARNING_PER_INPUT * inputs), total)
    sizes = _growing(total, first, before, LEARNING_GROWTH, workers)
    if count is None or count >= len(sizes):
        return sizes
    later = np.array_split(sizes[1:], count - 1) if count > 1 else []
    return [sizes[0], *(int(each.sum()) for each in later)] if later else [total]


def _growing(budget: int, first: int, before: int, growth: float, least: int) -> list[int]:
    """Batch sizes that spend `budget`: `first` unless it is 0, and then each the share `growth` of the runs so far.

    None is smaller than `least`, so the last takes any remainder.
    """
    sizes: list[int] = []
    while left := budget - sum(sizes):
        size = max(first if first and not sizes else round(growth * (before + sum(sizes))), least)
        sizes.append(size if left - size >= least else left)
    return sizes


def _overlapping(turn: Turn, workers: int, *, may_split: bool) -> list[Turn]:
    """Let the next batch overlap this one, unless this is so long that waiting for it costs little.

    A batch of middling size is split first. Only its short second part is then unknown when the next is chosen.
    """
    if turn.size >= LONG_BATCH * workers:
        return [turn]
    lag = max(round(LAG * workers), LEAST_BATCH)
    sizes = [turn.size - lag, lag] if may_split and turn.size >= 2 * lag else [turn.size]
    return [turn._replace(size=size, overlaps=True) for size in sizes]


def batch_sizes(budget: int, inputs: int, count: int | None, before: int = 0, workers: int = 1) -> list[int]:
    """They grow by one ratio, since a run teaches most while few are known. `before` were made already."""
    usual_first = max(FIRST_BATCH, FIRST_PER_INPUT * inputs, round(FIRST_SHARE * budget), before // 5)
    first = max(min(usual_first, budget // 3), LEAST_BATCH, workers)
    if count is None:
        count = min(max(round(BATCHES_PER_DOUBLING * math.log2(budget / first)), 2), MOST_BATCHES)
        count = min(count, budget // workers)
    count = max(min(count, budget // LEAST_BATCH), 1)
    first = min(first, budget // count)
    ends = np.round(budget * np.cumsum(growth := _growth(budget / first, count)) / growth.sum())
    return np.diff(ends, prepend=0).astype(int).tolist()


def _growth(total: float, count: int) -> np.ndarray:
    """1, r, r², ... with the given sum."""
    from scipy.optimize import brentq

    powers = np.arange(count)
    if total <= count or count == 1:
        return np.ones(count)
    return brentq(lambda ratio: np.sum(ratio**powers) - total, 1, total ** (1 / (count - 1))) ** powers
