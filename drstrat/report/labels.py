"""Names as a reader wants them: with units, and strata by their ranges."""

from collections.abc import Sequence

import numpy as np

from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.report.blocks import shortened

Ranges = tuple[str, list[str]]  # the inputs' names, and each stratum's range of them


def with_unit(figure: str, unit: str | None) -> str:
    return f"{figure} {unit}" if unit else figure


def unit_of(output: Output, estimate_name: str) -> str | None:
    """That of an estimate. A probability has none, and a multilevel problem's variance has the square."""
    if output.is_event or output.unit is None:
        return None
    return f"({output.unit})²" if estimate_name == "variance" else output.unit


def input_label(problem: Problem, name: str) -> str:
    return _axis_label(name, problem.input_units.get(name))


def output_label(output: Output) -> str:
    return _axis_label(output.of or "Y", output.unit)


def _axis_label(name: str, unit: str | None) -> str:
    return shortened(name, 32) + f" ({unit})" * bool(unit)


def stratum_ranges(problem: Problem, strata: Sequence[str]) -> Ranges | None:
    """None unless the strata are numbered boxes of the support."""
    if not isinstance(problem, DiscreteProblem) or tuple(strata) != problem.stratum_names:
        return None
    if not all(str(name).isdigit() for name in strata):  # the user's own names say more
        return None
    support = problem.support
    # A study's points are the middles of its bins.
    reach = [each.step / 2 for each in problem.findings.inputs] or 0.0
    ranges = []
    for stratum in range(len(strata)):
        is_own = problem.strata == stratum
        lows, highs = support[is_own].min(axis=0), support[is_own].max(axis=0)
        if np.any(np.all((lows <= support) & (support <= highs), axis=1) & ~is_own):
            return None
        ranges.append(", ".join(map(_range, lows - reach, highs + reach)))
    return ", ".join(input_label(problem, name) for name in problem.support_names), ranges


def _range(low: float, high: float) -> str:
    ends = [f"{round(end, 12) + 0.0:.4g}" for end in (low, high)]
    return (" to " if low < 0 else "–").join(dict.fromkeys(ends))
