"""How well a study estimates its grid's own error, and how often it warns.

    python -m experiments.results.grid_error [STUDIES] [CASE ...]

The true error is the exact value at the bins' centers less that of the inputs themselves, by Sobol integration.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.results.grid_error import GridError
from inner_solvers.arrays import Array
from tests.dr_strat.adaptive.cases import Plane

BUDGET = 500


class Case(NamedTuple):
    axes: list[tuple[Any, float, float, int]]  # a law, its range and its bins
    center: Callable[[Array], Array]  # of Y
    noise: float
    above: float | None


def total(x: Array) -> Array:
    return x.sum(axis=1)


def thrust(x: Array) -> Array:
    """It peaks at a kink, as a turbine's does."""
    return np.where(x[:, 0] < 11.4, (x[:, 0] / 11.4) ** 2, 11.4 / x[:, 0]) * 10


def sea(x: Array) -> Array:
    return 0.02 * x[:, 0] ** 2 + 0.3 * x[:, 0] * x[:, 1]


NORMAL, WIND, WAVES = stats.norm(), stats.weibull_min(2, scale=10), stats.weibull_min(1.5, scale=2)
CASES = {
    "sum_of_5": Case([(NORMAL, -4, 4, 4)] * 5, total, 0.3, 2.3 * 5**0.5),
    "sum_of_2_coarse": Case([(NORMAL, -4, 4, 5)] * 2, total, 0.3, 3.0),
    "sum_of_2_fine": Case([(NORMAL, -4, 4, 40)] * 2, total, 0.3, 3.0),
    "thrust_mean_coarse": Case([(WIND, 4, 24, 5)], thrust, 0.5, None),
    "thrust_mean_fine": Case([(WIND, 4, 24, 40)], thrust, 0.5, None),
    "thrust_event_coarse": Case([(WIND, 4, 24, 5)], thrust, 0.5, 9.0),
    "thrust_event_fine": Case([(WIND, 4, 24, 40)], thrust, 0.5, 9.0),
    "sea_mean_coarse": Case([(WIND, 0, 30, 4), (WAVES, 0, 9, 3)], sea, 1.0, None),
    "sea_mean_fine": Case([(WIND, 0, 30, 30), (WAVES, 0, 9, 36)], sea, 1.0, None),
    "sea_event_coarse": Case([(WIND, 0, 30, 4), (WAVES, 0, 9, 3)], sea, 1.0, 25.0),
    "sea_event_fine": Case([(WIND, 0, 30, 30), (WAVES, 0, 9, 36)], sea, 1.0, 25.0),
}


def true_error(case: Case) -> float:
    unit = stats.qmc.Sobol(len(case.axes), rng=1).random_base2(20)
    placed, centered = np.empty((2, *unit.shape))
    for j, (law, low, high, bins) in enumerate(case.axes):
        placed[:, j] = law.ppf(law.cdf(low) + unit[:, j] * (law.cdf(high) - law.cdf(low)))
        step = (high - low) / bins
        centered[:, j] = low + step * ((placed[:, j] - low) // step + 0.5)
    at_centers, within = (
        np.mean(case.center(x) if case.above is None else ndtr((case.center(x) - case.above) / case.noise))
        for x in (centered, placed)
    )
    return float(at_centers - within)


def study(case: Case, is_fixed: bool, seed: int) -> drstrat.Result:
    grid = [
        {"name": f"x{j}", "low": low, "high": high, "step": (high - low) / bins}
        for j, (_, low, high, bins) in enumerate(case.axes)
    ]
    models = {"site": {"independent": [law for law, *_ in case.axes]}}
    problem = drstrat.problems.study(grid, models, {"above": case.above}, {"runs": 80} if is_fixed else None)
    problem.simulator = drstrat.Formula(lambda x, noise: case.center(x) + case.noise * ndtri(noise))
    options: dict[str, Any] = {"outer": drstrat.CuttingPlane()}
    if is_fixed:
        return drstrat.run(problem, drstrat.DRStrat(drstrat.Nominal(), **options), budget=BUDGET, seed=seed)
    options |= {"forecaster": Plane()} if case.center is total else {}
    backend = drstrat.AdaptiveDRStrat(drstrat.Nominal(), batches=4, **options)
    return drstrat.run(problem, backend, budget=BUDGET, seed=seed)


def measure(name: str, is_fixed: bool, count: int) -> None:
    results = [study(CASES[name], is_fixed, seed) for seed in range(count)]
    found = [finding.grid_errors["site"] for each in results if (finding := each.found(GridError))]
    warned = sum(any("grid's own error passes" in note for note in each.notes) for each in results)
    error = np.median([each.estimates[0].standard_error for each in results])
    print(
        f"| {name} | {'dr_strat' if is_fixed else 'dr_adaptive'} | {error:.2g} | {true_error(CASES[name]):.2g} "
        f"| {min(found):.2g} to {max(found):.2g} | {warned} of {count} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| Case | Backend | Standard error | True grid error | Estimated | Warned |")
    for name in sys.argv[2:] or CASES:
        for is_fixed in (False, True):
            measure(name, is_fixed, int(sys.argv[1]) if sys.argv[1:] else 10)
