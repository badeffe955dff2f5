"""The exceedance curves of a quantile."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.estimates import Estimate
from drstrat.estimation.exceedance import Curve, Tails
from drstrat.problems.output import Output
from drstrat.report.blocks import PALE, Chart, shortened
from drstrat.report.by_model import colors_of
from drstrat.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_DEPTH = 100  # the curves are drawn to chances this many times below the quantile's


def charts(result: Result, name: str, output: Output, estimates: list[Estimate]) -> list[Chart]:
    """For the quantity called `name`, whose own estimates these are."""
    tails = result.found(Tails)
    curves = [each for each in tails.exceedance if each.quantity == name] if tails else []
    caption = "The chance of an output beyond each threshold, with a 95% band for each point. A dot marks the quantile."
    return [Chart(partial(_paint, curves, output, estimates), caption, 3.6)] if curves else []


def _paint(curves: list[Curve], output: Output, estimates: list[Estimate], figure: "Figure") -> None:
    assert output.tail is not None
    sign, chance = output.tail
    axes = figure.subplots()
    lowest = chance / SHOWN_DEPTH
    colors = colors_of([sign * each.value for each in estimates[: len(curves)]])
    for place, (curve, quantile) in enumerate(zip(curves, estimates, strict=False)):
        shown = np.array(curve.uppers) >= lowest
        thresholds, chances, lowers, uppers = np.array(
            [curve.thresholds, curve.chances, curve.lowers, curve.uppers]
        )[:, shown]
        if place not in colors:
            axes.plot(thresholds, chances, color=PALE, linewidth=0.5, zorder=1)
            continue
        color = colors[place]
        axes.fill_between(thresholds, lowers, uppers, color=color, alpha=0.2, linewidth=0)
        axes.plot(thresholds, chances, color=color, label=shortened(curve.model))
        axes.plot(quantile.value, chance, "o", color=color)
    axes.axhline(chance, color="0.5", linestyle="--", linewidth=1)
    axes.set(
        xlabel="threshold",
        ylabel=f"P(Y {'>' if sign > 0 else '<'} threshold)",
        ylim=(lowest, 1.5),
        yscale="log",
    )
    periods = axes.twinx()
    per_year = output.runs_per_year or 1
    periods.set(
        yscale="log",
        ylim=(1 / (lowest * per_year), 1 / (1.5 * per_year)),
        ylabel=f"return period, in {'years' if output.runs_per_year else 'runs'}",
    )
    periods.grid(False)
    if len(curves) > 1:
        axes.legend()
