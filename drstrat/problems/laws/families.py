"""A law of one input from its settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.formulas import evaluate_formula
from drstrat.problems.laws.by_moments import MOMENTS, with_moments
from drstrat.problems.laws.marginals import (
    Choices,
    Derived,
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
OF_THEIR_OWN_UNIT = ("vonmises_line", "wrapcauchy", "ksone", "kstwo")  # in radians, or a gap between two cdfs
TYPED_END = 0.01  # of a family's range: an end such as π is typed to a few digits


def distribution(what: str, settings: Any, inputs: Mapping[str, Array] | None = None) -> Any:
    """From a mapping with a `family` and scipy's own parameters. `mean` may take the place of `scale`.

    With `std` or `cov` it takes the place of two. `low` and `high` then truncate the law.

    With `inputs`, a parameter may be a formula of them, and the distribution then has one law for each row.
    """
    if (law := _without_a_family(what, settings, inputs)) is not None:
        return law
    family = family_named(what, settings["family"])
    given = _parameters(what, settings, inputs)
    try:
        with np.errstate(all="ignore"):
            return _member(what, family, given)
    except DrstratError:
        raise
    except (ValueError, TypeError, IndexError, ArithmeticError, RuntimeError) as error:
        raise DrstratError(
            f"{what} is {dict(settings)}, which scipy cannot work out ({error}). Correct its parameters."
        ) from error


def family_named(what: str, name: Any) -> Any:
    from scipy import stats

    family = getattr(stats, ALIASES.get(str(name), str(name)), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise DrstratError(
            f"{what} has the family {name!r}. Use a scipy.stats name, such as norm or weibull_min."
        )
    return family


def is_derived(settings: Any) -> bool:
    return isinstance(settings, Mapping) and "formula" in settings and "family" not in settings


def takes_bounds_as_ends(family: Any, given: Mapping[str, Any]) -> bool:
    """Whether `low` and `high` place a law such as a triangle, because nothing else does. Otherwise they cut it."""
    if not _has_fixed_range(family) or family.name in OF_THEIR_OWN_UNIT:
        return False
    if not given.keys() >= {"low", "high"} or "scale" in given:
        return False
    if "loc" in given and not np.all(given["loc"] == given["low"]):
        return False
    return family.name in ("uniform", "beta") or "mean" not in given


def _has_fixed_range(family: Any) -> bool:
    return hasattr(family, "pdf") and bool(np.isfinite([family.a, family.b]).all())


def _parameters(what: str, settings: Mapping[str, Any], inputs: Mapping[str, Array] | None) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for key, value in settings.items():
        if key == "family" or value is None:
            continue
        number: Array | float
        if inputs is not None and isinstance(value, str):
            number = evaluate_formula(f"{what}: {key}", value, inputs)
        else:
            number = checks.number(f"{what}: {key}", value)
        name = SPELLINGS.get(key, key)
        if name in given and not np.all(given[name] == number):
            raise DrstratError(f"{what} gives its {name} twice, the second time as {key}. Keep one.")
        given[name] = number
    return given


def _member(what: str, family: Any, given: dict[str, Any]) -> Any:
    """The member of a scipy family that `given` describes."""
    shapes = [shape.strip() for shape in family.shapes.split(",")] if family.shapes else []
    is_continuous = hasattr(family, "pdf")
    optional = ["loc", "scale", *MOMENTS, "low", "high"] if is_continuous else ["loc"]
    may_find_shapes = given.keys() & {"std", "cov"}
    if not set(given) <= {*shapes, *optional} or not (may_find_shapes or set(shapes) <= set(given)):
        needs = f"needs {', '.join(shapes)} and " if shapes else ""
        raise DrstratError(
            f"{what} gives {', '.join(given) or 'nothing'}; {family.name} {needs}takes {', '.join(optional)}."
        )
    if not is_continuous:
        return _frozen(what, family, given)
    own = {key: value for key, value in given.items() if key not in ("low", "high")}
    low, high = given.get("low", -np.inf), given.get("high", np.inf)
    are_ends = takes_bounds_as_ends(family, given)
    if are_ends:
        scale = (high - low) / (family.b - family.a)
        own |= {"loc": low - scale * family.a, "scale": scale}
    elif _has_fixed_range(family) and not given.keys() & {"scale", "mean"}:
        _check_reach(what, family, given)
    law = _frozen(what, family, with_moments(what, family, shapes, own))
    return law if are_ends or not given.keys() & {"low", "high"} else Truncated(what, law, low, high)


def _check_reach(what: str, family: Any, given: Mapping[str, Any]) -> None:
    """A bound beyond a range that the user never chose was meant as an end, and as a cut it would do nothing."""
    start, end = family.a + given.get("loc", 0.0), family.b + given.get("loc", 0.0)
    slack = TYPED_END * (family.b - family.a)
    is_low_beyond = "loc" not in given and np.any(given.get("low", start) < start - slack)
    if is_low_beyond or np.any(given.get("high", end) > end + slack):
        way = "" if family.name in OF_THEIR_OWN_UNIT else "both low and high and no loc, or "
        raise DrstratError(
            f"{what} has a bound that it never reaches: with no scale, {family.name} runs from "
            f"{np.min(start):.4g} to {np.max(end):.4g}. To place it, give {way}loc and scale."
        )


def _frozen(what: str, family: Any, parameters: Mapping[str, Any]) -> Any:
    """Whoever draws from it names a row whose parameters are not allowed, unless none is."""
    law = family(**parameters)
    medians = law.ppf(0.5)
    is_one_for_each_row = np.shape(medians) == np.broadcast_shapes(*map(np.shape, parameters.values()))
    if not is_one_for_each_row or not np.isfinite(medians).any():
        first = ", ".join(f"{key} {np.ravel(value)[0]:g}" for key, value in parameters.items())
        raise DrstratError(f"{what} has parameters that {family.name} does not allow: {first}. Correct them.")
    return law


def _without_a_family(what: str, settings: Any, inputs: Mapping[str, Array] | None) -> Any:
    """A law that is given as an object, a constant, categories or a formula. None if it names a family."""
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
    if keys == {"formula"} and inputs is not None:
        return Derived(evaluate_formula(f"{what}: formula", str(settings["formula"]), inputs))
    if "family" not in keys:
        derived = "" if inputs is None else '{formula: "2 * speed"}; '
        raise DrstratError(
            f"{what} is {settings!r}. Give a family, as in {{family: norm, loc: 0, scale: 2}}; "
            f"{{categories: {{steel: 0.7, wood: 0.3}}}}; {derived}or {{constant: steel}}."
        )
    return None
