"""Figures 1-5 and Table 1 of Baik, Byon and Ko (arXiv:2306.09020), redone.

python -m experiments.dr_strat.paper [--quick] [--out outputs/dr_strat_paper]

The set sizes and the wind response are ours. docs/evidence/papers.md compares the results with the paper's.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import drstrat
from drstrat import L2, DiscreteProblem, Moment, Parametric, Wasserstein
from drstrat.problems.builtin.turbine import STAND_IN
from drstrat.report.blocks import PLOT_STYLE, WIDTH, Chart, Section, Table, render_page, scientific
from drstrat.report.terminal import print_sections
from drstrat.tables import atomic_write, write_csv
from experiments.dr_strat import figures
from experiments.dr_strat.figures import Solved

SETS = {"L2": L2(), "Wasserstein": Wasserstein(), "Parametric": Parametric(), "Moment": Moment()}
# The paper's Table 1, with a column for each of SETS.
PUBLISHED = {
    "DR-strat, model 1": (1.278e-5, 3.026e-5, 1.514e-5, 1.574e-3),
    "DR-strat, model 2": (1.659e-5, 3.901e-5, 1.794e-5, 2.344e-3),
    "Str-M, model 1": (1.747e-5, 3.209e-5, 1.484e-5, 1.863e-3),
    "Str-M, model 2": (2.130e-5, 5.546e-5, 1.836e-5, 2.777e-3),
    "Str-M ÷ DR-strat": (1.284, 1.422, 1.025, 1.183),
}


def solve(problem: DiscreteProblem, names: list[str], quick: bool) -> Solved:
    outer = drstrat.CuttingPlane() if quick else None
    return {
        name: drstrat.allocate(problem, drstrat.DRStrat(SETS[name], outer=outer)).allocation for name in names
    }


def table_1(solved: Solved) -> dict[str, list]:
    columns: dict[str, list] = {"quantity": list(PUBLISHED)}
    for name, robust in solved.items():
        cases = [*robust.worst_cases.values(), *robust.str_m.worst_cases.values()]
        columns[name] = [*(case.variance for case in cases), robust.str_m.variance / robust.variance]
        columns[f"{name}, paper"] = [row[list(SETS).index(name)] for row in PUBLISHED.values()]
    return columns


def toy_facts(toy: DiscreteProblem, solved: Solved) -> list[Table]:
    """The numbers behind what the paper's text says of its toy."""
    str_m = next(iter(solved.values())).str_m
    tails = toy.nominal @ toy.mean
    stated = [
        ["Tail probability, model 1", f"{tails[0]:.4f}", "0.0428"],
        ["Tail probability, model 2", f"{tails[1]:.4f}", "0.0564"],
        ["Str-M's share for strata 2, 3 and 5", f"{str_m.runs[[1, 2, 4]].sum() / toy.budget:.0%}", "74%"],
    ]
    rows = [["Str-M", " ".join(map(str, str_m.runs)), "", "", ""]]
    for name, robust in solved.items():
        ratio = robust.str_m.variance / robust.variance
        variances = [scientific(each.variance) for each in (robust, robust.str_m)]
        rows.append([name, " ".join(map(str, robust.runs)), *variances, f"{ratio:.2f}"])
    return [
        Table(["Quantity", "Here", "Paper"], stated),
        Table(["Allocated for", "Runs", "Worst case found", "Str-M's", "Ratio"], rows, labels=2),
    ]


def transpose(columns: dict[str, list]) -> Table:
    """Turned on its side, which fits a terminal."""
    rows = [
        [name, *map(scientific, variances), f"{ratio:.3f}"]
        for name, (*variances, ratio) in list(columns.items())[1:]
    ]
    return Table(["Set", "DR-strat 1", "DR-strat 2", "Str-M 1", "Str-M 2", "Ratio"], rows)


def save_figure(chart: Chart, *files: Path) -> None:
    with style.context(["default", PLOT_STYLE]):
        figure = Figure(figsize=(WIDTH, chart.height), layout="constrained")
        chart.paint(figure)
        for file in files:
            figure.savefig(file, dpi=100)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="cutting planes, and one set for the turbine")
    parser.add_argument("--out", type=Path, default=Path("outputs/dr_strat_paper"))
    arguments = parser.parse_args(argv)
    toy = drstrat.problems.toy()
    wind = drstrat.problems.wind()
    with threadpool_limits(1):
        on_toy = solve(toy, list(SETS), arguments.quick)
        on_wind = solve(wind, ["Parametric"] if arguments.quick else list(SETS), arguments.quick)
    charts = [
        figures.plausible_pmfs(toy, SETS, np.random.default_rng(0)),
        figures.toy_allocations(on_toy),
        figures.worst_pmfs(toy, on_toy),
        figures.worst_variances(on_toy),
        figures.wind_allocations(wind, on_wind),
    ]
    table = table_1(on_wind)
    sections = [
        Section("The toy (section 5.2)", figures=charts[:4], tables=toy_facts(toy, on_toy)),
        Section("The turbine (section 5.3)", warnings=[STAND_IN], figures=charts[4:]),
        Section(
            "Table 1: worst-case variances found for the turbine's models 1 and 2", tables=[transpose(table)]
        ),
    ]
    title = "The DR-strat paper, redone"
    subtitle = "Baik, Byon and Ko, arXiv:2306.09020, with our set sizes"
    write_csv(arguments.out / "table_1.csv", table)
    for number, chart in enumerate(charts, 1):
        save_figure(chart, arguments.out / f"figure_{number}.png", arguments.out / f"figure_{number}.pdf")
    atomic_write(arguments.out / "paper.html", render_page(title, sections, subtitle=subtitle))
    print_sections(title, sections, subtitle=subtitle)
    print(f"Figures: {arguments.out / 'paper.html'}")


if __name__ == "__main__":
    main()
