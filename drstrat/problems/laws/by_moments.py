"""scipy's own parameters from a stated mean and deviation, checked against the law that will be drawn."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.laws.quadrature import DrawnMoments, drawn_moments
from inner_solvers.arrays import Array

MOMENTS = ("mean", "std", "cov")
SHAPE_RANGE = (1e-2, 1e4)  # in which the shape that gives a coefficient of variation is sought
# Like the families that start at 0, these are laws of a size, which a shift would turn into another family.
OF_A_SIZE = ("pareto", "truncpareto", "loguniform", "reciprocal", "truncweibull_min")
TOLERANCE = 1e-3  # in deviations: a million runs could not show less
STEPS = (2.0**-2, 2.0**-9)  # in normal scores. The second is for a quantile function with a kink or a leap.


def with_moments(what: str, family: Any, shapes: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, with scipy's own parameters in place of any mean, deviation or coefficient of variation."""
    own = {key: value for key, value in given.items() if key not in MOMENTS}
    if len(own) == len(given):
        return own
    if "mean" not in given or given.keys() >= {"std", "cov"}:
        raise DrstratError(f"{what} needs a mean, with either std or cov (the deviation over the mean).")
    mean = given["mean"]
    std = given["cov"] * np.abs(mean) if "cov" in given else given.get("std")
    if std is None:
        own |= _for_a_mean(what, family, shapes, own, mean)
    elif np.all(std > 0):
        own |= _for_both(what, family, shapes, own, mean, std)
    else:
        raise DrstratError(f"{what} needs a deviation above 0. For a fixed value, write {{constant: VALUE}}.")
    _check(what, family, shapes, own, mean, std)
    return own


def _for_a_mean(
    what: str, family: Any, shapes: Sequence[str], own: Mapping[str, Any], mean: Any
) -> dict[str, Any]:
    """The scale of a law of a size, or of one whose loc is given. Otherwise the loc."""
    if own.keys() >= {"loc", "scale"}:
        return {}
    values = [own[shape] for shape in shapes]
    standard = _standard_moment(what, family, values, "mean")
    stretches = np.asarray((family.support(*values)[0] == 0) | (family.name in OF_A_SIZE) | ("loc" in own))
    if "scale" in own or not stretches.any():
        return {"loc": mean - own.get("scale", 1.0) * standard}
    scale = (mean - own.get("loc", 0.0)) / standard
    if not stretches.all():  # a formula moves the start of the family
        return {"scale": np.where(stretches, scale, 1.0), "loc": np.where(stretches, 0.0, mean - standard)}
    if np.any(np.abs(standard) < np.finfo(float).eps ** 0.5) and np.all(family.support(*values)[0] < 0):
        raise DrstratError(f"{what} gives a mean that its loc already fixes. Remove one.")
    if not np.any(scale > 0) and np.isfinite(standard).any():
        raise DrstratError(
            f"{what} has a mean that no scale of {family.name} gives. Correct it, or give scale and no loc."
        )
    return {"scale": scale}


def _for_both(
    what: str, family: Any, shapes: Sequence[str], own: Mapping[str, Any], mean: Any, std: Any
) -> dict[str, Any]:
    free = [shape for shape in shapes if shape not in own]
    if family.name == "beta" and len(free) == 2:
        share = (mean - own.get("loc", 0.0)) / own.get("scale", 1.0)
        total = share * (1 - share) * (own.get("scale", 1.0) / std) ** 2 - 1
        return {"a": share * total, "b": (1 - share) * total}
    if not free and own.keys() >= {"loc", "scale"}:
        return {}
    if not free and not own.keys() & {"loc", "scale"}:
        values = [own[shape] for shape in shapes]
        scale = std / _standard_moment(what, family, values, "std")
        return {"scale": scale, "loc": mean - scale * _standard_moment(what, family, values, "mean")}
    if len(free) == len(shapes) == 1 and "scale" not in own and family.a >= 0:
        above = mean - own.get("loc", 0.0)
        if not np.all(above > 0):
            raise DrstratError(f"{what} needs a mean above {own.get('loc', 0)}, where {family.name} starts.")
        shape = _shape_with(what, family, std / above)
        return {shapes[0]: shape, "scale": above / family.mean(shape)}
    raise DrstratError(
        f"{what}: a mean and a deviation fix two parameters of {family.name}, and it has "
        f"{', '.join([*shapes, 'loc', 'scale'])}. Give its shapes and neither loc nor scale."
    )


def _standard_moment(what: str, family: Any, shapes: Sequence[Any], name: str) -> Any:
    """The mean or the std at loc 0 and scale 1. It is NaN for shapes that are not allowed."""
    are_numbers = all(np.ndim(shape) == 0 for shape in shapes)
    moment = _of_numbers(family, name, *map(float, shapes)) if are_numbers else getattr(family, name)(*shapes)
    are_allowed = ~np.isnan(family.support(*shapes)[0])
    if np.any(are_allowed & ~np.isfinite(moment)):
        raise _lacks(what, family, name)
    return moment


@lru_cache(maxsize=256)  # scipy may integrate for seconds, and a conditional law is built anew for each batch
def _of_numbers(family: Any, name: str, *shapes: float) -> Any:
    return getattr(family, name)(*shapes)


def _lacks(what: str, family: Any, moment: str) -> DrstratError:
    return DrstratError(
        f"{what}: scipy's {family.name} has no finite {moment} with these parameters. "
        "Give loc and scale in place of its moments."
    )


def _shape_with(what: str, family: Any, variation: Any) -> Any:
    """The one shape of a law of a size at which its deviation over its mean is `variation`."""
    from scipy.optimize.elementwise import find_root

    if family.name == "lognorm":
        return np.sqrt(np.log1p(variation**2))
    if family.name == "gamma":
        return variation**-2.0

    def excess(log_shape: Array, wanted: Array) -> Array:
        shape = np.exp(log_shape)
        found = family.std(shape) / family.mean(shape)
        found = np.where(found > 0, found, np.inf)  # a heavy tail has no deviation
        return np.arctan(found) - np.arctan(wanted)

    low, high = np.log((2 + 1e-9, SHAPE_RANGE[1]) if family.name == "invweibull" else SHAPE_RANGE)
    root = find_root(excess, (low, high), args=(variation,))
    if not np.all(root.success & (np.abs(root.f_x) < 1e-8)):
        raise DrstratError(
            f"{what}: no shape of {family.name} was found with that deviation. Give its shape."
        )
    return np.exp(root.x)[()]


def _check(
    what: str, family: Any, shapes: Sequence[str], own: Mapping[str, Any], mean: Any, std: Any
) -> None:
    """Refuse a law whose quantiles lack the stated moments, as when scipy's formula is used beyond its range.

    Of the rows of a conditional law, those with the least and the largest of each number are checked.
    """
    loc, scale = own.get("loc", 0.0), own.get("scale", 1.0)
    stated = [(mean - loc) / scale, (0.0 if std is None else std) / scale]
    round_off = 4 * np.spacing(np.abs(mean)) / scale
    rows = np.column_stack(np.broadcast_arrays(round_off, *stated, *(own[shape] for shape in shapes)))
    are_allowed = ~np.isnan(family.support(*rows.T[3:])[0]) & np.isfinite(rows).all(axis=1) & (scale > 0)
    rows = rows[are_allowed]
    if not len(rows):
        return
    for slack, center, spread, *values in rows[np.unique([rows.argmin(axis=0), rows.argmax(axis=0)])]:
        for step in STEPS:
            drawn = _standard_draws(family, tuple(values), step)
            if not drawn.has_moment(2 if spread else 1):
                raise _lacks(what, family, "std" if spread else "mean")
            allowed = TOLERANCE * drawn.std
            misses_mean = abs(drawn.mean - center) > allowed + drawn.mean_doubt + slack
            misses_std = spread and abs(drawn.std - spread) > allowed + drawn.std_doubt
            if not misses_mean and not misses_std:
                break
        else:
            raise DrstratError(
                f"{what} would be drawn with another {'mean' if misses_mean else 'deviation'} than it states. "
                f"Give either its moments, or the loc and scale (or the ends) of {family.name}."
            )


@lru_cache(maxsize=256)
def _standard_draws(family: Any, shapes: tuple[float, ...], step: float) -> DrawnMoments:
    return drawn_moments(lambda chances: family.ppf(chances, *shapes), step)
