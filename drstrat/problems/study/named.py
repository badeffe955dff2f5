"""Input models from named families: each bin gets its exact probability."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.laws.families import distribution
from drstrat.problems.study.grid import SLACK, Axis, Grid
from drstrat.problems.study.settings import for_each_input, section
from drstrat.problems.study.source import Source
from inner_solvers.arrays import Array


def from_family(what: str, given: Mapping[str, Any], grid: Grid) -> Source:
    """One family for a single input, or under `independent` one for each."""
    if "independent" in given:
        each = section(what, given, ["independent"], ["radius"])["independent"]
        families = for_each_input(f"{what}.independent", each, grid.names)
    elif len(grid.names) == 1:
        families = [{key: value for key, value in given.items() if key != "radius"}]
    else:
        example = ", ".join(f"{name}: {{family: ...}}" for name in grid.names)
        raise DrstratError(
            f"{what} gives one family for several inputs. Write {{independent: {{{example}}}}}."
        )
    laws = [distribution(what, family) for family in families]
    masses = [_masses(law, axis) for law, axis in zip(laws, grid.axes, strict=True)]
    return Source(
        kind="family",
        origin=" × ".join(map(_described, families)),
        weights=reduce(np.multiply.outer, masses).ravel(),
        total=1.0,
        mean=[float(law.mean()) for law in laws],
    )


def _masses(law: Any, axis: Axis) -> Array:
    edges = axis.edges
    if hasattr(law, "pmf"):  # a bin holds the atom on its lower edge
        edges[:-1] -= SLACK * axis.step
    below = law.cdf(edges)
    # In the upper tail, differences of the cdf would be lost to rounding.
    return np.maximum(np.where(below[:-1] < 0.5, np.diff(below), -np.diff(law.sf(edges))), 0.0)


def _described(family: Any) -> str:
    if not isinstance(family, Mapping):
        return "given in Python"
    parameters = ", ".join(f"{key} {value:g}" for key, value in family.items() if key != "family")
    return f"{family['family']}({parameters})"
