"""The figures that experiments.dr_strat.paper draws, with a panel for each ambiguity set."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drstrat import Ambiguity, DiscreteProblem
from drstrat.report.blocks import BLUE, INK, ORANGE, PALE, Chart
from drstrat.report.panels import legend_above, panel_height, panels
from drstrat.result import Allocation
from inner_solvers import AmbiguitySet
from inner_solvers.arrays import Array
from inner_solvers.convex import ConvexSet

Solved = Mapping[str, Allocation]
MODEL_COLOURS = (BLUE, ORANGE)


def members(
    problem: DiscreteProblem, model: int, within: AmbiguitySet, rng: np.random.Generator, count: int = 4
) -> Array:
    """Random pmfs of a set: its farthest points in random directions, or random parameters of its family."""
    if isinstance(within, ConvexSet):
        return within.repaired(within.farthest(rng.normal(size=(count, len(within.center)))))
    stated = problem.sizes["parametric"]
    drawn = {
        name: rng.integers(low, high + 1, count)
        if name in stated.get("integers", ())
        else rng.uniform(low, high, count)
        for name, (low, high) in stated["box"][model].items()
    }
    weights = stated["family"](**{name: values[:, None] for name, values in drawn.items()})
    return weights / weights.sum(axis=1, keepdims=True)


def plausible_pmfs(
    problem: DiscreteProblem, kinds: Mapping[str, Ambiguity], rng: np.random.Generator
) -> Chart:
    drawn = {
        name: [members(problem, model, within, rng) for model, within in enumerate(kind.sets(problem))]
        for name, kind in kinds.items()
    }

    def paint(figure: Figure) -> None:
        for axes, name in _lettered(figure, drawn):
            _draw_nominal_pmfs(axes, problem)
            for pmfs, colour in zip(drawn[name], MODEL_COLOURS, strict=True):
                axes.plot(problem.support, pmfs.T, ":", color=colour, linewidth=1)
        legend_above(figure)

    caption = "Figure 1. The nominal pmfs (solid) and four random members of each set (dotted)."
    return Chart(paint, caption, panel_height(len(drawn)))


def toy_allocations(solved: Solved) -> Chart:
    def paint(figure: Figure) -> None:
        for axes, name in _lettered(figure, solved):
            places = 1 + np.arange(len(solved[name].runs))
            _draw_pairs(axes, places, solved[name].runs, solved[name].str_m.runs)
            axes.set(xlabel="stratum", ylabel="runs", xticks=places)
        legend_above(figure)

    return Chart(paint, "Figure 2. The allocations of DR-strat and Str-M.", panel_height(len(solved)))


def worst_pmfs(problem: DiscreteProblem, solved: Solved) -> Chart:
    def paint(figure: Figure) -> None:
        for axes, name in _lettered(figure, solved):
            _draw_nominal_pmfs(axes, problem)
            cases = solved[name].worst_cases.values()
            for number, (case, colour) in enumerate(zip(cases, MODEL_COLOURS, strict=True), 1):
                label = f"worst case, model {number}"
                axes.plot(problem.support, case.pmf, ".--", color=colour, linewidth=1, label=label)
        legend_above(figure)

    caption = "Figure 3. The worst pmf found for each model, at DR-strat's allocation."
    return Chart(paint, caption, panel_height(len(solved)))


def worst_variances(solved: Solved) -> Chart:
    def paint(figure: Figure) -> None:
        for axes, name in _lettered(figure, solved):
            robust, str_m = (
                [*(case.variance for case in each.worst_cases.values()), each.variance]
                for each in (solved[name], solved[name].str_m)
            )
            _draw_pairs(axes, np.arange(3), robust, str_m)
            for bars in axes.containers:
                axes.bar_label(bars, fmt="{:.3g}", color=INK, fontsize=8, padding=1)
            axes.set_xticks(range(3), ["model 1", "model 2", "maximum"])
            axes.set_ylabel("worst-case variance")
            axes.margins(y=0.12)
        legend_above(figure)

    return Chart(paint, "Figure 4. The worst-case variances found.", panel_height(len(solved)))


def wind_allocations(problem: DiscreteProblem, solved: Solved) -> Chart:
    middles = np.bincount(problem.strata, problem.support[:, 0]) / np.bincount(problem.strata)

    def paint(figure: Figure) -> None:
        for axes, name in _lettered(figure, solved):
            _draw_pairs(axes, middles, solved[name].runs, solved[name].str_m.runs)
            axes.set(xlabel="wind speed (m/s)", ylabel="runs")
        legend_above(figure)
        figure.suptitle("Stand-in simulator", x=0.01, ha="left", fontsize=9)

    caption = "Figure 5. The allocations for the turbine, on the stand-in simulator."
    return Chart(paint, caption, panel_height(len(solved)))


def _lettered(figure: Figure, names: Mapping[str, object]) -> Iterator[tuple[Axes, str]]:
    for letter, axes, name in zip("abcd", panels(figure, len(names)), names, strict=False):
        axes.set_title(f"({letter}) {name}")
        yield axes, name


def _draw_nominal_pmfs(axes: Axes, problem: DiscreteProblem) -> None:
    for number, (pmf, colour) in enumerate(zip(problem.nominal, MODEL_COLOURS, strict=True), 1):
        axes.plot(problem.support, pmf, color=colour, label=f"nominal, model {number}")
    axes.set(xlabel="x", ylabel="probability")


def _draw_pairs(axes: Axes, places: Array, robust: Array, str_m: Array) -> None:
    axes.bar(places - 0.2, robust, 0.38, color=BLUE, label="DR-strat")
    axes.bar(places + 0.2, str_m, 0.38, color=PALE, label="Str-M")
