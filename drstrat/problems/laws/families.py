"""A scipy.stats distribution from its settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.problems.laws.formulas import evaluate_formula
from inner_solvers.arrays import Array

ALIASES = {"normal": "norm", "weibull": "weibull_min", "lognormal": "lognorm", "binomial": "binom"}


def distribution(what: str, settings: Any, inputs: Mapping[str, Array] | None = None) -> Any:
    """From a mapping with a `family` and scipy's own parameters. `mean` may take the place of `scale`.

    With `inputs`, a parameter may be a formula of them, and the distribution then has one law for each row.
    """
    from scipy import stats

    if hasattr(settings, "ppf"):
        return settings
    if not isinstance(settings, Mapping) or "family" not in settings:
        raise DrstratError(
            f"{what} is {settings!r}. Give a family, as in {{family: norm, loc: 0, scale: 2}}."
        )
    name = str(settings["family"])
    family = getattr(stats, ALIASES.get(name, name), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise DrstratError(
            f"{what} has the family {name!r}. Use a scipy.stats name, such as norm or weibull_min."
        )
    given = {
        key: evaluate_formula(f"{what}: {key}", value, inputs)
        if inputs and isinstance(value, str)
        else checks.number(f"{what}: {key}", value)
        for key, value in settings.items()
        if key != "family"
    }
    shapes = family.shapes.split(", ") if family.shapes else []
    optional = ["loc", "scale", "mean"] if isinstance(family, stats.rv_continuous) else ["loc"]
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
    return law


def _solve_for_mean(what: str, family: Any, shapes: list[str], given: dict[str, Any]) -> dict[str, Any]:
    """`given` with the scale or the location that gives its `mean`, in place of that."""
    others = {key: value for key, value in given.items() if key != "mean"}
    standard = family(*(given[shape] for shape in shapes))
    if np.all(standard.support()[0] == 0) and "scale" not in given:  # stretch a family that starts at 0
        return others | {"scale": (given["mean"] - given.get("loc", 0.0)) / standard.mean()}
    if "loc" not in given:
        return others | {"loc": given["mean"] - given.get("scale", 1.0) * standard.mean()}
    raise DrstratError(f"{what} gives a mean that its other parameters already fix. Remove one.")
