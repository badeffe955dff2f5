"""The search of a box of parameters for the member that makes something largest."""

from collections.abc import Callable
from itertools import product

import numpy as np

from inner_solvers.arrays import Array

LEVELS = (0.5, 0.0, 1.0)  # of each parameter, as shares of its range
MOST_ON_A_GRID = 3  # parameters; the grid of more is searched one parameter at a time
SWEEPS = 4  # over all the parameters
PLACE_TOLERANCE = 0.02  # of a range. Near a smooth peak, that misses about its square.

Objective = Callable[[tuple[float, ...]], float]


def climb(objective: Objective, start: Array) -> Array:
    """Move each parameter in turn to the best of its middle and its ends, until none moves."""
    place = tuple(start.tolist())
    for _ in range(SWEEPS):
        before = place
        for axis in range(len(place)):
            place = max((place, *(_moved(place, axis, level) for level in LEVELS)), key=objective)
        if place == before:
            break
    return np.array(place)


def maximize(objective: Objective, count: int) -> Array:
    """A local maximum over the unit cube of `count` parameters. `objective` should remember its values."""
    from scipy.optimize import minimize_scalar

    grid = (
        product(LEVELS, repeat=count) if count <= MOST_ON_A_GRID else [(level,) * count for level in LEVELS]
    )
    place = tuple(climb(objective, np.array(max(grid, key=objective))).tolist())
    for _ in range(SWEEPS):
        before = place
        for axis in range(count):
            middle, low, high = (objective(_moved(place, axis, level)) for level in LEVELS)
            # The parabola through the three has its peak inside the range.
            if abs(high - low) < 2 * (2 * middle - low - high) < np.inf:
                found = minimize_scalar(
                    lambda level, at=place, axis=axis: -objective(_moved(at, axis, level)),
                    bounds=(0, 1),
                    options={"xatol": PLACE_TOLERANCE},
                )
                place = max(place, _moved(place, axis, found.x), key=objective)
        if np.allclose(place, before, atol=PLACE_TOLERANCE):
            break
    return np.array(place)


def _moved(place: tuple[float, ...], axis: int, level: float) -> tuple[float, ...]:
    return (*place[:axis], float(level), *place[axis + 1 :])
