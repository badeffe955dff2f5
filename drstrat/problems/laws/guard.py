"""Checks of what an input law returns, since it or its marginals may be a user's own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, PluginError
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import Cells
from inner_solvers.arrays import Array

TRIAL_POINTS = 16  # a power of 2, as a pool wants
MASS_TOLERANCE = 1e-6  # far above round-off in a sum of probabilities, and below any error that matters


def rehearse_law(law: InputLaw) -> None:
    """Try each way of drawing inputs, so that a broken law wastes no run."""
    rng = np.random.default_rng(0)
    unit = rng.random((TRIAL_POINTS, law.dimensions))
    _check_call(law, "from_unit", lambda: law.from_unit(unit.copy()), TRIAL_POINTS)
    _check_call(law, "sample", lambda: law.sample(rng, TRIAL_POINTS), TRIAL_POINTS)


def check_inputs(law: InputLaw, inputs: Any, count: int | None, source: str = "it") -> Array:
    """`inputs`, if they are `count` rows of finite numbers. None allows any number of rows but 0."""
    if not isinstance(inputs, np.ndarray) or inputs.dtype.kind not in "biuf":
        raise _blame(law, f"{source} gave a {type(inputs).__name__} that is no array of real numbers")
    rows = max(len(inputs), 1) if count is None and inputs.ndim else count
    if inputs.shape != (rows, law.dimensions):
        raise _blame(law, f"{source} gave inputs of shape {inputs.shape}, not {(rows, law.dimensions)}")
    unusable = ~np.isfinite(np.asarray(inputs)) | np.ma.getmaskarray(inputs)
    if unusable.any():
        name = law.names[unusable.any(axis=0).argmax()]
        raise _blame(law, f"{source} gave NaN, infinity or a masked value for {name}")
    return inputs


def draw_pool(law: InputLaw, rng: np.random.Generator, count: int) -> Array:
    """`law.pool`, checked. An observed law gives all its rows, however many are asked for."""
    return _check_call(law, "pool", lambda: law.pool(rng, count), None)


def cut_cells(law: InputLaw, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
    """`law.cells`, checked: wrong probabilities would bias the estimate in silence."""
    cells = _call(law, "cells", lambda: law.cells(lows, highs, rng))
    p = getattr(cells, "probabilities", None)
    if not isinstance(p, np.ndarray) or p.shape != (len(lows),):
        raise _blame(law, f"its cells lack an array of {len(lows)} probabilities, one for each box")
    if not ((p >= 0).all() and abs(p.sum() - 1) <= MASS_TOLERANCE):
        raise _blame(
            law,
            f"its cells' probabilities must be 0 or more and sum to 1, but the least is {p.min():g} "
            f"and their sum is {p.sum():.7g}",
        )
    return cells


def _check_call(law: InputLaw, method: str, call: Callable[[], Any], count: int | None) -> Array:
    return check_inputs(law, _call(law, method, call), count, f"its {method}")


def _call(law: InputLaw, method: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except DrstratError:
        raise
    except Exception as error:
        raise _blame(law, f"its {method} raised {type(error).__name__}: {error}") from error


def _blame(law: InputLaw, fault: str) -> PluginError:
    return PluginError(
        f"The input law {type(law).__name__} of {', '.join(law.names)} failed: {fault}. Correct it."
    )
