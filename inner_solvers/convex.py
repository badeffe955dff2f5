"""The global search over a convex set, which needs only the set's linear maximizer.

V is convex, so p ← argmax ⟨∇V(p), ·⟩ never lowers it, and ends at a local maximum. There is about
one such maximum for each point where mass can pile up, and more for each combination of piles. The
search climbs from many starts in one batch, then breeds new starts from the best maxima.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from inner_solvers.arrays import (
    Array,
    BoolArray,
    IntArray,
    first_of_each,
    row_blocks,
    scale_below_zero,
    unit_rows,
)
from inner_solvers.base import AmbiguitySet, WorstCase
from inner_solvers.breeding import Breeder
from inner_solvers.form import VarianceForm

MOST_MAXIMA = 96  # returned as cuts
MOST_PILES = 256  # single-pile starts in a thorough search
QUICK_PILES = 8  # and in a quick look, beside one for each stratum
FREE_STEPS = 3  # every start gets these, since the early ranking misleads
MOST_STEPS = 200  # of one climb
CATCH_UP_STEPS = 30  # a climb that would need more at its present pace, to reach the best, is ended
LEAST_REACH = 1e-8  # less mass than this on a point is a solver's error

# Shares of the variance
THOROUGH_RISE = 1e-9  # a step that gains less ends a climb
QUICK_RISE = 1e-5  # the same, in a quick look
GENERATION_RISE = 1e-5  # a generation that gains less has stalled
SAME_VARIANCE = 1e-5  # two climbs this close may have met
SAME_MASS = 1e-4  # they have if their masses differ by less than this share of the largest


class ConvexSet(AmbiguitySet):
    """A convex set of pmfs. Subclasses give `farthest` and `contains`, and inherit the search.

    Args:
        center: A pmf that is a member, usually the nominal one: (points,).

    Attributes:
        brood: The starts in each generation of a thorough search.
        patience: The generations without gain that end it.

    Examples:
        The pmfs that keep nine tenths of the nominal one, and put the rest anywhere:

        >>> class Contaminated(ConvexSet):
        ...     def farthest(self, directions):
        ...         return 0.9 * self.center + 0.1 * np.eye(len(self.center))[directions.argmax(axis=1)]
        ...
        ...     def contains(self, pmf, tolerance=1e-7):
        ...         return abs(pmf.sum() - 1) <= tolerance and all(pmf >= 0.9 * self.center - tolerance)
        >>> heads = [0.0, 1.0]
        >>> form = VarianceForm(
        ...     strata=[0, 0], reference=[0.5, 0.5], mean=heads, second_moment=heads, allocation=[10]
        ... )
        >>> Contaminated([0.5, 0.5]).worst_case(form, np.random.default_rng(0)).pmf
        array([0.45, 0.55])
    """

    brood = 128
    patience = 2

    _momentum = 0.0  # the share of its last step that a climb looks ahead; it speeds up a smooth set
    _is_single = False  # whether the nominal pmf is known to be the only member
    _points: Array | None = None  # the support, if the set knows it; piles then move to nearby points

    @property
    def load(self) -> float:
        return 0.0 if self._is_single else len(self.center)

    @abstractmethod
    def farthest(self, directions: Array) -> Array:
        """Maximize linear functions over the set.

        Args:
            directions: One function in each row: (count, points).

        Returns:
            For each row, the member p that maximizes `row @ p`: (count, points).
        """

    def repaired(self, pmfs: Array) -> Array:
        """Move pmfs inside the set, if a solver's tolerance left them outside.

        Args:
            pmfs: Results of `farthest`: (count, points).

        Returns:
            Members near them. By default, `pmfs` itself.
        """
        return pmfs

    def range_of(self, values: Array) -> tuple[float, float]:
        spread = np.ptp(values)
        if spread == 0:
            return float(values[0]), float(values[0])
        direction = (values - values.mean()) / spread  # of order 1, whatever the origin and the unit
        low, high = self.repaired(self.farthest(np.array([-direction, direction]))) @ (values - values[0])
        return float(values[0] + low), float(values[0] + high)

    def reachable(self) -> BoolArray:
        return (self.center > 0) | (self._reach > LEAST_REACH)

    def worst_case(
        self, form: VarianceForm, rng: np.random.Generator, *, effort: int = 1, starts: Array | None = None
    ) -> WorstCase:
        if self._is_single:
            return WorstCase.among(self.center[None], form, proved=True)
        known = self.center[None] if starts is None else np.vstack([self.center, starts])
        piles = unit_rows(self._pile_sites(form, effort), len(self.center))
        directions = np.vstack([form.gradient(known), piles])
        maxima = self._climb(form, directions, THOROUGH_RISE if effort else QUICK_RISE)
        if effort and len(leads := self._leads(form, maxima[0])):
            found = self._climb(form, form.gradient(leads), THOROUGH_RISE)
            maxima = _keep_distinct(form, np.vstack([maxima, found]))
        stalled = 0
        while stalled < self.patience * effort:
            best = float(form.value(maxima[0]))
            found = self._climb(form, self._breed(form, maxima, rng), THOROUGH_RISE, rival=best)
            maxima = _keep_distinct(form, np.vstack([maxima, found]))
            has_gained = form.value(maxima[0]) > best * (1 + GENERATION_RISE)
            stalled = 0 if has_gained else stalled + 1
        return WorstCase.among(self.repaired(maxima[:MOST_MAXIMA]), form)

    @cached_property
    def _reach(self) -> Array:
        """The most mass that each point can hold."""
        points = len(self.center)
        reach = np.empty(points)
        for rows in row_blocks(points, points):
            sites = np.arange(points)[rows]
            piled = self.farthest(unit_rows(sites, points))
            reach[rows] = piled[np.arange(len(sites)), sites]
        return reach

    def _leads(self, form: VarianceForm, best: Array) -> Array:
        """Pmfs, members or not, that the set's own structure suggests climbing from."""
        return np.empty((0, len(best)))

    def _pile_gains(self, form: VarianceForm) -> Array:
        """Roughly how much V rises when all the mass that fits is piled on each point."""
        pile = np.maximum(self._reach - self.center, 0.0)
        return form.diagonal * pile**2 + np.maximum(form.gradient(self.center), 0.0) * pile

    def _pile_sites(self, form: VarianceForm, effort: int) -> IntArray:
        """The most promising point of each stratum, and the best of the rest."""
        ranked = np.argsort(-self._pile_gains(form), kind="stable")
        best_of_strata = ranked[first_of_each(form.strata[ranked])]
        count = MOST_PILES * effort if effort else QUICK_PILES
        return np.union1d(best_of_strata, ranked[:count])

    def _breed(self, form: VarianceForm, maxima: Array, rng: np.random.Generator) -> Array:
        """The directions that the next generation climbs from."""
        breeder = Breeder(self.center, self._points, self.brood, rng)
        return breeder.breed(form, maxima, self._pile_gains(form), self._reach)

    def _climb(self, form: VarianceForm, directions: Array, tolerance: float, rival: float = 0.0) -> Array:
        """The maxima reached from `directions`, largest first. `rival` is a variance that is known already."""
        climbing = _keep_distinct(form, self._step(directions))
        before = form.value(climbing)
        ended = []
        drift = None
        for step in range(MOST_STEPS):
            ahead = climbing if drift is None else climbing + drift
            moved = self._step(form.gradient(ahead))
            after = form.value(moved)
            rise = after - before
            moved[rise < 0] = climbing[rise < 0]
            after = np.maximum(after, before)
            rival = max(rival, after.max())
            is_ranked = step >= FREE_STEPS - 1
            outrun = is_ranked & (after + CATCH_UP_STEPS * rise < rival)
            stopped = (rise <= tolerance * after) | outrun
            if drift is not None:  # momentum may overshoot, so only a plain step can end a climb
                stopped &= ~drift.any(axis=1)
            ended.append(moved[stopped])
            going = np.flatnonzero(~stopped)
            going = going[_rank(moved[going], after[going])]
            if self._momentum and is_ranked:
                pushed = (rise > tolerance * after) & ~outrun
                drift = (moved[going] - climbing[going]) * (self._momentum * pushed[going, None])
            climbing, before = moved[going], after[going]
            if not len(climbing):
                break
        return _keep_distinct(form, np.vstack([*ended, climbing]))

    def _step(self, directions: Array) -> Array:
        """`farthest`, in blocks, with every direction on one scale."""
        directions = scale_below_zero(directions)
        return np.vstack([self.farthest(directions[rows]) for rows in row_blocks(*directions.shape)])


def _keep_distinct(form: VarianceForm, pmfs: Array) -> Array:
    return pmfs[_rank(pmfs, form.value(pmfs))]


def _rank(pmfs: Array, values: Array) -> IntArray:
    """The rows by falling variance, with one kept of any that have met."""
    order = np.argsort(-values, kind="stable")
    values = values[order]
    keep = np.ones(len(pmfs), dtype=bool)
    ties = np.flatnonzero(values[:-1] - values[1:] <= SAME_VARIANCE * values[:-1])
    if len(ties):
        distances = np.abs(pmfs[order[ties]] - pmfs[order[ties + 1]]).max(axis=1)
        keep[ties + 1] = distances >= SAME_MASS * pmfs.max()
    return order[keep]
