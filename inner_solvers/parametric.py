"""A parametric family with its parameters in a box (equations 4.8 and 4.9)."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from inner_solvers.arrays import Array, BoolArray, row_blocks
from inner_solvers.base import AmbiguitySet, SetError, WorstCase, is_pmf
from inner_solvers.families import Family
from inner_solvers.form import VarianceForm

GRID_MEMBERS = 1000  # the continuous parameters share about this many scan points
LEAST_GRID_MEMBERS = 100  # or this many for each value of the integer parameters, if that is more
LEAST_ON_AXIS = 3  # both ends and the middle
MOST_ON_AXIS = 201  # polishing is quicker than a finer scan
MOST_MEMBERS = 50_000  # of a scan, which every search repeats
MOST_PEAKS = 32  # returned as cuts
PEAKS_FOR_EFFORT = 5  # polished beside the highest, for each unit of effort
QUICK_ROUNDS = 6  # of polishing
ROUNDS_FOR_EFFORT = 14  # more, for each unit of effort
STEP_DIVISOR = 3  # shortens the step of a pattern search that found nothing better
FITTED_STARTS = 8  # the scan points nearest to a pmf, from which `contains` fits the parameters
FIT_TOLERANCE = 1e-13  # in the parameters, so that the misfit that is left is round-off
WHOLE_TOLERANCE = 1e-9  # an end of a range this near a whole number includes it
MOST_KEPT = 2**22  # numbers; a larger scan is computed afresh, in blocks


class ParametricSet(AmbiguitySet):
    """{family(θ), renormalized on the support : θ in `box`}, where `box` maps names to (low, high).

    The box is scanned on a grid that holds every value of the `integers`, and the best peaks of the scan
    are polished. The maximum is proved only when the family is finite.

    Args:
        family: Takes each parameter by name as a (members, 1) column, and returns (members, points) weights.
        box: The lowest and the highest value of each parameter. Its middle gives the set's center.
        integers: The parameters that take only whole values.

    Raises:
        SetError: If the box is empty or too large to scan, or the family has no pmf somewhere in it.

    Examples:
        >>> from inner_solvers import ScipyFamily
        >>> coins = ParametricSet(ScipyFamily("bernoulli", [0, 1]), {"p": (0.4, 0.6)})
        >>> coins.contains(np.array([0.45, 0.55])), coins.contains(np.array([0.3, 0.7]))
        (True, False)
    """

    def __init__(
        self, family: Family, box: Mapping[str, tuple[float, float]], integers: Collection[str] = ()
    ) -> None:
        if not box:
            raise SetError("The parameter box is empty. Give each parameter as name: [low, high].")
        self._family = family
        self._names = list(box)
        self._low, self._high = np.array([box[name] for name in box], dtype=np.float64).T
        whole = np.array([name in integers for name in box])
        self._low[whole] = np.ceil(self._low[whole] - WHOLE_TOLERANCE)
        self._high[whole] = np.floor(self._high[whole] + WHOLE_TOLERANCE)
        for name, low, high in zip(box, self._low, self._high, strict=True):
            if not -np.inf < low <= high < np.inf:
                raise SetError(
                    f"The range {list(box[name])} of {name} holds no value. Write it as [low, high]."
                )
        self._free = ~whole & (self._high > self._low)
        self._shape = self._choose_grid_shape(whole)
        axes = [np.linspace(*axis) for axis in zip(self._low, self._high, self._shape, strict=True)]
        self._grid = np.array(list(itertools.product(*axes)))
        middle = (self._low + self._high) / 2
        middle[whole] = np.round(middle[whole])
        super().__init__(self.members(middle[None])[0])

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each parameter, in the box's order."""
        return self._low, self._high

    def members(self, parameters: Array) -> Array:
        """Evaluate the family.

        Args:
            parameters: A row for each member, with the columns in the box's order.

        Returns:
            Their pmfs: (members, points).
        """
        weights = self._family(**{name: parameters[:, [j]] for j, name in enumerate(self._names)})
        totals = weights.sum(axis=1, keepdims=True)
        valid = np.isfinite(totals[:, 0]) & (totals[:, 0] > 0) & (weights >= 0).all(axis=1)
        if not valid.all():
            culprit = ", ".join(
                f"{n}={v:g}" for n, v in zip(self._names, parameters[valid.argmin()], strict=True)
            )
            raise SetError(
                f"The family has no valid pmf on the support at {culprit}. Move or shrink the box."
            )
        return weights / totals

    def worst_case(
        self, form: VarianceForm, rng: np.random.Generator, *, effort: int = 1, starts: Array | None = None
    ) -> WorstCase:
        from scipy import ndimage

        values = np.concatenate([form.value(pmfs) for pmfs in self._scan()])
        surface = values.reshape(self._shape)
        # Each value of an integer parameter has peaks of its own.
        window = np.where(self._free, 3, 1)
        peaks = np.flatnonzero(surface >= ndimage.maximum_filter(surface, window, mode="nearest"))
        peaks = peaks[np.argsort(-values[peaks], kind="stable")[:MOST_PEAKS]]
        pmfs = self.members(self._grid[peaks])
        if self._free.any():
            polished = 1 + PEAKS_FOR_EFFORT * effort
            rounds = QUICK_ROUNDS + ROUNDS_FOR_EFFORT * effort
            best = self._polish(self._grid[peaks[:polished]], form.value, rounds)
            pmfs = np.vstack([best, pmfs[polished:]])
        return WorstCase.among(pmfs, form, proved=not self._free.any())

    def range_of(self, values: Array) -> tuple[float, float]:
        scanned = np.concatenate([pmfs @ values for pmfs in self._scan()])
        rounds = QUICK_ROUNDS + ROUNDS_FOR_EFFORT
        lowest = self._polish(self._grid[[scanned.argmin()]], lambda pmfs: -pmfs @ values, rounds)
        highest = self._polish(self._grid[[scanned.argmax()]], lambda pmfs: pmfs @ values, rounds)
        return float(lowest[0] @ values), float(highest[0] @ values)

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        from scipy import optimize

        if not is_pmf(pmf, tolerance):
            return False

        def misfit(free: Array, start: Array) -> Array:
            parameters = start.copy()
            parameters[self._free] = free
            return self.members(parameters[None])[0] - pmf

        distances = np.concatenate([np.linalg.norm(pmfs - pmf, axis=1) for pmfs in self._scan()])
        for start in self._grid[np.argsort(distances)[:FITTED_STARTS]]:
            free = start[self._free]
            if len(free):
                bounds = (self._low[self._free], self._high[self._free])
                free = optimize.least_squares(
                    misfit, free, bounds=bounds, args=(start,), method="dogbox", gtol=None, xtol=FIT_TOLERANCE
                ).x
            if np.abs(misfit(free, start)).max() <= tolerance:
                return True
        return False

    def reachable(self) -> BoolArray:
        return np.max([pmfs.max(axis=0) for pmfs in self._scan()], axis=0) > 0

    def _choose_grid_shape(self, whole: BoolArray) -> tuple[int, ...]:
        """How many values of each parameter are scanned."""
        counts = np.where(whole, self._high - self._low + 1, 1.0)
        if self._free.any():
            shared = max(GRID_MEMBERS / counts.prod(), LEAST_GRID_MEMBERS)
            on_axis = round(shared ** (1 / self._free.sum()))
            counts[self._free] = np.clip(on_axis, LEAST_ON_AXIS, MOST_ON_AXIS)
        if counts.prod() > MOST_MEMBERS:
            raise SetError(
                f"Scanning this box takes {counts.prod():,.0f} members, and the limit is {MOST_MEMBERS:,}. "
                "Narrow the integer ranges, or fix some parameters."
            )
        return tuple(counts.astype(int))

    def _scan(self) -> Iterable[Array]:
        """The grid's members, a block at a time."""
        return self._kept if len(self._grid) * len(self.center) <= MOST_KEPT else self._blocks()

    @cached_property
    def _kept(self) -> list[Array]:
        return list(self._blocks())

    def _blocks(self) -> Iterator[Array]:
        return (self.members(self._grid[rows]) for rows in row_blocks(len(self._grid), len(self.center)))

    def _polish(self, parameters: Array, height: Callable[[Array], Array], rounds: int) -> Array:
        """Pattern search from each row, in one batch. It needs no derivative, and respects the box."""
        moves = np.zeros((3 ** self._free.sum(), len(self._names)))
        moves[:, self._free] = list(itertools.product((0, -1, 1), repeat=self._free.sum()))
        moves *= (self._high - self._low) / np.maximum(np.array(self._shape) - 1, 1)
        rows = np.arange(len(parameters))
        step = np.full(len(parameters), 0.5)  # in cells of the grid
        for _ in range(rounds):
            trials = np.clip(parameters[:, None] + step[:, None, None] * moves, self._low, self._high)
            pmfs = self.members(trials.reshape(-1, len(self._names)))
            best = height(pmfs).reshape(len(rows), -1).argmax(axis=1)
            parameters = trials[rows, best]
            step = np.where(best == 0, step / STEP_DIVISOR, step)  # move 0 stays put
        return self.members(parameters)
