"""UQpy's AK-MCS on the problems of `few_runs`, with scikit-learn's Matérn process. It prints relative RMSEs in %.

    pip install scikit-learn 'setuptools<80' && pip install --no-deps UQpy beartype==0.18.5 fire termcolor torchinfo
    python -m experiments.peers.uqpy_learner [--seeds 10]

UQpy 4.2 pins older releases of NumPy and PyTorch than drstrat takes, but this part of it runs on today's. Like our own
learner, it gets a population that is widened by the true probability.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from UQpy.distributions import Normal
from UQpy.run_model.RunModel import RunModel
from UQpy.sampling import AdaptiveKriging
from UQpy.sampling.adaptive_kriging_functions import UFunction

from drstrat.cli.threads import cores, one_thread
from experiments.adaptive.benchmark_problems import JUDGING, at_scores, population, reaching_width
from experiments.adaptive.reliability import Reliability
from experiments.peers.active import FINAL_POWER, first_scores
from inner_solvers.arrays import Array

BUDGETS = (60, 120)
CANDIDATES = 4000  # fresh for each run
NEVER = 10**18  # the least U at which it would stop early


class InMemory(RunModel):
    def __init__(self, case: Reliability) -> None:
        self._case = case
        self.qoi_list: list[float] = []

    def run(self, samples: Array, append_samples: bool = True) -> None:
        self.qoi_list += self._case.response(at_scores(self._case, np.atleast_2d(samples))).tolist()


class Process:
    """Each fit starts from the last, and is kept under its number of runs."""

    def __init__(self, inputs: int) -> None:
        lengths = kernels.Matern(np.full(inputs, 2.0), (0.1, 1e3), nu=2.5)
        self._kernel = kernels.ConstantKernel(1, (1e-2, 1e4)) * lengths
        self.fits: dict[int, GaussianProcessRegressor] = {}

    def fit(self, scores: Array, outputs: list[float], **_: object) -> None:
        fit = GaussianProcessRegressor(self._kernel, alpha=1e-8, normalize_y=True).fit(scores, outputs)
        self.fits[len(outputs)], self._kernel = fit, fit.kernel_

    def predict(self, scores: Array, return_std: bool) -> tuple[Array, Array]:
        return self.fits[max(self.fits)].predict(scores, return_std=return_std)


def study(name: str, seed: int) -> dict[object, object]:
    case, rng = JUDGING[name], np.random.default_rng(seed)
    process, laws = Process(len(case.laws)), [Normal(0.0, reaching_width(case)) for _ in case.laws]
    settings = {"nsamples": BUDGETS[-1], "learning_nsamples": CANDIDATES, "random_state": seed}
    with one_thread(), warnings.catch_warnings(action="ignore"):  # on fits that end at a bound
        AdaptiveKriging(laws, InMemory(case), process, UFunction(NEVER), first_scores(case, rng), **settings)
        points, weights = population(case, FINAL_POWER, rng)
        values = {runs: weights @ (process.fits[runs].predict(points) < 0) for runs in BUDGETS}
    return {"problem": name, **{runs: value / case.probability - 1 for runs, value in values.items()}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    jobs = [delayed(study)(name, seed) for name in JUDGING for seed in range(parser.parse_args().seeds)]
    table = pd.DataFrame(Parallel(cores())(jobs))
    errors = 100 * table.groupby("problem", sort=False).agg(lambda each: np.sqrt(np.mean(each**2)))
    errors.loc["median"] = errors.median()
    print(errors.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
