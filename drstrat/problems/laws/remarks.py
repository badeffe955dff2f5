"""Notes on statements of a law that are allowed, and may yet have been meant otherwise."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from drstrat.helpers import checks
from drstrat.helpers.formulas import names_in
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.laws.families import family_named, takes_bounds_as_ends

TYPED_SUM = 0.015  # three thirds that are typed as 0.33 still make a whole


def remarks_on(name: str, settings: Any, inputs: Collection[str] = ()) -> list[str]:
    """For the law of `name`, which has been built. `inputs` are the names of all the problem's inputs."""
    if not isinstance(settings, Mapping):
        return []
    if "constant" in settings:
        return _on_a_constant(name, settings["constant"], inputs)
    if "categories" in settings:
        return _on_categories(name, settings)
    return _on_ends(name, settings) if "family" in settings else []


def _on_a_constant(name: str, text: Any, inputs: Collection[str]) -> list[str]:
    if not isinstance(text, str) or not names_in(text) & (set(inputs) - {name}):
        return []
    note = (
        f"{name} is a constant, so the simulator gets the text {text!r} as a label. To work it out from the "
        f'inputs before it, write {{formula: "{text}"}}.'
    )
    return [Note(note, Kind.WARNING)]


def _on_categories(name: str, settings: Mapping[str, Any]) -> list[str]:
    given = settings["categories"]
    weights = list(given.values()) if isinstance(given, Mapping) else settings.get("probabilities")
    if weights is None:
        return []
    weights = checks.listed(weights)
    if max(weights) >= 1 or abs(sum(weights) - 1) <= TYPED_SUM:  # counts and percentages are plainly weights
        return []
    return [
        Note(f"The probabilities of {name} sum to {sum(weights):g}, and were divided by that.", Kind.WARNING)
    ]


def _on_ends(name: str, settings: Mapping[str, Any]) -> list[str]:
    """Bounds within a family's standard range could as well be a cut."""
    family = family_named(name, settings["family"])
    given = {key: value for key, value in settings.items() if value is not None}
    if family.name in ("uniform", "beta") or not takes_bounds_as_ends(family, given):
        return []
    ends = given["low"], given["high"]
    if ends == (family.a, family.b) or not all(
        isinstance(x, Real) and family.a <= x <= family.b for x in ends
    ):
        return []
    return [
        f"{name} is a whole {family.name} law from {ends[0]:g} to {ends[1]:g}. To cut the one from "
        f"{family.a:.4g} to {family.b:.4g} there instead, add scale: 1."
    ]
