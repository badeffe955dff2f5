"""Quantiles and the means beyond them, against closed forms.

    python -m experiments.adaptive.quantiles [CASE ...] [--replications 100]

Y = exp(0.3 x1 + 0.2 x2 + noise), with standard normal inputs and a normal noise, so that Y is lognormal.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import drstrat
from drstrat.cli.threads import cores, one_thread

SLOPES = np.array([0.3, 0.2])
REUSED = 0.99  # a quantile that was not planned for
CASES = {
    "upper": (0.9999, 0.1),
    "noisier": (0.9999, 0.2),
    "lower": (0.001, 0.1),
    "noiseless": (0.999999, 0.0),
}


def lognormal_problem(quantile: float, noise: float) -> drstrat.ContinuousProblem:
    return drstrat.ContinuousProblem(
        inputs={"x1": stats.norm(), "x2": stats.norm()},
        simulator=drstrat.Formula(lambda x, u: np.exp(x @ SLOPES + noise * stats.norm.ppf(u))),
        output={"quantile": quantile},
    )


def truths(quantile: float, noise: float) -> tuple[float, float]:
    """The quantile, and the mean beyond it."""
    sigma, z = np.hypot(np.linalg.norm(SLOPES), noise), stats.norm.ppf(quantile)
    sign = 1 if quantile >= 0.5 else -1
    return np.exp(sigma * z), np.exp(sigma**2 / 2) * stats.norm.cdf(sign * (sigma - z)) / stats.norm.cdf(
        -sign * z
    )


def study(case: str, seed: int) -> list[list[float]]:
    with one_thread():
        result = drstrat.run(lognormal_problem(*CASES[case]), budget=1000, seed=seed)
    reused = drstrat.estimate(result, output=drstrat.Output(quantile=REUSED)).estimates[0]
    return [[each.value, *each.interval] for each in (*result.estimates, reused)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=100)  # the interval was calibrated on those before
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.replications)
    for case in options.cases:
        found = np.array(Parallel(cores())(delayed(study)(case, seed) for seed in seeds))
        exact = (*truths(*CASES[case]), truths(REUSED, CASES[case][1])[0])
        for name, truth, own in zip(("quantile", "cvar", "reused"), exact, found.swapaxes(0, 1), strict=True):
            values, lows, highs = own.T / truth
            rmse, covered = np.sqrt(np.mean((values - 1) ** 2)), np.sum((lows <= 1) & (highs >= 1))
            print(
                f"{case}, {name}: relative RMSE {rmse:.4f}; bias {values.mean() - 1:+.4f}; "
                f"covered {covered} of {len(values)}; median width {np.median(highs - lows):.4f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
