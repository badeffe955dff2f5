"""The mark of an outcome whose damages are too large or too small for float64 in the load's own unit."""

from dataclasses import dataclass

from drstrat.problems.scale import Scale
from drstrat.result import Finding, Outcome


@dataclass(frozen=True, kw_only=True, eq=False)
class LoadUnit(Finding):
    """Every damage in the outcome is that of Y / `load_unit`."""

    load_unit: float


def load_unit_findings(scale: Scale) -> list[Finding]:
    return [] if scale.load_unit == 1 else [LoadUnit(load_unit=scale.load_unit)]


def load_unit_of(outcome: Outcome) -> float:
    found = outcome.found(LoadUnit)
    return found.load_unit if found else 1.0
