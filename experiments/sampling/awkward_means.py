"""Coverage and width of the 95% interval of a mean, on outputs with jumps or rare large values, and smooth ones.

    python -m experiments.sampling.awkward_means [--replications 400] [--outputs ...] [--backends ...]

A cell is the share of intervals that hold the truth, then their median width over 3.92 times the estimates'
root mean square error. That is 1 for a normal estimate of known variance. "∞" counts unbounded intervals.
The backends for a study take the outputs of one input, on a grid, and pay for a pilot of 40 runs.
"""

import argparse
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.estimates import Estimate, Z
from inner_solvers.arrays import Array

BUDGET = 400
PILOT = 40
PILOTS = 20  # a study's replications share a pilot, so they are spread over this many seeds
NOISE_POINTS = 200_000  # of the midpoint rule for a grid point's mean
STAIRS = np.arange(-2.0, 3.0)


class Case(NamedTuple):
    inputs: int  # each standard normal
    formula: Callable[[Array, Array], Array]  # of the inputs, and a uniform noise
    truth: float


CASES = {
    "pass_fail": Case(1, lambda x, u: 1.0 * (x[:, 0] > 2), ndtr(-2)),
    "two_values": Case(2, lambda x, u: 1e5 - 7.0 * (x.sum(axis=1) > 1), 1e5 - 7 * ndtr(-(0.5**0.5))),
    "rare_fail": Case(1, lambda x, u: 1.0 * (x[:, 0] > 2.8), ndtr(-2.8)),
    "step": Case(1, lambda x, u: x[:, 0] + 5 * (x[:, 0] > 1.5), 5 * ndtr(-1.5)),
    "hidden_step": Case(1, lambda x, u: np.sin(2 * x[:, 0]) + (x[:, 0] > 0.6), ndtr(-0.6)),
    "side_step": Case(2, lambda x, u: x[:, 1] + 10 * (x[:, 0] > 2), 10 * ndtr(-2)),
    "staircase": Case(1, lambda x, u: 1.0 * (x > STAIRS).sum(axis=1), ndtr(-STAIRS).sum()),
    "spike": Case(1, lambda x, u: x[:, 0] + 100 * (u < 0.01), 1.0),
    "lognormal": Case(1, lambda x, u: np.exp(2 * x[:, 0]), np.exp(2)),
    "lognormal_noise": Case(1, lambda x, u: x[:, 0] + np.exp(2 * ndtri(u)), np.exp(2)),
    "line": Case(1, lambda x, u: x[:, 0], 0.0),
    "smooth": Case(3, lambda x, u: x[:, 0] ** 2 + np.sin(x[:, 1]) + x[:, 0] * x[:, 2], 1.0),
    "noisy": Case(2, lambda x, u: x.sum(axis=1) + ndtri(u), 0.0),
}
BACKENDS = {
    "score_strata": drstrat.ScoreStrata,
    "surrogate_tree": drstrat.SurrogateTree,
    "tree": drstrat.OptiTreeStrat,
    "equal_width": drstrat.EqualWidth,
    "crude": drstrat.Crude,
    "lhs": drstrat.LHS,  # and so lhsd and rank_lhs, which have its law for independent inputs
    "oa_lhs": drstrat.OALHS,
}
STUDY_BACKENDS = {
    "dr_strat": lambda: drstrat.DRStrat(drstrat.L2(0.01), outer=drstrat.CuttingPlane(), reference="mean"),
    "control_variate": lambda: drstrat.Neyman(drstrat.Nominal(), estimator="control_variate"),
}


def replicate_study(case: Case, backend: str, replications: int) -> tuple[list[Estimate], float]:
    """The estimates, and the truth on the grid."""
    problem = drstrat.problems.study(
        input={"name": "x", "low": -4, "high": 4, "step": 0.2, "strata": 8},
        models={"normal": {"family": "norm"}},
        pilot={"runs": PILOT},
    )
    estimates = []
    for seed in range(PILOTS):
        result = drstrat.run(
            problem,
            STUDY_BACKENDS[backend](),
            simulator=drstrat.Formula(case.formula),
            budget=BUDGET,
            replications=replications // PILOTS,
            seed=seed,
        )
        estimates += [outcome.estimates[0] for outcome in result.replicates]
    noise = (np.arange(NOISE_POINTS) + 0.5) / NOISE_POINTS
    means = [case.formula(np.full((NOISE_POINTS, 1), x), noise).mean() for x in problem.support[:, 0]]
    return estimates, float(problem.nominal[0] @ means)


def measure(case: Case, backend: str, replications: int) -> str:
    if backend in BACKENDS:
        return describe(replicate(case, backend, replications), case.truth)
    return describe(*replicate_study(case, backend, replications)) if case.inputs == 1 else ""


def replicate(case: Case, backend: str, replications: int, seed: int = 0) -> list[Estimate]:
    problem = drstrat.ContinuousProblem(
        inputs={f"x{j}": stats.norm() for j in range(case.inputs)}, simulator=drstrat.Formula(case.formula)
    )
    result = drstrat.run(problem, BACKENDS[backend](), budget=BUDGET, replications=replications, seed=seed)
    return [outcome.estimates[0] for outcome in result.replicates]


def describe(estimates: Sequence[Estimate], truth: float) -> str:
    values, lows, highs = np.array([(each.value, *each.interval) for each in estimates]).T
    coverage = np.mean((lows <= truth) & (truth <= highs))
    width = np.median(highs - lows) / (2 * Z * np.sqrt(np.mean((values - truth) ** 2)))
    unbounded = np.isinf(highs).sum()
    shown = f"{width:.2f}" if width < 100 else ">100"  # some estimates are all but exact
    return f"{coverage:.1%} {shown}" + (f" ∞{unbounded}" if unbounded else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--outputs", nargs="+", choices=CASES, default=list(CASES))
    backends = [*BACKENDS, *STUDY_BACKENDS]
    parser.add_argument("--backends", nargs="+", choices=backends, default=backends)
    options = parser.parse_args()
    print("| Output |", " | ".join(options.backends), "|")
    print("|---" * (len(options.backends) + 1) + "|")
    for name in options.outputs:
        cells = [measure(CASES[name], each, options.replications) for each in options.backends]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
