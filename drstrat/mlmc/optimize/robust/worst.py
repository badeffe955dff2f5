"""One goal under the worst input model and the worst law of its set, read from any backend's outcome."""

import math
from dataclasses import replace
from typing import NamedTuple

from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.errors import PluginError
from drstrat.estimates import Estimate, Z
from drstrat.estimation.names import estimate_name
from drstrat.problems.design import Target
from drstrat.result import Outcome


class Worst(NamedTuple):
    """A goal at one design."""

    estimate: Estimate  # of sign · (statistic − offset)
    by_model: dict[str, Estimate]  # the same under each input model's worst law
    is_over_sets: bool = True  # false if the backend gave no range, so that each model stands for its set

    def bound(self, errors: float) -> float:
        """The value that the goal stays below, with the confidence of so many normal `errors`.

        Every model must hold for the goal to hold, so their number needs no allowance.
        """
        return max(each.value + errors * reach(each) for each in self.by_model.values())


def reach(estimate: Estimate) -> float:
    """The standard error that the upper end of the interval stands for. Few events or failed runs make it larger."""
    return max((estimate.interval[1] - estimate.value) / Z, estimate.standard_error)


def known(target: Target, statistic: float) -> Worst:
    value = target.value(statistic)
    estimate = Estimate(name=target.name, value=value, standard_error=0.0, interval=(value, value))
    return Worst(estimate, {"": estimate})


def read_worst(target: Target, outcome: Outcome, quantity: str, models: list[str], backend: str) -> Worst:
    """`quantity` is the name under which the backend was asked for the goal's output."""
    estimates = {each.name: each for each in outcome.estimates}
    over_sets = outcome.found(OverSets)
    statistics = ["quantile", "cvar"] if target.statistic in ("quantile", "cvar") else [target.statistic]
    by_model, ranged = {}, []
    for model in models:
        name = estimate_name(quantity, statistics, model, models)[statistics.index(target.statistic)]
        if name not in estimates:
            raise PluginError(
                f"The backend {backend} gave no estimate named {name!r}, which the {target.name} needs. "
                "Name the estimates as backend=dr_adaptive does, or use that."
            )
        ranged.append(over_sets is not None and name in over_sets.ranges)
        estimate = estimates[name]
        if over_sets is not None and ranged[-1]:
            estimate = _at_the_end(estimate, over_sets, int(target.sign > 0))
        by_model[model] = _as_a_goal(estimate, target)
    worst = max(by_model.values(), key=lambda each: each.value)
    lower, upper = (max(each.interval[side] for each in by_model.values()) for side in (0, 1))
    return Worst(replace(worst, interval=(lower, upper)), by_model, all(ranged))


def _at_the_end(nominal: Estimate, over_sets: OverSets, side: int) -> Estimate:
    """One end of the range. Its interval has the shape of the nominal one, stretched as its error is."""
    value = over_sets.ranges[nominal.name][side]
    errors = over_sets.range_standard_errors.get(nominal.name)
    error = errors[side] if errors else over_sets.worst_standard_errors[nominal.name]
    stretch = error / nominal.standard_error if 0 < nominal.standard_error < math.inf else 1.0
    below = max(stretch * (nominal.value - nominal.interval[0]), 0.0)
    above = max(stretch * (nominal.interval[1] - nominal.value), 0.0)
    interval = value - below, value + above
    return Estimate(name=nominal.name, value=value, standard_error=error, interval=interval)


def _as_a_goal(estimate: Estimate, target: Target) -> Estimate:
    figures = [estimate.value, *estimate.interval]
    if target.statistic == "probability":
        figures = [min(max(each, 0.0), 1.0) for each in figures]
    value, *ends = (float(target.value(each)) for each in figures)
    error = float(estimate.standard_error)
    return Estimate(name=target.name, value=value, standard_error=error, interval=(min(ends), max(ends)))
