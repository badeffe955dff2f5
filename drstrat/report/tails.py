"""The exceedance curves of a quantile, and any law that extrapolates them, with the check of its fit."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.estimates import Estimate
from drstrat.estimation.exceedance import Curve, Tails
from drstrat.estimation.extrapolation_checks import Extrapolations, FitCheck
from drstrat.problems.output import Output
from drstrat.report.blocks import BLUE, PALE, Chart, shortened
from drstrat.report.by_model import colors_of
from drstrat.report.labels import output_label
from drstrat.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN_DEPTH = 100  # the curves are drawn to chances this many times below the quantile's
FITTED_DEPTH = 10


def charts(result: Result, name: str, output: Output, estimates: list[Estimate]) -> list[Chart]:
    """For the quantity called `name`, whose own estimates these are."""
    tails, extrapolations = result.found(Tails), result.found(Extrapolations)
    curves = [each for each in tails.exceedance if each.quantity == name] if tails else []
    if not curves:
        return []
    caption = "The chance of an output beyond each threshold, with a 95% band for each point. A dot marks the quantile."
    if extrapolations is None or (check := extrapolations.by_quantity().get(name)) is None:
        return [Chart(partial(_paint, curves, [], output, estimates), caption, 3.6)]
    fitted = [each for each in extrapolations.fitted_exceedance if each.quantity == name]
    caption += (
        " The solid curve is the unbiased one, from the runs alone. The dashed one is the extrapolation."
    )
    return [
        Chart(partial(_paint, curves, fitted, output, estimates), caption, 4.0),
        Chart(partial(_paint_check, check), _check_caption(check), 2.8),
    ]


def _paint(
    curves: Sequence[Curve],
    fitted: Sequence[Curve],
    output: Output,
    estimates: list[Estimate],
    figure: "Figure",
) -> None:
    assert output.tail is not None
    sign, chance = output.tail
    axes = figure.subplots()
    lowest = chance / (FITTED_DEPTH if fitted else SHOWN_DEPTH)
    colors = colors_of([sign * each.value for each in estimates[: len(curves)]])
    governing = np.argmax([sign * each.value for each in estimates[: len(curves)]])
    for place, (curve, quantile) in enumerate(zip(curves, estimates, strict=False)):
        if place not in colors:
            axes.plot(
                *_shown(fitted[place] if fitted else curve, lowest)[:2], color=PALE, linewidth=0.5, zorder=1
            )
            continue
        color = colors[place]
        # Several models' wide bands would hide each other, so with a fit only the governing one has them.
        has_band = not fitted or bool(place == governing)
        _plot_curve(
            axes,
            curve,
            lowest,
            color,
            "-",
            has_band,
            shortened(curve.model) if len(curves) > 1 else "from the runs",
        )
        if fitted:
            _plot_curve(
                axes,
                fitted[place],
                lowest,
                color,
                "--",
                has_band,
                None if len(curves) > 1 else "extrapolated",
            )
        axes.plot(quantile.value, chance, "o", color=color)
    axes.axhline(chance, color="0.5", linestyle=":", linewidth=1)
    axes.set(
        xlabel=f"threshold on {output_label(output)}",
        ylabel="chance of a run beyond it",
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
    if len(curves) > 1 or fitted:
        axes.legend()


def _shown(curve: Curve, lowest: float) -> np.ndarray:
    return np.array([curve.thresholds, curve.chances, curve.lowers, curve.uppers])[
        :, np.array(curve.uppers) >= lowest
    ]


def _plot_curve(
    axes: "Axes", curve: Curve, lowest: float, color: str, style: str, has_band: bool, label: str | None
) -> None:
    thresholds, chances, lowers, uppers = _shown(curve, lowest)
    if has_band:
        axes.fill_between(
            thresholds, lowers, uppers, color=color, alpha=0.2 if style == "-" else 0.1, linewidth=0
        )
    axes.plot(thresholds, chances, style, color=color, label=label)


def _check_caption(check: FitCheck) -> str:
    shape = f"The fitted shape is {check.shape:.2f} ({check.shape_interval[0]:.2f} to {check.shape_interval[1]:.2f}). "
    return (
        f"The check of the fit {'passed' if check.passed else 'FAILED'}. If the law is right, its {check.runs:,} runs "
        "lie along the line once each is freed of its own location and scale. "
        f"{shape * (check.law == 'gev')}"
        f"Anderson and Darling's distance is {check.distance:.2f}, and the test against a law with a further shape has "
        f"p = {check.shape_p_value:.2g}."
    )


def _paint_check(check: FitCheck, figure: "Figure") -> None:
    axes = figure.subplots()
    axes.axline((0, 0), slope=1, color=PALE, zorder=0)
    axes.plot(check.expected, check.observed, "o", color=BLUE, ms=3)
    axes.set(xlabel="reduced variate, as the law expects it", ylabel="as the runs gave it")
