"""Continuous problems with known answers: the tree-strata paper's examples, and others held out from tuning."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special, stats

from drstrat import problems
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.observed import Observed
from drstrat.simulators.formula import Formula, NormalResponse
from inner_solvers.arrays import Array

SCRAMBLES, POINTS = 16, 2**20
# (value, standard error), from 16 scrambles of 2^20 Sobol points, or of 2^18 for the last three.
# `python -m experiments.tree_strata.cases` computes them again.
SAMPLED = {
    "tree_example1": (0.009973, 5e-6),
    "tree_example2": (0.010385, 4e-6),
    "tree_example3": (0.010151, 3e-6),
    "student_t": (0.011869, 9e-6),
    "hidden_failure": (0.012019, 1e-5),
    "wind_3d": (0.0077973, 1.5e-7),
}


@dataclass(frozen=True)
class Case:
    problem: ContinuousProblem
    truth: float
    truth_error: float = 0.0  # its standard error; 0 for a closed form
    chance: Callable[[Array], Array] | None = None  # E[g | x], where the truth is an average of it


def _normals(count: int) -> dict[str, Any]:
    return dict.fromkeys((f"x{j + 1}" for j in range(count)), stats.norm())


def _sampled(problem: ContinuousProblem, chance: Callable[[Array], Array] | None = None) -> Case:
    simulator: Any = problem.simulator
    chance = chance or partial(simulator.chance_above, problem.output.above)
    return Case(problem, *SAMPLED[problem.name], chance)


def sobol_mean(
    problem: ContinuousProblem, chance: Callable[[Array], Array], scrambles: int, points: int
) -> tuple[float, float]:
    rng = np.random.default_rng(0)
    means = [chance(problem.law.pool(rng, points)).mean() for _ in range(scrambles)]
    return float(np.mean(means)), float(stats.sem(means))


def _example_mean() -> Callable[[Array], Array]:
    simulator: Any = problems.tree_example1().simulator
    return simulator.mean


def student_t() -> Case:
    """Example 1 with Student t(3) noise: failures also occur far from the boundary."""
    mean = _example_mean()
    simulator = Formula(lambda x, u: mean(x) + special.stdtrit(3, u))
    problem = ContinuousProblem(
        name="student_t", inputs=_normals(3), simulator=simulator, output={"above": 17.9}
    )
    return _sampled(problem, lambda x: special.stdtr(3, mean(x) - 17.9))


def hidden_failure() -> Case:
    """Example 1, with 40 added in a small box that no smooth model of the output can foresee."""
    smooth = _example_mean()

    def mean(x: Array) -> Array:
        return smooth(x) + 40 * ((x[:, 1] > 0.5) & (x[:, 1] < 0.6) & (x[:, 2] > 0) & (x[:, 2] < 0.15))

    simulator = NormalResponse(mean, lambda x: 1.0)
    return _sampled(
        ContinuousProblem(
            name="hidden_failure", inputs=_normals(3), simulator=simulator, output={"above": 17.9}
        )
    )


def regions() -> Case:
    """Y = max(x1, −x2, (x3 + x4)/√2) + 0.2 e: three failure regions, one of them oblique, and an idle input."""
    simulator = NormalResponse(
        lambda x: np.max([x[:, 0], -x[:, 1], (x[:, 2] + x[:, 3]) / np.sqrt(2)], axis=0), lambda x: 0.2
    )
    problem = ContinuousProblem(
        name="regions", inputs=_normals(5), simulator=simulator, output={"above": 2.75}
    )
    return Case(problem, stats.norm.expect(lambda e: 1 - special.ndtr(2.75 - 0.2 * e) ** 3))


def fifty_inputs() -> Case:
    """Y = Σ a_j x_j + 0.3 e, where the a_j are 1, 0.7, 0.7², ... in a shuffled order."""
    slopes = np.random.default_rng(0).permutation(0.7 ** np.arange(50))
    simulator = NormalResponse(lambda x: x @ slopes, lambda x: 0.3)
    problem = ContinuousProblem(
        name="fifty_inputs", inputs=_normals(50), simulator=simulator, output={"above": 3.3}
    )
    return Case(problem, float(special.ndtr(-3.3 / np.sqrt(slopes @ slopes + 0.3**2))))


def skewed_mean() -> Case:
    """The mean of Y = a b + c² + 0.5 a e, for lognormal a, gamma b and exponential c."""
    inputs = {"a": stats.lognorm(0.75), "b": stats.gamma(2), "c": stats.expon()}
    simulator = NormalResponse(lambda x: x[:, 0] * x[:, 1] + x[:, 2] ** 2, lambda x: 0.5 * x[:, 0])
    problem = ContinuousProblem(name="skewed_mean", inputs=inputs, simulator=simulator)
    return Case(problem, 2 * float(np.exp(0.75**2 / 2)) + 2)


def observed() -> Case:
    """A synthetic table of 20,000 rows of dependent inputs, taken as the whole population."""
    rng = np.random.default_rng(0)
    speed = 9 * rng.weibull(2, 20_000)
    gust = speed * rng.lognormal(-2, 0.3, len(speed))
    rows = np.column_stack([speed, gust, rng.uniform(0, 360, len(speed))])
    simulator = NormalResponse(
        lambda x: 0.1 * x[:, 0] + x[:, 1] * (1 + 0.2 * np.cos(np.radians(x[:, 2]))), lambda x: 0.3
    )
    law = Observed(rows, ["speed", "gust", "direction"], population=True)
    problem = ContinuousProblem(name="observed", inputs=law, simulator=simulator, output={"above": 5.6})
    return Case(problem, float(simulator.chance_above(5.6, rows).mean()))


EXAMPLES: dict[str, Callable[[], Case]] = {
    "tree_example1": lambda: _sampled(problems.tree_example1()),
    "tree_example2": lambda: _sampled(problems.tree_example2()),
    "tree_example3": lambda: _sampled(problems.tree_example3()),
}
HELD_OUT: dict[str, Callable[[], Case]] = {
    "student_t": student_t,
    "regions": regions,
    "fifty_inputs": fifty_inputs,
    "hidden_failure": hidden_failure,
    "skewed_mean": skewed_mean,
    "wind_3d": lambda: _sampled(problems.wind_3d()),
    "observed": observed,
}


@cache
def case(name: str) -> Case:
    return (EXAMPLES | HELD_OUT)[name]()


def main() -> None:
    for name in EXAMPLES | HELD_OUT:
        each = case(name)
        again = sobol_mean(each.problem, each.chance, SCRAMBLES, POINTS) if each.chance else "exact"
        print(f"{name}: {each.truth:.6g} ± {each.truth_error:.1g}; now {again}")


if __name__ == "__main__":
    main()
