"""The sections of a design optimization: its answer, and the optimizer's path."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.mlmc.optimize.findings import Confirmation, GoalAtDesign, SearchedDesign
from drstrat.report.blocks import (
    BLUE,
    INK,
    ORANGE,
    PALE,
    Chart,
    Section,
    Table,
    Tile,
    number,
    plural,
    to_error,
)
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels
from drstrat.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A few early trials can be orders of magnitude off, and would flatten the rest of a goal's panel.
BULK = (0.05, 0.9)  # the quantiles between which the rest lie
OUTLYING_RANGE = 10  # in widths of the bulk


def answer(result: Result) -> list[Section]:
    searched = result.found(SearchedDesign)
    if searched is None:
        return []
    design = ", ".join(number(value, 6) for value in searched.design)
    stopped = "used them all" if searched.stopped == "max_evaluations" else searched.stopped.replace("_", " ")
    remark = "meets the constraints" if searched.feasible else "NOT feasible"
    if confirmation := result.found(Confirmation):
        pairs = zip(result.problem.input_names, searched.design, strict=False)
        design = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        remark = _remark(confirmation, is_confirmed=searched.feasible)
    tiles = [
        Tile("Final design", design, remark),
        Tile("Optimizer", searched.optimizer, f"{plural(searched.evaluations, 'evaluation')}; {stopped}"),
    ]
    return [Section(tiles=tiles), *([_goals(confirmation)] if confirmation else [])]


def _remark(confirmation: Confirmation, *, is_confirmed: bool) -> str:
    verdicts = [each.verdict for each in confirmation.goals[1:]]
    if not verdicts:
        return ""
    if is_confirmed:
        return f"feasible, with {100 * confirmation.confidence:g}% confidence"
    return "NOT feasible" if "broken" in verdicts else "NOT confirmed as feasible"


def _goals(confirmation: Confirmation) -> Section:
    """The estimates that follow are of sign · (statistic − limit). These are of the statistics themselves."""
    goals = confirmation.goals
    header = [
        "Goal",
        "Worst model",
        "Estimate",
        f"{100 * confirmation.confidence:g}% bound",
        "Limit",
        "Verdict",
    ]
    tables = [Table(header, [_goal_row(each) for each in goals], labels=2)]
    noisy = [each for each in goals if len(each.by_model) > 1]
    if noisy:
        rows = [
            [model, *(to_error(each.by_model[model], each.standard_error) for each in noisy)]
            for model in noisy[0].by_model
        ]
        tables.append(Table(["Input model, at its worst law", *(each.name for each in noisy)], rows))
    text = [f"{each.name} is {each.statistic}." for each in goals]
    return Section("Goals at the final design", text=text, tables=tables)


def _goal_row(goal: GoalAtDesign) -> list[str]:
    figures = [to_error(each, goal.standard_error) for each in (goal.value, goal.bound)]
    if goal.limit is None:
        limit = "least" if goal.sign > 0 else "largest"
    else:
        limit = f"{'at most' if goal.sign > 0 else 'at least'} {goal.limit:g}"
    return [goal.name, goal.worst_model, *figures, limit, goal.verdict or ""]


def path(result: Result) -> list[Section]:
    searched = result.found(SearchedDesign)
    if searched is None or not searched.path:
        return []
    variables = result.problem.input_names[: min(len(searched.design), MOST_PANELS)]
    goals = [estimate.name for estimate in result.estimates][:MOST_PANELS]
    figures = [
        Chart(
            partial(_paint_designs, searched, variables),
            "Each design that was evaluated, and the optimizer's best at the time.",
            panel_height(_count_design_panels(variables), 2.7),
        ),
        Chart(
            partial(_paint_goals, searched, goals),
            "The estimates at those designs. A constraint holds at or below 0.",
            panel_height(len(goals)),
        ),
    ]
    return [Section("The optimizer's path", figures=figures)]


def _count_design_panels(variables: Sequence[str]) -> int:
    """One for each variable. Two variables also get their plane."""
    return 3 if len(variables) == 2 else len(variables)


def _paint_designs(searched: SearchedDesign, variables: Sequence[str], figure: "Figure") -> None:
    designs = np.array([step.design for step in searched.path])
    best = np.array([*(step.incumbent for step in searched.path), searched.design])
    steps = np.arange(1, len(best) + 1)
    failed = np.flatnonzero([bool(step.failure) for step in searched.path])
    all_axes = panels(figure, _count_design_panels(variables))
    for column, name in enumerate(variables):
        axes = all_axes[column]
        axes.plot(steps[:-1], designs[:, column], "o", color=PALE, markersize=3, label="evaluated")
        if len(failed):
            axes.plot(steps[failed], designs[failed, column], "x", color=INK, markersize=4, label="failed")
        axes.step(steps, best[:, column], color=BLUE, where="post", label="best so far")
        axes.plot(steps[-1], best[-1, column], "*", color=ORANGE, markersize=11, label="final design")
        axes.set(title=name, xlabel="evaluation")
        axes.locator_params(axis="x", integer=True)
    if len(variables) == 2:
        plane = all_axes[2]
        plane.plot(*designs.T, "o", color=PALE, markersize=3)
        plane.plot(*designs[failed].T, "x", color=INK, markersize=4)
        plane.plot(*best.T, color=BLUE)
        plane.plot(*best[-1], "*", color=ORANGE, markersize=11)
        plane.set(xlabel=variables[0], ylabel=variables[1])
    legend_above(figure)


def _paint_goals(searched: SearchedDesign, goals: Sequence[str], figure: "Figure") -> None:
    values = np.array([step.values for step in searched.path])
    for column, (axes, name) in enumerate(zip(panels(figure, len(goals)), goals, strict=True)):
        _paint_goal(axes, name, values[:, column], is_constraint=column > 0)


def _paint_goal(axes: "Axes", name: str, values: np.ndarray, *, is_constraint: bool) -> None:
    axes.plot(np.arange(1, len(values) + 1), values, "o", color=BLUE, markersize=3)
    if is_constraint:
        axes.axhline(0, color=INK, linewidth=0.8)
    low, high = np.nanquantile(values, BULK)
    width = high - low
    if np.nanmax(values) - np.nanmin(values) > OUTLYING_RANGE * width > 0:
        axes.set_ylim(low - width, high + width)
        name += " (outliers not shown)"
    axes.set(title=name, xlabel="evaluation")
    axes.locator_params(axis="x", integer=True)
