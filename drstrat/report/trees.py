"""The sections for continuous inputs: the estimate batch by batch, the tree, and the strata in a plane."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.estimation.history import BatchHistory, ImportantInputs, RunningEstimate
from drstrat.report.blocks import (
    BLUE,
    INK,
    MUTED,
    ORANGE,
    PALE,
    Chart,
    Section,
    Table,
    number,
    percent,
    shortened,
)
from drstrat.report.panels import legend_above
from drstrat.result import Result
from drstrat.tree_strata.findings import LastTree

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DRAWN_LEAVES = 48
MOST_DRAWN_RUNS = 3000
MOST_UNFOLDED_RULES = 12


def batches(result: Result) -> list[Section]:
    history = result.found(BatchHistory)
    if history is None or len(history.batches) < 2:
        return []
    caption = "The average of the batches so far, with its 95% interval."
    if history.pilot:
        caption += f" The {history.pilot:,} pilot runs only shape the strata, and are not averaged in."
    chart = Chart(partial(_paint_batches, history.batches), caption, 2.6)
    return [Section("Batch by batch", figures=[chart])]


def tree(result: Result) -> list[Section]:
    if (found := result.found(LastTree)) is None:
        return []
    rows = [
        [str(k), leaf.rule, percent(leaf.probability), f"{leaf.runs:,}", number(leaf.mean, 3)]
        for k, leaf in enumerate(found.leaves, 1)
    ]
    table = Table(
        ["Stratum", "Rule", "Probability", "Runs", "Mean of g"],
        rows,
        labels=2,
        folded=f"The rules of all {len(rows)} strata" if len(rows) > MOST_UNFOLDED_RULES else "",
    )
    chart = Chart(
        partial(_paint_tree, found, result.problem.input_names),
        "The last batch's tree, read from the left. Each leaf is a stratum, and its bar shows its runs.",
        0.4 + 0.27 * len(rows),
    )
    return [
        Section("The tree", figures=[chart] if 1 < len(rows) <= MOST_DRAWN_LEAVES else [], tables=[table])
    ]


def plane(result: Result) -> list[Section]:
    columns = _important(result)
    if not columns or result.runs is None or result.outputs is None:
        return []
    caption = "The last batch's runs, over the inputs that matter most"
    if result.found(LastTree) is None:
        caption += ", coloured by stratum."
    else:
        caption += ". The boxes are its strata, darker where runs are denser than the inputs' own law"
        caption += "; other inputs are held at their medians." if len(result.problem.input_names) > 2 else "."
    return [
        Section("Where the runs went", figures=[Chart(partial(_paint_plane, result, columns), caption, 4.6)])
    ]


def _important(result: Result) -> list[int]:
    """Up to two columns: those that the tree splits earliest and most often, or those that the backend names."""
    found = result.found(LastTree)
    if found is None:
        ranked = result.found(ImportantInputs)
        return [] if ranked is None else ranked.important_inputs[:2]
    votes = np.zeros(found.tree.dimensions)
    for rank, split in enumerate(found.tree.splits, 1):
        votes[split.column] += 1 / rank
    return np.argsort(-votes, kind="stable")[:2].tolist()


def _paint_batches(rows: Sequence[RunningEstimate], figure: "Figure") -> None:
    axes = figure.subplots()
    runs = [row.runs for row in rows]
    lower, upper = np.array([row.interval for row in rows]).T
    axes.fill_between(runs, lower, upper, color=BLUE, alpha=0.15, linewidth=0, label="95% interval")
    axes.plot(runs, [row.value for row in rows], "o-", color=BLUE, label="estimate so far")
    axes.plot(runs, [row.batch_value for row in rows], "x", color=MUTED, label="this batch alone")
    axes.set(xlabel="runs made", ylabel="estimate")
    legend_above(figure)


def _paint_tree(found: LastTree, names: Sequence[str], figure: "Figure") -> None:
    axes, bars = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    splits = found.tree.splits
    leaves = found.leaves
    order: list[int] = []  # the leaves, from the top row down

    def draw(leaf: int, start: int, depth: int) -> tuple[float, int]:
        """Draw the subtree that `leaf` becomes from split number `start` on. Returns its row and its depth."""
        step = next((k for k in range(start, len(splits)) if splits[k].leaf == leaf), None)
        if step is None:
            order.append(leaf)
            axes.plot([depth, len(leaves)], [len(order) - 1] * 2, ":", color=PALE, linewidth=0.7)
            return len(order) - 1, depth
        split = splits[step]
        rows = []
        deepest = depth
        for child, sign in ((leaf, "≤"), (step + 1, ">")):
            row, reached = draw(child, step + 1, depth + 1)
            axes.plot([depth, depth + 1], [row, row], color=PALE, linewidth=1)
            label = f"{shortened(names[split.column], 12)} {sign} {split.cut:.3g}"
            axes.annotate(label, (depth, row), (3, 2), textcoords="offset points", fontsize=7, color=INK)
            rows.append(row)
            deepest = max(deepest, reached)
        axes.plot([depth, depth], rows, color=PALE, linewidth=1)
        return sum(rows) / 2, deepest

    _, deepest = draw(0, 0, 0)
    axes.set(xlim=(-0.05, deepest + 0.1), ylim=(len(leaves) - 0.5, -0.8))
    axes.set_axis_off()
    drawn = bars.barh(range(len(order)), [leaves[k].runs for k in order], 0.6, color=BLUE)
    bars.bar_label(drawn, padding=2)
    bars.set_yticks(range(len(order)), [f"stratum {k + 1}" for k in order])
    bars.tick_params(labelleft=True)
    bars.set(xlabel="runs", xticks=[])
    bars.margins(x=0.25)
    bars.grid(False)


def _paint_plane(result: Result, columns: Sequence[int], figure: "Figure") -> None:
    problem, runs, outputs = result.problem, result.runs, result.outputs
    assert runs is not None and outputs is not None
    last = np.flatnonzero(runs.tags["batch"] == runs.tags["batch"].max())
    last = last[:: 1 + len(last) // MOST_DRAWN_RUNS]
    x = runs.inputs[last, columns[0]]
    y = runs.inputs[last, columns[1]] if len(columns) == 2 else outputs[last]
    events = problem.output(outputs[last]) == 1 if problem.output.is_event else np.zeros(len(last), bool)
    axes = figure.subplots()
    if (found := result.found(LastTree)) is None:
        dots = axes.scatter(x, y, 12, runs.tags["stratum"][last], cmap="viridis", label="run")
        figure.colorbar(dots, label="stratum, by rising score")
    else:
        axes.scatter(x, y, 7, INK, linewidths=0, label="run", zorder=3)
        _paint_boxes(found, columns, axes)
    if events.any():
        axes.scatter(x[events], y[events], 34, "none", edgecolors=ORANGE, label="saw the event", zorder=4)
    labels = [shortened(problem.input_names[column]) for column in columns] + ["output"]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.grid(False)
    legend_above(figure)


def _paint_boxes(found: LastTree, columns: Sequence[int], axes: "Axes") -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    runs = np.array([leaf.runs for leaf in found.leaves])
    chances = np.array([leaf.probability for leaf in found.leaves])
    density = np.maximum(runs, 0.5) / runs.sum() / np.maximum(chances, 1e-12)  # finite on a log scale
    lows, highs = found.tree.boxes()
    holds_median = (lows < found.medians) & (found.medians <= highs)
    shown = np.delete(holds_median, columns, axis=1).all(axis=1)
    xlim, ylim = axes.get_xlim(), axes.get_ylim()
    corners = []
    for box in np.stack([lows, highs], axis=2)[shown]:
        left, right = np.clip(box[columns[0]], *xlim)
        bottom, top = np.clip(box[columns[1]], *ylim) if len(columns) == 2 else ylim
        corners.append([(left, bottom), (right, bottom), (right, top), (left, top)])
    boxes = PolyCollection(
        corners,
        array=density[shown],
        cmap=LinearSegmentedColormap.from_list("density", ["#f7fbff", "#6baed6"]),
        norm=LogNorm(min(density[shown].min(), 0.5), np.clip(density[shown].max(), 2, 1000)),
        edgecolors=MUTED,
        linewidths=0.6,
    )
    axes.add_collection(boxes)
    axes.set(xlim=xlim, ylim=ylim)
    axes.figure.colorbar(boxes, label="share of runs ÷ probability", format="%g").minorticks_off()
