"""The outer searches on the same problems, with the same inner solvers."""

from collections.abc import Iterator

import numpy as np

import drstrat
from drstrat.dr_strat.outer.search import Search, drive
from drstrat.dr_strat.outer.strategies import Strategy
from experiments.benchmark.measure import header, row, timed

GAP = 1e-3  # at which a search with cuts stops
LEAST_SPEEDUP = 30  # the target, for `bo` against `bo_plain`


def run(quick: bool) -> Iterator[str]:
    evaluations = 12 if quick else 100
    toy, wind = drstrat.problems.toy(), drstrat.problems.wind()
    cases = [(problem, kind()) for problem in (toy, wind) for kind in (drstrat.L2, drstrat.Wasserstein)]
    bo, plain = drstrat.BayesianSearch(), drstrat.BayesianSearch(use_cuts=False)
    for strategy in (bo, plain):
        strategy.check()  # so that no import is timed
    header("Problem", "Set", "`outer`", "Evaluations", "Above the bound", "CPU seconds", "Times `bo`'s")
    for problem, ambiguity in cases[: 1 if quick else None]:
        runs = {
            bo: timed(_search, problem, ambiguity, bo, GAP, 100),
            (kelley := drstrat.CuttingPlane()): timed(_search, problem, ambiguity, kelley, GAP, 100),
            plain: timed(_search, problem, ambiguity, plain, 0, evaluations),
            (random := drstrat.RandomSearch()): timed(_search, problem, ambiguity, random, 0, evaluations),
        }
        bound = max(search.history.lower_bound for search, _ in runs.values())
        for strategy, (search, seconds) in runs.items():
            excess = search.history.values.min() / bound - 1
            cells = len(search.history), f"{excess:.3%}", f"{seconds:.2f}", f"{seconds / runs[bo][1]:.1f}"
            row(problem.name, ambiguity.name, f"`{strategy.name}`", *cells)
        if runs[bo][0].stopped != "gap":
            yield f"bo did not close the gap on {problem.name} with {ambiguity.name}"
        if not quick and runs[plain][1] < LEAST_SPEEDUP * runs[bo][1]:
            yield f"bo is not {LEAST_SPEEDUP} times as fast as bo_plain on {problem.name} with {ambiguity.name}"


def _search(
    problem: drstrat.DiscreteProblem, ambiguity: drstrat.Ambiguity, strategy: Strategy, gap: float, most: int
) -> Search:
    """From building the sets to a confirmed continuous allocation. Rounding and Str-M are the same for all."""
    assert problem.budget
    rng = np.random.default_rng(0)
    setting = drstrat.DRStrat(ambiguity).setting(problem, int(problem.budget), rng, lambda _: None)
    search = Search(
        strategy, setting.space, setting.objective.cuts, setting.rng, gap=gap, max_evaluations=most
    )
    drive(search, setting.objective, setting.progress, thorough=False)
    return search
