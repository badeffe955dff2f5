"""The worst pmfs over the nominal ones: lines in one dimension, heat maps in two, marginals above that."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.problems.base import FiniteInputs
from drstrat.report.blocks import BLUE, INK, MUTED, ORANGE, PALE, Chart, shortened
from drstrat.report.panels import MOST_PANELS, MOST_VECTOR_POINTS, legend_above, panel_height, panels
from drstrat.result import Allocation
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

MOST_LEVELS = 40  # a marginal with more distinct values is binned
MOST_VECTOR_MARKS = 500  # a heat map with more is drawn as pixels, to keep the page small
ROUND_OFF = 1e-12  # a smaller change of mass must not fill the color scale


def pmf_charts(inputs: FiniteInputs, allocation: Allocation) -> list[Chart]:
    cases = allocation.worst_cases
    dimensions = inputs.dimensions
    room = MOST_PANELS if dimensions <= 2 else max(MOST_PANELS // dimensions, 1)
    largest = sorted(cases, key=lambda model: -cases[model].variance)[:room]
    worst = {model: case.pmf for model, case in cases.items() if model in largest}
    if dimensions == 2:
        caption = "Where the worst case found adds mass (red) and takes it away (blue), on a root scale."
        caption += " The contours follow the nominal pmf." if _grid(inputs.support) else ""
        paint = partial(_paint_changes, inputs, worst)
        height = panel_height(len(worst), 3.0)
    else:
        caption = "The worst pmf found over the nominal one"
        caption += "." if dimensions == 1 else ", along each input."
        paint = partial(_paint_lines, inputs, worst)
        height = panel_height(len(worst) * dimensions)
    if len(worst) < len(cases):
        caption += f" Drawn for {len(worst)} of the {len(cases)} input models, by largest variance."
    charts = [Chart(paint, caption, height)]
    if dimensions == 1 and not np.allclose(allocation.reference, inputs.reference, rtol=1e-6, atol=0):
        caption = (
            "The reference pmf that the runs are drawn from within each stratum, over the mean reference."
        )
        charts.append(Chart(partial(_paint_reference, inputs, allocation.reference), caption, 2.4))
    return charts


def marginal(values: Array, pmf: Array) -> tuple[Array, Array]:
    """The levels of one input, and the mass at each."""
    levels, level_of = np.unique(values, return_inverse=True)
    if len(levels) <= MOST_LEVELS:
        return levels, np.bincount(level_of, pmf).astype(np.float64)
    masses, edges = np.histogram(values, MOST_LEVELS // 2, weights=pmf)
    return (edges[:-1] + edges[1:]) / 2, masses


def _paint_lines(inputs: FiniteInputs, worst: Mapping[str, Array], figure: "Figure") -> None:
    dimensions = inputs.dimensions
    pairs = [(model, j) for model in worst for j in range(dimensions)]
    for axes, (model, j) in zip(panels(figure, len(pairs)), pairs, strict=True):
        x = inputs.support[:, j]
        nominal = inputs.models[model]
        found = worst[model]
        if dimensions > 1:
            _, nominal = marginal(x, nominal)
            x, found = marginal(x, found)
        marker = "o" if len(x) <= MOST_LEVELS else ""
        axes.fill_between(
            x, nominal, color=PALE, alpha=0.35, linewidth=0, rasterized=len(x) > MOST_VECTOR_POINTS
        )
        axes.plot(x, nominal, color=MUTED, linewidth=1, label="nominal")
        axes.plot(
            x, found, color=ORANGE, linewidth=1.4, marker=marker, markersize=3, label="worst case found"
        )
        axes.set(title=shortened(model), xlabel=shortened(inputs.names[j]), ylabel="probability")
        axes.set_ylim(bottom=0)
    legend_above(figure)


def _paint_reference(inputs: FiniteInputs, reference: Array, figure: "Figure") -> None:
    axes = figure.subplots()
    x = inputs.support[:, 0]
    axes.fill_between(x, inputs.reference, color=PALE, alpha=0.5, linewidth=0, label="mean")
    axes.plot(x, reference, color=BLUE, label="in use")
    axes.set(xlabel=shortened(inputs.names[0]), ylabel="probability", ylim=(0, None))
    legend_above(figure)


def _paint_changes(inputs: FiniteInputs, worst: Mapping[str, Array], figure: "Figure") -> None:
    from matplotlib.colors import FuncNorm

    changes = {model: pmf - inputs.models[model] for model, pmf in worst.items()}
    reach = max(float(np.abs(change).max()) for change in changes.values())
    reach = reach if reach > ROUND_OFF else 0.01
    # Mass tends to pile on a few points and leave thinly from the rest; a signed square root shows both.
    root = (lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: np.sign(v) * v**2)
    norm = FuncNorm(root, vmin=-reach, vmax=reach)
    made = panels(figure, len(changes))
    for axes, (model, change) in zip(made, changes.items(), strict=True):
        colors = _heat_map(axes, inputs.support, change, inputs.models[model], norm)
        across, up = map(shortened, inputs.names)
        axes.set(title=shortened(model), xlabel=across, ylabel=up)
        axes.grid(False)
    ticks = [float(f"{share * reach:.1g}") for share in (-0.65, -0.15, 0, 0.15, 0.65)]
    figure.colorbar(colors, ax=made, label="worst case − nominal", pad=0.02, ticks=ticks, format="{x:g}")


def _heat_map(axes: "Axes", support: Array, change: Array, nominal: Array, norm: "Normalize") -> Any:
    scale: dict[str, Any] = {
        "cmap": "RdBu_r",
        "norm": norm,
        "rasterized": len(support) > MOST_VECTOR_MARKS,
    }
    grid = _grid(support)
    if grid is None:
        size = np.clip(8000 / len(support), 3, 90)
        return axes.scatter(
            support[:, 0], support[:, 1], c=change, s=size, edgecolors=PALE, linewidths=0.3, **scale
        )
    shape = len(grid[0]), len(grid[1])  # the support is sorted by its first input, then its second
    mesh = axes.pcolormesh(*grid, change.reshape(shape).T, shading="nearest", **scale)
    if np.ptp(nominal) > 1e-9 * nominal.max():
        axes.contour(*grid, nominal.reshape(shape).T, levels=4, colors=INK, alpha=0.35, linewidths=0.7)
    return mesh


def _grid(support: Array) -> tuple[Array, Array] | None:
    """The two axes, if the support is a full grid."""
    across, up = np.unique(support[:, 0]), np.unique(support[:, 1])
    is_full = len(across) * len(up) == len(support)
    return (across, up) if is_full and min(len(across), len(up)) > 1 else None
