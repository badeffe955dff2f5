"""The inner solvers against multistart SLSQP, and their speed as the support grows."""

from collections.abc import Iterator

import numpy as np

import drstrat
from experiments.benchmark.measure import header, row, timed
from experiments.benchmark.problems import large_wind
from experiments.benchmark.slsqp import multistart

STARTS = 20  # of SLSQP
LEAST_SPEEDUP = 30  # the target, against all of those starts
ROUND_OFF = 1e-7  # the share by which SLSQP may come out ahead


def run(quick: bool) -> Iterator[str]:
    yield from _against_slsqp(drstrat.problems.toy() if quick else drstrat.problems.wind(), quick)
    problems = [drstrat.problems.toy(), drstrat.problems.toy_2d(), drstrat.problems.wind()]
    _by_size(problems[:1] if quick else [*problems, large_wind(models=2)])


def _against_slsqp(problem: drstrat.DiscreteProblem, quick: bool) -> Iterator[str]:
    """The last input model at each set's optimal allocation, where many maxima nearly tie."""
    header("Set", "Worst case", "CPU seconds", "SLSQP's best", "CPU seconds", "Times as long")
    for ambiguity in (drstrat.L2(), drstrat.Wasserstein(), drstrat.Moment()):
        best = drstrat.allocate(problem, drstrat.DRStrat(ambiguity, outer=drstrat.CuttingPlane())).allocation
        assert best
        form = problem.form(best.runs)
        members = ambiguity.sets(problem)[-1]  # a new set, which knows nothing
        case, seconds = timed(members.worst_case, form, np.random.default_rng(0))
        pmfs, slow = timed(multistart, members, problem.support[:, 0], form, 2 if quick else STARTS)
        rival = float(form.value(np.array(pmfs)).max())
        cells = f"{rival:.6e}", f"{slow:.1f}", f"{slow / seconds:.0f}"
        row(ambiguity.name, f"{case.variance:.6e}", f"{seconds:.2f}", *cells)
        if not case.variance >= rival * (1 - ROUND_OFF):
            yield f"with {ambiguity.name}, SLSQP found a larger worst case"
        if not quick and slow < LEAST_SPEEDUP * seconds:
            yield f"with {ambiguity.name}, the inner solver is not {LEAST_SPEEDUP} times as fast as SLSQP"


def _by_size(problems: list[drstrat.DiscreteProblem]) -> None:
    """CPU seconds at effort 0 / 1, under equal runs."""
    header("Problem", "Points", "L2", "Wasserstein", "Moment", "Parametric", "Wasserstein, order 2")
    for problem in problems:
        kinds = [drstrat.L2(), drstrat.Wasserstein(), drstrat.Moment()]
        if "parametric" in problem.sizes:
            kinds += [drstrat.Parametric(), drstrat.Wasserstein(order=2, scale=4)]
        form = problem.form(np.full(len(problem.stratum_names), 40))
        cells = [""] * 5
        for column, kind in enumerate(kinds):
            members = kind.sets(problem)[-1]
            _, look, search = (  # the first pays for what a set works out once
                timed(members.worst_case, form, np.random.default_rng(0), effort=effort)[1]
                for effort in (0, 0, 1)
            )
            cells[column] = f"{look:.3f} / {search:.3f}"
        row(problem.name, f"{len(problem.support):,}", *cells)
