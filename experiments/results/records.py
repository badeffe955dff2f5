"""The coverage and the width of `interval_with_inputs`, over fresh records.

    python -m experiments.results.records [RECORDS] [ROUTE:QUANTITY[:ROWS:CORRELATION] ...]

The routes are continuous, binned, fixed and continuous_later. continuous_gp and binned_gp use the default forecaster.

Each study gets a new record of a Weibull speed, independent or with a lag-1 correlation of 0.9. The ideal width is 3.92
times the estimates' own root mean square error about the truth.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal, stats
from scipy.special import ndtr, ndtri

import drstrat
from inner_solvers.arrays import Array
from tests.dr_strat.adaptive.cases import Plane

SPEED = stats.weibull_min(2, scale=9)
GRID = {"name": "speed", "low": 0, "high": 40, "step": 1, "strata": 8}
NOISE, THRESHOLD, WOHLER, LEVEL, BUDGET = 0.5, 5.5, 4, 0.9, 400
OUTPUTS = {
    "mean": {},
    "event": {"above": THRESHOLD},
    "rare": {"above": 7.5},
    "load": {"wohler": WOHLER},
    "quantile": {"quantile": LEVEL},
}
QUICK = {"forecaster": Plane(), "batches": 3, "outer": drstrat.CuttingPlane()}


def center(speed: Array) -> Array:
    return 1 + 0.2 * speed + 0.005 * speed**2


def speeds(rows: int, correlation: float, rng: np.random.Generator) -> Array:
    shocks = rng.normal(size=rows)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return SPEED.ppf(ndtr(signal.lfilter([1], [1, -correlation], shocks)))


def truth(quantity: str, is_binned: bool) -> float:
    """By quadrature. A binned study's truth is that on its grid."""
    edges = np.linspace(0, 40, 41 if is_binned else 8001)
    masses, centers = np.diff(SPEED.cdf(edges)), center((edges[1:] + edges[:-1]) / 2)
    if quantity == "mean":
        return masses @ centers
    if quantity == "load":
        return (masses @ (centers**4 + 6 * centers**2 * NOISE**2 + 3 * NOISE**4)) ** (1 / WOHLER)
    if quantity == "quantile":
        levels = np.linspace(3, 8, 501)
        return np.interp(LEVEL, ndtr((levels[:, None] - centers) / NOISE) @ masses, levels)
    return masses @ ndtr((centers - OUTPUTS[quantity]["above"]) / NOISE)


def study(route: str, quantity: str, record: Array, seed: int) -> drstrat.Estimate:
    models = {"mast": {"path": pd.DataFrame({"speed": record})}}
    simulator = drstrat.Formula(lambda x, noise: center(x[:, 0]) + NOISE * ndtri(noise))
    if route == "continuous_later":  # the record comes as a new site, for the runs of a wider law
        inputs = {"speed": stats.weibull_min(1.8, scale=10)}
        problem = drstrat.ContinuousProblem(inputs=inputs, output=OUTPUTS[quantity], simulator=simulator)
        planned = drstrat.run(problem, drstrat.AdaptiveDRStrat(**QUICK), budget=BUDGET, seed=seed)
        return drstrat.estimate(planned, models=models).estimates[0]
    if route.startswith("continuous"):
        problem = drstrat.ContinuousProblem(models=models, output=OUTPUTS[quantity], simulator=simulator)
    else:
        pilot = {"runs": 60} if route == "fixed" else None
        problem = drstrat.problems.study(GRID, models, OUTPUTS[quantity], pilot)
        problem.simulator = simulator
    if route == "fixed":
        backend = drstrat.DRStrat(drstrat.Nominal(), outer=drstrat.CuttingPlane())
    else:
        backend = drstrat.AdaptiveDRStrat(drstrat.Nominal(), **({} if route.endswith("gp") else QUICK))
    return drstrat.run(problem, backend, budget=BUDGET, seed=seed).estimates[0]


def measure(route: str, quantity: str, rows: int, correlation: float, count: int) -> None:
    rng = np.random.default_rng([rows, int(10 * correlation)])
    found = [study(route, quantity, speeds(rows, correlation, rng), seed) for seed in range(count)]
    true = truth(quantity, not route.startswith("continuous"))
    ideal = 3.92 * np.sqrt(np.mean([(each.value - true) ** 2 for each in found]))
    (low, high), (lower, higher) = np.transpose(
        [[e.interval, e.interval_with_inputs] for e in found], (1, 2, 0)
    )
    widths = (higher - lower) / ideal
    print(
        f"| {route} | {quantity} ({true:.3g}) | {rows} | {correlation} | {np.mean((low <= true) & (true <= high)):.1%} "
        f"| {np.mean((lower <= true) & (true <= higher)):.1%} | {widths.mean():.2f} | {np.median(widths):.2f} |",
        flush=True,
    )


if __name__ == "__main__":
    cases = sys.argv[2:] or map(":".join, product(("continuous", "binned", "fixed"), ("mean", "event")))
    print("| Route | Quantity | Rows | Correlation | Without | With inputs | Mean width | Median width |")
    for case in cases:
        route, quantity, *only = case.split(":")
        for rows, correlation in [only] if only else product((300, 3000), (0, 0.9)):
            measure(route, quantity, int(rows), float(correlation), int(sys.argv[1]) if sys.argv[1:] else 200)
