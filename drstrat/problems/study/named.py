"""Input models from named families: each bin gets its exact probability."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.laws.families import distribution
from drstrat.problems.laws.marginals import Choices, type_of
from drstrat.problems.laws.remarks import remarks_on
from drstrat.problems.study.grid import SLACK, Axis, Grid
from drstrat.problems.study.settings import for_each_input, section
from drstrat.problems.study.source import Source
from drstrat.problems.study.within_bins import parts_of
from inner_solvers.arrays import Array

MOST_MASS = 1.01  # a whole turn may be typed as 6.3
NOTED_SHIFT = 0.1  # of a bin


def is_named(given: Mapping[str, Any]) -> bool:
    return "path" not in given and ("family" in given or "independent" in given)


def counts_in(what: str, given: Mapping[str, Any], names: Sequence[str]) -> set[str]:
    """The inputs that take only whole numbers under this model. A constant says nothing of its input's kind."""
    laws = [distribution(what, family) for family in _families(what, given, names)]
    return {
        name
        for name, law in zip(names, laws, strict=True)
        if type_of(law).is_integer and not (isinstance(law, Choices) and len(law.values) == 1)
    }


def from_family(what: str, given: Mapping[str, Any], grid: Grid, notes: list[str]) -> Source:
    """One family for a single input, or under `independent` one for each."""
    families = _families(what, given, grid.names)
    laws = [distribution(what, family) for family in families]
    masses = []
    for family, law, axis in zip(families, laws, grid.axes, strict=True):
        masses.append(_checked_masses(what, law, axis))
        notes += remarks_on(f"{axis.name} in {what}", family) + _shift(what, law, axis, masses[-1])
    return Source(
        kind="family",
        origin=" × ".join(map(_described, families)),
        weights=reduce(np.multiply.outer, masses).ravel(),
        total=1.0,
        mean=[float(law.mean()) for law in laws],
        within_bins=[
            _shared_masses(law, axis, parts_of(axis)) for law, axis in zip(laws, grid.axes, strict=True)
        ],
    )


def _families(what: str, given: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    if "independent" in given:
        each = section(what, given, ["independent"], ["radius"])["independent"]
        return for_each_input(f"{what}.independent", each, names)
    if len(names) > 1:
        example = ", ".join(f"{name}: {{family: ...}}" for name in names)
        raise DrstratError(
            f"{what} gives one family for several inputs. Write {{independent: {{{example}}}}}."
        )
    return [{key: value for key, value in given.items() if key != "radius"}]


def _checked_masses(what: str, law: Any, axis: Axis) -> Array:
    if type_of(law).labels:
        raise DrstratError(
            f"{what} gives {axis.name} labels, which have no place on a grid. Give numbers, or move it to "
            "problem.other_inputs."
        )
    masses = _shared_masses(law, axis, axis)
    if masses.sum() > MOST_MASS:
        raise DrstratError(
            f"{what} is a law on a circle, and {axis.name} goes round it {masses.sum():.3g} times. "
            "For degrees, give it scale: 57.29578."
        )
    return masses


def _shared_masses(law: Any, axis: Axis, bins: Axis) -> Array:
    """In `bins`, which are those of `axis` or their parts."""
    if axis.is_count and not axis.is_off_center and hasattr(law, "pmf"):
        # A count on an edge is as near to one run as to the next, so the two share it.
        return (_masses(law, bins) + _masses(law, bins, side=1)) / 2
    return _masses(law, bins)


def _masses(law: Any, axis: Axis, side: int = -1) -> Array:
    """A bin holds the atom on its lower edge, or with `side` 1 that on its upper edge."""
    edges = axis.edges
    if hasattr(law, "pmf"):
        edges[0] -= SLACK * axis.step
        edges[1:-1] += side * SLACK * axis.step
    below = law.cdf(edges)
    # In the upper tail, differences of the cdf would be lost to rounding.
    return np.maximum(np.where(below[:-1] < 0.5, np.diff(below), -np.diff(law.sf(edges))), 0.0)


def _shift(what: str, law: Any, axis: Axis, masses: Array) -> list[str]:
    """A warning if running each atom at its bin's center moves the mean."""
    is_exact = axis.is_count and axis.step == 1 and type_of(law).is_integer
    if not hasattr(law, "pmf") or is_exact or not masses.any():
        return []
    fine = parts_of(axis)
    before = np.average(fine.centers, weights=_masses(law, fine))
    shift = np.average(axis.centers, weights=masses) - before
    if abs(shift) <= NOTED_SHIFT * axis.step:
        return []
    note = (
        f"The bins move the mean of {axis.name} in {what} by about {shift:+.2g}. Use a smaller step, or bins "
        "whose centers are its values."
    )
    return [Note(note, Kind.WARNING)]


def _described(family: Any) -> str:
    if not isinstance(family, Mapping):
        return f"{family:g}" if isinstance(family, int | float) else "given in Python"
    if "family" not in family:
        return ", ".join(f"{key} {value}" for key, value in family.items())
    given = {key: value for key, value in family.items() if key != "family" and value is not None}
    return f"{family['family']}({', '.join(f'{key} {value:g}' for key, value in given.items())})"
