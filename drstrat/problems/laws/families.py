"""A scipy.stats distribution from its settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.problems.laws.formulas import evaluate_formula
from drstrat.problems.laws.marginals import (
    Choices,
    OfOpenTURNS,
    OfScipyVariable,
    Truncated,
    is_a_law,
    is_openturns,
)
from inner_solvers.arrays import Array

ALIASES = {"normal": "norm", "weibull": "weibull_min", "lognormal": "lognorm", "binomial": "binom"}
ALIASES |= {"gumbel": "gumbel_r", "frechet": "invweibull", "exponential": "expon"}
SPELLINGS = {"deviation": "std", "sd": "std", "cv": "cov"}
SHAPE_RANGE = (1e-2, 1e4)  # in which the shape that gives a coefficient of variation is sought


def distribution(what: str, settings: Any, inputs: Mapping[str, Array] | None = None) -> Any:
    """From a mapping with a `family` and scipy's own parameters. `mean` may take the place of `scale`.

    With `std` or `cov` it takes the place of two. `low` and `high` then truncate the law.

    With `inputs`, a parameter may be a formula of them, and the distribution then has one law for each row.
    """
    from scipy import stats

    if (law := _without_a_family(what, settings)) is not None:
        return law
    name = str(settings["family"])
    family = getattr(stats, ALIASES.get(name, name), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise DrstratError(
            f"{what} has the family {name!r}. Use a scipy.stats name, such as norm or weibull_min."
        )
    given = {
        SPELLINGS.get(key, key): evaluate_formula(f"{what}: {key}", value, inputs)
        if inputs and isinstance(value, str)
        else checks.number(f"{what}: {key}", value)
        for key, value in settings.items()
        if key != "family" and value is not None
    }
    shapes = family.shapes.split(", ") if family.shapes else []
    is_continuous = isinstance(family, stats.rv_continuous)
    optional = ["loc", "scale", "mean", "std", "cov", "low", "high"] if is_continuous else ["loc"]
    low, high = (given.pop(key, None) if is_continuous else None for key in ("low", "high"))
    if family.name in ("uniform", "beta") and low is not None and high is not None and "scale" not in given:
        given |= {"loc": low, "scale": high - low}  # these are its own ends
        low = high = None
    if is_continuous and given.keys() & {"std", "cov"}:
        given = _solve_for_moments(what, family, shapes, given)
    if not set(shapes) <= set(given) <= {*shapes, *optional}:
        needs = f"needs {', '.join(shapes)} and " if shapes else ""
        raise DrstratError(
            f"{what} gives {', '.join(given) or 'nothing'}; {name} {needs}takes {', '.join(optional)}."
        )
    if "mean" in given:
        given = _solve_for_mean(what, family, shapes, given)
    law = family(**given)
    if not np.isfinite(law.ppf(0.5)).any():
        raise DrstratError(
            f"{what} has parameters that {name} does not allow: {dict(settings)}. Correct them."
        )
    if low is None and high is None:
        return law
    return Truncated(what, law, -np.inf if low is None else low, np.inf if high is None else high)


def _without_a_family(what: str, settings: Any) -> Any:
    """A law that is given as an object, a constant or categories. None if it names a family."""
    if hasattr(settings, "ppf"):
        return settings
    if is_a_law(settings):
        return OfOpenTURNS(what, settings) if is_openturns(settings) else OfScipyVariable(settings)
    if isinstance(settings, int | float | np.number):
        return Choices(what, [settings])
    keys = set(settings) if isinstance(settings, Mapping) else set()
    if keys == {"constant"}:
        return Choices(what, [settings["constant"]])
    if keys in ({"categories"}, {"categories", "probabilities"}):
        return Choices(what, settings["categories"], settings.get("probabilities"))
    if "family" not in keys:
        raise DrstratError(
            f"{what} is {settings!r}. Give a family, as in {{family: norm, loc: 0, scale: 2}}; "
            "{categories: {steel: 0.7, wood: 0.3}}; or {constant: steel}."
        )
    return None


def _solve_for_moments(what: str, family: Any, shapes: list[str], given: dict[str, Any]) -> dict[str, Any]:
    """`given` with scipy's own parameters in place of its mean, and its deviation or coefficient of variation."""
    if "mean" not in given or given.keys() >= {"std", "cov"}:
        raise DrstratError(f"{what} needs a mean, with either std or cov (the deviation over the mean).")
    own = {key: value for key, value in given.items() if key not in ("mean", "std", "cov")}
    mean = given["mean"]
    std = given["std"] if "std" in given else given["cov"] * np.abs(mean)
    if not np.all(std > 0):
        raise DrstratError(f"{what} needs a deviation above 0. For a fixed value, write {{constant: VALUE}}.")
    free = [shape for shape in shapes if shape not in own]
    if family.name == "beta" and len(free) == 2:
        share = (mean - own.get("loc", 0.0)) / own.get("scale", 1.0)
        total = share * (1 - share) * (own.get("scale", 1.0) / std) ** 2 - 1
        return own | {"a": share * total, "b": (1 - share) * total}
    if not free and not own.keys() & {"loc", "scale"}:
        standard = family(*(own[shape] for shape in shapes))
        scale = std / standard.std()
        return own | {"scale": scale, "loc": mean - scale * standard.mean()}
    if len(free) == len(shapes) == 1 and "scale" not in own and family.a == 0:
        above = mean - own.get("loc", 0.0)
        if not np.all(above > 0):
            raise DrstratError(f"{what} needs a mean above {own.get('loc', 0)}, where {family.name} starts.")
        shape = _shape_with(what, family, std / above)
        return own | {shapes[0]: shape, "scale": above / family(shape).mean()}
    raise DrstratError(
        f"{what}: a mean and a deviation fix two parameters of {family.name}, and it has "
        f"{', '.join([*shapes, 'loc', 'scale'])}. Give its shapes and neither loc nor scale."
    )


def _shape_with(what: str, family: Any, variation: Any) -> Any:
    """Of a family that starts at 0 and has one shape."""
    from scipy.optimize.elementwise import find_root

    if family.name == "lognorm":
        return np.sqrt(np.log1p(variation**2))
    if family.name == "gamma":
        return variation**-2.0

    def excess(log_shape: Array, wanted: Array) -> Array:
        law = family(np.exp(log_shape))
        found = law.std() / law.mean()
        return np.arctan(np.where(found > 0, found, np.inf)) - np.arctan(
            wanted
        )  # a heavy tail has no deviation

    low, high = np.log((2 + 1e-9, SHAPE_RANGE[1]) if family.name == "invweibull" else SHAPE_RANGE)
    with np.errstate(all="ignore"):
        root = find_root(excess, (low, high), args=(variation,))
    if not np.all(root.success & (np.abs(root.f_x) < 1e-8)):
        raise DrstratError(
            f"{what}: no shape of {family.name} was found with that deviation. Give its shape."
        )
    return np.exp(root.x)[()]


def _solve_for_mean(what: str, family: Any, shapes: list[str], given: dict[str, Any]) -> dict[str, Any]:
    """`given` with the scale or the location that gives its `mean`, in place of that."""
    others = {key: value for key, value in given.items() if key != "mean"}
    standard = family(*(given[shape] for shape in shapes))
    if np.all(standard.support()[0] == 0) and "scale" not in given:  # stretch a family that starts at 0
        return others | {"scale": (given["mean"] - given.get("loc", 0.0)) / standard.mean()}
    if "loc" not in given:
        return others | {"loc": given["mean"] - given.get("scale", 1.0) * standard.mean()}
    raise DrstratError(f"{what} gives a mean that its other parameters already fix. Remove one.")
