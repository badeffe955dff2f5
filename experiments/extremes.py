"""The 50-year load of a made-up turbine whose answer is known, under several laws of the simulator's noise.

    python -m experiments.extremes [--studies 100] [--noises gumbel,bounded,...] [--extrapolate gev] [--first-seed 0]

The speed u has bins of 1 m/s, and the turbulence s is lognormal. Y = m(u, s) + b(s) E, where E is the noise.
"""

import argparse
import time
from functools import cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq

import drstrat
from drstrat.estimation.extrapolation_checks import Extrapolations
from inner_solvers.arrays import Array

BUDGET = 300
RUNS_PER_YEAR = 52_596
YEARS = 50
DEVIATION = 0.196  # of the turbulence, in m/s


def like_gumbel(family: Any, *shapes: float) -> Any:
    """With the mean and the deviation of the standard Gumbel law."""
    scale = stats.gumbel_r.std() / family.std(*shapes)
    return family(*shapes, loc=stats.gumbel_r.mean() - scale * family.mean(*shapes), scale=scale)


NOISES = {  # scipy's shape is minus ξ
    "gumbel": stats.gumbel_r(),
    "bounded": stats.genextreme(0.1),
    "heavy": stats.genextreme(-0.1),
    "lognormal": like_gumbel(stats.lognorm, 0.3),
    "lognormal_wide": like_gumbel(stats.lognorm, 0.6),
    "weibull": like_gumbel(stats.weibull_min, 2),
    "weibull_skewed": like_gumbel(stats.weibull_min, 1.3),
    "normal": like_gumbel(stats.norm),
    "student": like_gumbel(stats.t, 5),
}


def location(speed: Array, turbulence: Array) -> Array:
    return 3000 + 6000 * np.exp(-(((speed - 12) / 6) ** 2)) + 90 * speed + 900 * turbulence


def scale(turbulence: Array) -> Array:
    return 150 + 170 * turbulence


def turbine(noise: Any, extrapolate: str | None = None) -> drstrat.DiscreteProblem:
    problem = drstrat.problems.study(
        input={"name": "speed", "low": 3, "high": 25, "step": 1},
        models={"iec": {"family": "rayleigh", "mean": 10, "radius": 0.02}},
        other_inputs={
            "turbulence": {"family": "lognormal", "mean": "0.14 * (0.75 * speed + 3.8)", "std": DEVIATION}
        },
        output={"return_period": YEARS, "runs_per_year": RUNS_PER_YEAR, "extrapolate": extrapolate},
    )
    problem.simulator = drstrat.Formula(
        lambda x, chances: location(*x.T) + scale(x[:, 1]) * noise.ppf(chances)
    )
    return problem


@cache
def true_load(noise: Any) -> float:
    """By the trapezoid rule over the turbulence's normal score."""
    problem = turbine(noise)
    speeds, (scores, step) = problem.support, np.linspace(-8, 8, 321, retstep=True)
    means = 0.14 * (0.75 * speeds + 3.8)
    variances = np.log1p((DEVIATION / means) ** 2)
    turbulences = means * np.exp(np.sqrt(variances) * scores - variances / 2)
    masses = problem.nominal[0][:, None] * stats.norm.pdf(scores) * step

    def excess(load: float) -> float:
        chance = np.sum(masses * noise.sf((load - location(speeds, turbulences)) / scale(turbulences)))
        return float(chance * YEARS * RUNS_PER_YEAR - 1)

    return float(brentq(excess, 1e3, 1e6))


def measure(noise: Any, seeds: range, extrapolate: str | None, backend: drstrat.Backend) -> str:
    truth, rows, start = true_load(noise), [], time.process_time()
    for seed in seeds:
        result = drstrat.run(turbine(noise, extrapolate), backend, budget=BUDGET, seed=seed)
        load, fitted = result.estimates[0], result.found(Extrapolations)
        warned = fitted is not None and not fitted.extrapolations[0].passed
        rows.append([load.value / truth, *np.divide(load.interval, truth), warned, fitted is not None])
    values, lows, highs, warned, fitted = np.transpose(rows)
    covered = (lows <= 1) & (highs >= 1)
    return (
        f"load {truth:,.0f}, bias {values.mean() - 1:+.1%}, RMSE {np.sqrt(np.mean((values - 1) ** 2)):.1%}, "
        f"covered {covered.mean():.0%}, width {np.median(highs - lows):.0%}, warned {warned.mean():.0%}, "
        f"covered or warned {np.mean(covered | (warned > 0)):.0%}, extrapolated {fitted.mean():.0%}, "
        f"{(time.process_time() - start) / len(seeds):.1f} s each"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--noises", default=",".join(NOISES))
    parser.add_argument("--extrapolate")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.studies)
    for name in options.noises.split(","):
        print(name, measure(NOISES[name], seeds, options.extrapolate, drstrat.AdaptiveDRStrat()), flush=True)


if __name__ == "__main__":
    main()
