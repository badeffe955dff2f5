"""The Lagrangian bound of a set whose constraints are sums over the points.

Put a price on each constraint, and replace each −y_k² by a tangent. What is left splits into one small
problem for each point, which is solved exactly, and their sum bounds V whatever the prices are. Column
generation with HiGHS only proposes prices, so its tolerances cannot make the bound wrong.
"""

import time
from dataclasses import dataclass
from typing import Protocol

import highspy
import numpy as np

from inner_solvers.arrays import Array, IntArray
from inner_solvers.certify.branching import Quadratic, Relaxed, safe_sum

PENALTY = 1e4  # for breaking a row, so that the linear program is always feasible
MOST_ROUNDS = 400  # of column generation on one box; the bound holds whenever it stops
COLUMNS_KEPT = 12  # for each point, before the least useful are dropped
LEAST_GAIN = 1e-7  # HiGHS's tolerance on a reduced cost
LEAST_ENTRY = 1e-9  # HiGHS ignores a smaller entry of the matrix
NEAR_SHARE = 0.25  # the bound is near the program's value once within this share of what is left to gain
DUAL_STEPS = (0.25, 0.6, 1.0)  # shares of the way from the best duals to the program's, tried in turn
LOG_PRICE_RANGE = (-8.0, 8.0)  # in which the allowance's first price is sought
PRICE_BISECTIONS = 8  # a rough price is enough to start from
PRIMAL_SIMPLEX = 4  # HiGHS's code for it


@dataclass(frozen=True, eq=False)
class Choices:
    """A mass for each point, and what it uses of each constraint: `amounts` at (`points`, `rows`)."""

    masses: Array
    points: IntArray
    rows: IntArray
    amounts: Array


class Pricer(Protocol):
    """A set as rows that each sum to 1, and a last row, its allowance, that sums to at most 1."""

    low: Array
    high: Array
    nominal: Choices

    def first_prices(self, squares: Array, linear: Array) -> Array:
        """Prices for all rows but the last, at which the nominal pmf is nearly the best choice."""

    def best(
        self, squares: Array, linear: Array, prices: Array, low: Array, high: Array
    ) -> tuple[Array, Choices]:
        """For each point, the most of squares · p² + linear · p − prices · use over p in [low, high]."""


class Lagrangian:
    """The duals are the tangents' slopes, then the pricer's rows.

    The linear program mixes choices for each block: a mass for each point, and a y for each stratum.
    Its rows are one for each block, whose weights sum to 1, and then one for each dual.
    """

    def __init__(self, quadratic: Quadratic, pricer: Pricer, deadline: float) -> None:
        self.low, self.high = pricer.low, pricer.high
        self._quadratic = quadratic
        self._pricer = pricer
        self._blocks = len(self.low) + quadratic.count
        slopes = 2 * quadratic.sums(pricer.nominal.masses)
        prices = pricer.first_prices(quadratic.squares, quadratic.tangent(slopes)[0])
        self._start = self._price_allowance(np.concatenate([slopes, prices]), deadline)

        self._program = program = highspy.Highs()
        program.setOptionValue("output_flag", False)
        program.setOptionValue("presolve", "off")
        program.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)  # new columns keep the basis feasible
        totals = np.ones(self._blocks + len(self._start))
        totals[self._blocks : self._blocks + quadratic.count] = 0.0
        program.addRows(len(totals), np.append(totals[:-1], -np.inf), totals, 0, [], [], [])
        rows = np.repeat(np.arange(self._blocks, len(totals)), 2)
        self._slacks = count = len(rows)
        limits = np.zeros(count), np.full(count, np.inf)
        signs = np.resize([1.0, -1.0], count)
        program.addCols(count, np.full(count, PENALTY), *limits, count, np.arange(count), rows, signs)
        self._owners = np.empty(0, dtype=np.int64)  # the block of each column after the slacks
        self._levels = np.empty(0)  # the mass or the y that it chooses
        self._add(pricer.nominal, slopes)

    def solve(self, low: Array, high: Array, duals: Array | None, enough: float, deadline: float) -> Relaxed:
        best = self._start if duals is None else duals
        bound, choices = self._bound(best, low, high)
        pmf = choices.masses
        slack = self._quadratic.squares * (high - low) ** 2
        if bound <= enough:
            return Relaxed(bound, pmf, slack, best)
        self._confine(low, high)
        self._add(choices, best)
        for _ in range(MOST_ROUNDS):
            if bound <= enough or not self._run(deadline):
                break
            solution = self._program.getSolution()
            pmf, slack = self._mix(np.array(solution.col_value)[self._slacks :])
            # No prices give a bound below the program's value. Once that is near, branching gains more.
            floor = -self._program.getObjectiveValue()
            if bound - floor <= max(NEAR_SHARE * (floor - enough), LEAST_GAIN):
                break
            self._drop_columns(np.array(solution.col_dual)[self._slacks :])
            proposed = -np.array(solution.row_dual)
            # The program's duals swing widely, so stay near the best ones for as long as that finds columns.
            for step in DUAL_STEPS:
                trial = best + step * (proposed[self._blocks :] - best)
                value, choices = self._bound(trial, low, high)
                if value < bound:
                    bound, best = value, trial
                if bound <= enough or self._add(choices, trial, proposed):
                    break
            else:
                break
        return Relaxed(bound, pmf, slack, best)

    def _mix(self, weights: Array) -> tuple[Array, Array]:
        """The mean of each point's masses under the columns' weights, and what their variance adds to V."""
        mean, second = (
            np.bincount(self._owners, weights * self._levels**power)[: len(self.low)].astype(float)
            for power in (1, 2)
        )
        return mean, self._quadratic.squares * np.maximum(second - mean**2, 0.0)

    def _bound(self, duals: Array, low: Array, high: Array) -> tuple[float, Choices]:
        slopes = duals[: self._quadratic.count]
        prices = duals[self._quadratic.count :].copy()
        prices[-1] = max(prices[-1], 0.0)  # the allowance is an inequality
        linear, constants = self._quadratic.tangent(slopes)
        values, choices = self._pricer.best(self._quadratic.squares, linear, prices, low, high)
        return safe_sum(values, constants, prices), choices

    def _price_allowance(self, duals: Array, deadline: float) -> Array:
        """The bound is convex in the allowance's price, and falls with it while the choices overspend."""
        left, right = LOG_PRICE_RANGE
        tried = []
        for _ in range(PRICE_BISECTIONS):
            middle = (left + right) / 2
            trial = np.append(duals, np.exp(middle))
            value, choices = self._bound(trial, self.low, self.high)
            tried.append((value, trial))
            spent = choices.amounts[choices.rows == len(duals) - self._quadratic.count].sum()
            left, right = (middle, right) if spent > 1 else (left, middle)
            if time.monotonic() > deadline:
                break
        return min(tried, key=lambda each: each[0])[1]

    def _run(self, deadline: float) -> bool:
        """Solve the program. False if time ran out, or HiGHS failed."""
        if (left := deadline - time.monotonic()) <= 0:
            return False
        self._program.setOptionValue("time_limit", self._program.getRunTime() + left)
        self._program.run()
        if self._program.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        self._program.clearSolver()  # the next box starts afresh
        return False

    def _add(self, choices: Choices, duals: Array, proposed: Array | None = None) -> bool:
        """Add a column for each block, or for those that gain at the `proposed` duals. False if none do."""
        quadratic, masses = self._quadratic, choices.masses
        sums = duals[: quadratic.count] / 2  # the y at which each tangent touches
        blocks = np.arange(self._blocks)
        gains = np.concatenate([quadratic.squares * masses**2, -(sums**2)])
        owners = np.concatenate([blocks, blocks, choices.points])
        strata = np.concatenate([quadratic.strata, np.arange(quadratic.count)])
        rows = np.concatenate([blocks, self._blocks + strata, self._blocks + quadratic.count + choices.rows])
        amounts = np.concatenate([np.ones(self._blocks), quadratic.means * masses, -sums, choices.amounts])
        wanted = np.ones(self._blocks, dtype=bool)
        if proposed is not None:
            wanted = gains - np.bincount(owners, amounts * proposed[rows]) > LEAST_GAIN
        entries = np.flatnonzero(wanted[owners] & (np.abs(amounts) > LEAST_ENTRY))
        entries = entries[np.argsort(owners[entries], kind="stable")]
        blocks = blocks[wanted]
        limits = np.zeros(len(blocks)), np.full(len(blocks), np.inf)
        starts = np.searchsorted(owners[entries], blocks)
        status = self._program.addCols(
            len(blocks), -gains[wanted], *limits, len(entries), starts, rows[entries], amounts[entries]
        )
        if status == highspy.HighsStatus.kError:
            return False
        self._owners = np.concatenate([self._owners, blocks])
        self._levels = np.concatenate([self._levels, np.concatenate([masses, sums])[wanted]])
        return bool(len(blocks))

    def _confine(self, low: Array, high: Array) -> None:
        """Switch off the columns whose mass lies outside the box."""
        free = np.full(self._quadratic.count, np.inf)
        inside = self._levels >= np.append(low, -free)[self._owners]
        inside &= self._levels <= np.append(high, free)[self._owners]
        columns = self._slacks + np.arange(len(inside))
        self._program.changeColsBounds(
            len(inside), columns, np.zeros(len(inside)), np.where(inside, np.inf, 0)
        )

    def _drop_columns(self, reduced_costs: Array) -> None:
        if len(self._owners) > 2 * COLUMNS_KEPT * self._blocks:
            losses = np.abs(reduced_costs)
            dropped = losses > max(np.median(losses), LEAST_GAIN)
            self._program.deleteCols(int(dropped.sum()), self._slacks + np.flatnonzero(dropped))
            self._owners, self._levels = self._owners[~dropped], self._levels[~dropped]
