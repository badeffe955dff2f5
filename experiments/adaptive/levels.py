"""The volatility problem under any backend: bias, coverage, time, and the true worst-case variance.

    python -m experiments.adaptive.levels [--backends dr_adaptive,mlmc] [--studies 200] [--levels real,useless,finest]

A study's variance under a pmf q is qᵀ C q, where C is the covariance of its cells' means. That is worked out from each
batch's design and a large table of paths, so it needs far fewer studies than the estimates' scatter would.
"""

import argparse
import time
from functools import cache
from unittest import mock

import numpy as np
from scipy import stats

import drstrat
from drstrat.dr_strat.adaptive import batches
from drstrat.dr_strat.adaptive.judging import diagonal_form
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.sample import Sample
from drstrat.problems.builtin.volatility import DRIFT, STEPS, EulerCall, _increments, volatility
from drstrat.simulators.formula import uniforms
from inner_solvers.arrays import Array

PATHS = 40_000
BACKENDS = {
    "dr_adaptive": drstrat.AdaptiveDRStrat,
    "mlmc": drstrat.MLMC,
    "mlblue": drstrat.MLBLUE,
    "dr_strat": drstrat.DRStrat,
    "tree": drstrat.OptiTreeStrat,
    "score_strata": drstrat.ScoreStrata,
    "crude": drstrat.Crude,
    "sobol": drstrat.Sobol,
}


class WithAUselessLevel(drstrat.Simulator):
    """Level 1 is noise that has nothing to do with level 2, which is the finest of the real ones."""

    def __call__(self, runs: drstrat.Runs) -> Array:
        finest = EulerCall()(drstrat.Runs(runs.inputs, runs.seeds, {"level": np.full(len(runs), len(STEPS))}))
        return np.where(runs.tags["level"] == 1, uniforms(runs.seeds, 10_000), finest)


def problem_of(levels: str) -> drstrat.DiscreteProblem:
    problem = volatility()
    if levels != "real":
        problem.level_costs = np.array([0.01, 1.0])
        problem.simulator = WithAUselessLevel()
    if levels == "finest":
        problem.level_costs = problem.level_costs[1:]
        problem.simulator = Finest()
    return problem


class Finest(drstrat.Simulator):
    def __call__(self, runs: drstrat.Runs) -> Array:
        return WithAUselessLevel()(drstrat.Runs(runs.inputs, runs.seeds, {"level": np.full(len(runs), 2)}))


@cache
def level_moments(levels: str) -> tuple[Array, Array]:
    """The means (cells, levels) and the covariances (cells, levels, levels) of Y."""
    seeds = np.arange(1, PATHS + 1)
    paths = [_increments(seeds, level) for level in range(1, len(STEPS) + 1)]
    means, covariances = [], []
    for (sigma,) in volatility().support:
        outputs = [np.maximum(np.prod(1 + DRIFT / w.shape[1] + sigma * w, axis=1) - 1, 0) for w in paths]
        outputs = {
            "real": outputs,
            "useless": [uniforms(seeds, 10_000), outputs[-1]],
            "finest": outputs[-1:],
        }[levels]
        means.append(np.mean(outputs, axis=1))
        covariances.append(np.atleast_2d(np.cov(outputs)))
    return np.array(means), np.array(covariances)


def true_means(problem: drstrat.DiscreteProblem) -> Array:
    """Black and Scholes's, undiscounted. Euler's method with 256 steps is within 1e-4 of it."""
    sigma = problem.support[:, 0]
    above = DRIFT / sigma + sigma / 2
    return problem.nominal @ (np.exp(DRIFT) * stats.norm.cdf(above) - stats.norm.cdf(above - sigma))


def cell_variances(sample: Sample, surveys: list, levels: str) -> Array:
    """Given the designs, with each run taken as an independent draw. Slices only lower that."""
    means, covariances = level_moments(levels)
    total = np.zeros(len(means))
    counted = [
        (w, each) for w, each in zip(WeightedRuns(sample).batch_weights, sample.batches, strict=True) if w
    ]
    for (weight, batch), survey in zip(counted, surveys, strict=True):
        coefficients = np.zeros(means.shape[1])
        if batch.coefficients is None:
            coefficients[-1] = 1
        else:
            coefficients[batch.runs.tags["level"].reshape(batch.level_count, -1)[:, 0] - 1] = (
                batch.coefficients
            )
        misses = means @ coefficients - survey.outlooks[0][0].means
        total += weight**2 * (covariances @ coefficients @ coefficients + misses**2) / survey.expected
    return total


def measure(name: str, levels: str, seeds: range) -> str:
    problem = problem_of(levels)
    found, variances, seconds = [], [], []
    for seed in seeds:
        start = time.process_time()
        with mock.patch.object(batches, "weighed", wraps=batches.weighed) as weighings:
            result = drstrat.run(problem, BACKENDS[name](), seed=seed)
        seconds.append(time.process_time() - start)
        found.append([(each.value, *each.interval) for each in result.estimates])
        if surveys := [call.args[1] for call in weighings.call_args_list]:
            variances.append(cell_variances(result.found(Sample), surveys, levels))
    truths, (values, lows, highs) = true_means(problem), np.moveaxis(found, 2, 0)
    text = (
        f"bias {((values.mean(axis=0) - truths) / stats.sem(values)).round(1)} SE, "
        f"coverage {np.mean((lows <= truths) & (truths <= highs)):.3f}, "
        f"largest scatter {values.var(axis=0, ddof=1).max():.3g}, {np.median(seconds):.1f} s"
    )
    if not variances:
        return text
    form, rng = diagonal_form(np.mean(variances, axis=0)), np.random.default_rng(0)
    worst = max(members.worst_case(form, rng).variance for members in drstrat.L2().sets(problem))
    return f"{text}, true worst case {worst:.3g}, largest nominal {form.value(problem.nominal).max():.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backends", default=",".join(BACKENDS))
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--levels", default="real", help="any of real, useless and finest")
    options = parser.parse_args()
    for levels in options.levels.split(","):
        for name in options.backends.split(","):
            seeds = range(options.first_seed, options.first_seed + options.studies)
            print(name, levels, measure(name, levels, seeds), flush=True)


if __name__ == "__main__":
    main()
