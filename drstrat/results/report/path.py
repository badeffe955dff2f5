"""The sections of a design optimization: its answer, and the optimizer's path."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import Result
from drstrat.results.report.blocks import BLUE, INK, ORANGE, PALE, Chart, Section, Tile, number, plural
from drstrat.results.report.panels import MOST_PANELS, legend_above, panel_height, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def answer(result: Result) -> list[Section]:
    if not (details := _details(result)):
        return []
    design = ", ".join(number(value, 6) for value in details["design"])
    stopped = (
        "used them all" if details["stopped"] == "max_evaluations" else details["stopped"].replace("_", " ")
    )
    tiles = [
        Tile("Final design", design, "meets the constraints" if details["feasible"] else "NOT feasible"),
        Tile(
            "Optimizer", details["optimizer"], f"{plural(len(details['path']) + 1, 'evaluation')}; {stopped}"
        ),
    ]
    return [Section(tiles=tiles)]


def path(result: Result) -> list[Section]:
    if not (details := _details(result)):
        return []
    assert isinstance(result.problem, MultilevelProblem)
    names = result.problem.design_names[:MOST_PANELS]
    goals = [estimate.name for estimate in result.estimates][:MOST_PANELS]
    figures = [
        Chart(
            partial(_paint_designs, details, names),
            "Each design that was evaluated, and the optimizer's best at the time.",
            panel_height(len(names) + (len(names) == 2), 2.7),
        ),
        Chart(
            partial(_paint_goals, details, goals),
            "The estimates at those designs. A constraint holds at or below 0.",
            panel_height(len(goals)),
        ),
    ]
    return [Section("The optimizer's path", figures=figures)]


def _details(result: Result) -> Mapping[str, Any]:
    details = result.replicates[0].details if result.replicates else {}
    return details if "path" in details else {}


def _column(details: Mapping[str, Any], key: str) -> np.ndarray:
    return np.array([step[key] for step in details["path"]])


def _paint_designs(details: Mapping[str, Any], names: Sequence[str], figure: "Figure") -> None:
    designs, best = _column(details, "design"), np.vstack([_column(details, "incumbent"), details["design"]])
    steps = np.arange(1, len(best) + 1)
    made = panels(figure, len(names) + (len(names) == 2))
    for j, name in enumerate(names):
        made[j].plot(steps[:-1], designs[:, j], "o", color=PALE, markersize=3, label="evaluated")
        made[j].step(steps, best[:, j], color=BLUE, where="post", label="best so far")
        made[j].plot(steps[-1], best[-1, j], "*", color=ORANGE, markersize=11, label="final design")
        made[j].set(title=name, xlabel="evaluation")
    if len(names) == 2:
        made[2].plot(*designs.T, "o", color=PALE, markersize=3)
        made[2].plot(*best.T, color=BLUE)
        made[2].plot(*best[-1], "*", color=ORANGE, markersize=11)
        made[2].set(xlabel=names[0], ylabel=names[1])
    legend_above(figure)


def _paint_goals(details: Mapping[str, Any], names: Sequence[str], figure: "Figure") -> None:
    values = _column(details, "values")
    for j, (axes, name) in enumerate(zip(panels(figure, len(names)), names, strict=True)):
        axes.plot(np.arange(1, len(values) + 1), values[:, j], "o", color=BLUE, markersize=3)
        if j:
            axes.axhline(0, color=INK, linewidth=0.8)
        # A few early trials can be orders of magnitude off, and would flatten the rest.
        low, high = np.quantile(values[:, j], [0.05, 0.9])
        clipped = np.ptp(values[:, j]) > 10 * (high - low) > 0
        if clipped:
            axes.set_ylim(low - (high - low), high + (high - low))
        axes.set(title=name + " (outliers not shown)" * bool(clipped), xlabel="evaluation")
