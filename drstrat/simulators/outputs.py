"""From whatever a user's code returns to outputs, with NaN for each run that has no value."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, PluginError
from drstrat.helpers.largest import parts_of
from drstrat.tables.fortran import parse_printed
from inner_solvers.arrays import Array

LONGEST_VALUE = 100  # characters that a message quotes


class NotNumbers(ValueError):
    def __init__(self, given: Any) -> None:
        super().__init__(f"returned {repr(given)[:LONGEST_VALUE]}, which is not a number")


def as_numbers(given: Any) -> Array:
    """Of any shape. What is masked, None, NA or NaT becomes NaN. Raises `NotNumbers` for anything else."""
    try:
        return _numbers(given)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise NotNumbers(given) from None


def one_for_each(given: Any, count: int, who: str) -> Array:
    """The outputs of `count` runs, from a row or a column. `who` begins an error's sentence."""
    if isinstance(given, Mapping) and given:
        raise DrstratError(unfit_outputs(list(given), ()))
    try:
        outputs = as_numbers(given)
    except NotNumbers as error:
        raise PluginError(f"{who} {error}. Give one output for each run, and NaN if it failed.") from None
    if outputs.shape not in ((count,), (count, 1)) and not outputs.size == count == 1:
        what = "None" if given is None else f"shape {outputs.shape}"
        raise PluginError(f"{who} returned {what} for {count} runs. Give one output for each.")
    return outputs.reshape(count)


def unfit_outputs(given: Sequence[str], wanted: Sequence[str]) -> str:
    gives = f"gives the outputs {', '.join(map(str, given))}" if given else "gives one output, with no name"
    if not wanted:
        return (
            f"The simulator {gives}. Say which is Y, as in problem.output.of={given[0] if given else 'NAME'}."
        )
    return (
        f"The simulator {gives}, and the study asks for {', '.join(parts_of(*wanted))}. Make the names agree."
    )


def fail_infinite(outputs: Array) -> Array:
    """No mean survives an infinite output, and an overflow says nothing sure of a threshold."""
    infinite = np.isinf(outputs)
    return np.where(infinite, np.nan, outputs) if infinite.any() else outputs


def _numbers(given: Any) -> Array:
    if isinstance(given, list | tuple):
        # numpy would drop the masks of the items.
        are_plain = set(map(type, given)) <= {float, int, np.float64}
        return np.array(given if are_plain else list(map(_numbers, given)), dtype=np.float64)
    if hasattr(type(given), "filled") and hasattr(given, "mask"):  # numpy's masked arrays, and their like
        hidden = np.broadcast_to(given.mask, np.shape(given))
        values = np.full(hidden.shape, np.nan)
        values[~hidden] = _numbers(np.asarray(given)[~hidden])
        return values
    if hasattr(type(given), "detach"):  # a tensor, which may carry a gradient or live on a GPU
        given = given.detach().cpu()
    values = np.asarray(given)
    if values.dtype.kind == "c":
        raise TypeError
    if values.dtype.kind in "mM":
        return np.where(np.isnat(values), np.nan, values.astype(np.float64))
    if values.dtype.kind in "OUS":
        return np.array(list(map(_number, values.ravel().tolist())), dtype=np.float64).reshape(values.shape)
    return values.astype(np.float64, copy=False)


def _number(item: Any) -> float:
    pandas = sys.modules.get("pandas")
    if item is None or (pandas and (item is pandas.NA or item is pandas.NaT)):
        return math.nan
    if isinstance(item, str | bytes):
        return parse_printed(item if isinstance(item, str) else item.decode())
    if isinstance(item, np.ndarray | np.generic):
        return float(_numbers(item).item())
    return float(item)
