"""The figures of the README and the manual.

python -m experiments.manual_figures [--out docs/figures]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import drstrat
from drstrat import DiscreteProblem
from drstrat.report.blocks import BLUE, INK, ORANGE, PALE, Chart
from drstrat.result import Allocation
from experiments.dr_strat import figures, paper

HEIGHT = 3.3  # inches
BAR_WIDTH = 0.38
CUT_AT = (15, 70)  # runs in the first of two strata, one on each side of the optimum


def overview(toy: DiscreteProblem, robust: Allocation) -> Chart:
    """What DR-strat guards against, what it does about it, and what that gains and costs."""
    str_m = robust.str_m
    model = max(str_m.worst_cases, key=lambda name: str_m.worst_cases[name].variance)

    def paint(figure: Figure) -> None:
        pmfs, runs, variances = figure.subplots(1, 3)
        pmfs.plot(toy.support, toy.models[model], color=INK, label="input model")
        pmfs.plot(toy.support, str_m.worst_cases[model].pmf, "--", color=ORANGE, label="worst case for Str-M")
        pmfs.set(title="An input model may be wrong", xlabel="input", ylabel="probability")

        strata = 1 + np.arange(len(robust.runs))
        _compare(runs, strata, robust.runs, str_m.runs)
        runs.set(title="DR-strat spreads the runs", xlabel="stratum", ylabel="runs", xticks=strata)

        heights = [[max(each.nominal_variances.values()), each.variance] for each in (robust, str_m)]
        _compare(variances, np.arange(2), *heights)
        for bars in variances.containers:
            variances.bar_label(bars, fmt="{:.4f}", color=INK, fontsize=8, padding=1)
        variances.set_xticks(range(2), ["models are right", "worst case"])
        variances.set(title="Price and gain, on the toy", ylabel="variance of the estimate")
        for axes in (pmfs, runs, variances):
            axes.margins(y=0.4)
            axes.set_ylim(bottom=0)
            axes.legend(loc="upper left", frameon=True, facecolor="white", edgecolor="none", framealpha=1)

    return Chart(paint, "DR-strat and Str-M on the toy, under L2 sets.", HEIGHT)


def cuts(toy: DiscreteProblem) -> Chart:
    """The min-max with two strata, where one number is the whole allocation."""
    problem = DiscreteProblem(
        support=toy.support,
        strata=(toy.support[:, 0] > 0).astype(int),
        mean=toy.mean,
        models=toy.models,
    )
    form = problem.form(np.ones(2), problem.reference)
    sets = drstrat.L2(0.02).sets(problem)
    rng = np.random.default_rng(0)
    first = np.arange(8, 93)
    allocations = np.column_stack([first, toy.budget - first])
    worst = [
        max((each.worst_case(form.at(runs), rng) for each in sets), key=lambda case: case.variance)
        for runs in allocations
    ]
    objective = np.array([case.variance for case in worst])
    evaluated = np.searchsorted(first, CUT_AT)
    curves = np.array([(1 / allocations) @ form.cuts(worst[index].pmf) for index in evaluated])

    def paint(figure: Figure) -> None:
        titles = ("One evaluation leaves a wide gap", "A second raises the bound to the optimum")
        for count, axes in enumerate(figure.subplots(1, 2, sharey=True), 1):
            seen = evaluated[:count]
            envelope = curves[:count].max(axis=0)
            lowest = envelope.argmin()
            axes.plot(first, objective, color=PALE, linewidth=6, label="worst-case variance v(n)")
            for curve, color, label in zip(curves[:count], (BLUE, ORANGE), ("first", "second"), strict=False):
                axes.plot(first, curve, color=color, label=f"{label} cut")
            axes.plot(first[seen], objective[seen], "o", color=INK, label="evaluated")
            axes.axhline(envelope[lowest], color=INK, linestyle=":", label="lower bound")
            axes.set(title=titles[count - 1], xlabel="runs in the first of two strata, out of 100")
            axes.set_ylim(0, 1.3 * objective[evaluated].max())
        figure.axes[0].set_ylabel("variance of the estimate")
        figure.legend(*figure.axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=5)

    return Chart(paint, "Two evaluations, their cuts, and the lower bounds that they give.", HEIGHT)


def _compare(axes: Axes, places: np.ndarray, robust: np.ndarray, str_m: np.ndarray) -> None:
    axes.bar(places - 0.2, robust, BAR_WIDTH, color=BLUE, label="DR-strat")
    axes.bar(places + 0.2, str_m, BAR_WIDTH, color=PALE, label="Str-M (trusts the model)")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"))
    folder = parser.parse_args(argv).out
    folder.mkdir(parents=True, exist_ok=True)
    toy = drstrat.problems.toy()
    with threadpool_limits(1):
        solved = paper.solve(toy, list(paper.SETS), quick=False)
        charts = {
            "overview": overview(toy, solved["L2"]),
            "cuts": cuts(toy),
            "toy-allocations": figures.toy_allocations(solved),
            "toy-worst-pmfs": figures.worst_pmfs(toy, solved),
        }
    for name, chart in charts.items():
        paper.save_figure(chart, folder / f"{name}.png")


if __name__ == "__main__":
    main()
