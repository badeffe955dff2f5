"""Branch and bound on the range of each point's mass, for any relaxation."""

import heapq
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from inner_solvers.arrays import Array
from inner_solvers.form import VarianceForm

ROUND_OFF = 1e-11  # of the sizes of its terms, added to every bound
NARROWEST = 1e-13  # a range of mass that round-off does not let us halve
TIE_BREAK = 1e-12  # among points with no slack, the widest range is split
EDGE_ONE_IN = 10  # a split leaves at least one part in this many on each side
STUCK_SLACK_ONE_IN = 100  # a box is stuck if its slack is below one part in this many of the gap,
STUCK_GAPS = 5  # and its bound is within this many gaps

# A box is kept as its splits (point, lowest, highest), so that open boxes take little memory.
Splits = tuple[tuple[int, float, float], ...]


class Quadratic:
    """V(p) / unit = Σ_i squares_i p_i² − Σ_k y_k², with y_k = Σ_{i in k} means_i p_i."""

    def __init__(self, form: VarianceForm, unit: float) -> None:
        runs = form.allocation[form.strata] * unit
        self.squares = form.square_weights / runs
        self.means = form.mean / np.sqrt(runs)
        self.strata = form.strata
        self.count = len(form.allocation)

    def sums(self, pmf: Array) -> Array:
        """y, for each stratum."""
        return np.bincount(self.strata, self.means * pmf, self.count).astype(np.float64)

    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        """−y² ≤ σ²/4 − σ y for any σ. Returns the coefficients of p, and the constants."""
        return -slopes[self.strata] * self.means, slopes**2 / 4


def safe_sum(*terms: Array) -> float:
    """A sum that round-off cannot have made too low. Infinite if a term is not a number."""
    joined = np.concatenate(terms)
    total = float(joined.sum() + ROUND_OFF * np.abs(joined).sum())
    return total if np.isfinite(total) else np.inf


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What a relaxation knows about one box. Only `bound` bears on the proof."""

    bound: float
    pmf: Array  # nearly a member
    slack: Array  # how much of the overestimate is due to each point
    duals: Array | None = None  # where the halves of the box start from


class Relaxation(Protocol):
    """A way to bound V on the part of a set that lies in a box."""

    low: Array  # every member lies in the box [low, high]
    high: Array

    def solve(self, low: Array, high: Array, duals: Array | None, enough: float, deadline: float) -> Relaxed:
        """Bound V on the members in a box. A bound below `enough` need not be improved."""


def branch_and_bound(
    relaxation: Relaxation, improve: Callable[[Array], float], known: float, gap: float, deadline: float
) -> float:
    """A bound on the whole set. `improve` climbs from a pmf, and returns the best value known."""
    closed = known  # the largest bound of a box that is no longer open
    ticket = itertools.count()  # breaks ties, oldest first
    heap: list[tuple[float, int, Splits, Array | None]] = [(-np.inf, next(ticket), (), None)]
    while heap and -heap[0][0] > known * (1 + gap):
        negated_bound, _, splits, duals = heapq.heappop(heap)
        low, high = relaxation.low.copy(), relaxation.high.copy()
        for point, lowest, highest in splits:
            low[point], high[point] = lowest, highest
        node = relaxation.solve(low, high, duals, known * (1 + gap), deadline)
        bound = min(node.bound, -negated_bound)
        if bound > known * (1 + gap):
            known = improve(node.pmf)
        widths = high - low
        priorities = np.where(widths > NARROWEST, node.slack + TIE_BREAK * widths, -1.0)
        point = int(priorities.argmax())
        # What is left may be a safety margin, which halving the box would never remove.
        stuck = node.slack.sum() < gap / STUCK_SLACK_ONE_IN and bound <= known * (1 + STUCK_GAPS * gap)
        if bound <= known * (1 + gap) or widths[point] <= NARROWEST or stuck:
            closed = max(closed, bound)
        else:
            edge = widths[point] / EDGE_ONE_IN
            middle = float(np.clip(node.pmf[point], low[point] + edge, high[point] - edge))
            for half in ((point, low[point], middle), (point, middle, high[point])):
                heapq.heappush(heap, (-bound, next(ticket), (*splits, half), node.duals))
        if time.monotonic() > deadline:
            break
    return max(closed, -heap[0][0]) if heap else closed
