"""Adaptive DR-strat against crude sampling, on whole studies of the Ciw call centre.

    python -m experiments.adaptive.call_centre [--studies 16]

No truth is known. Crude sampling's variance follows from each cell's chance, which the studies estimate together.
"""

import argparse
import tempfile
import time

import numpy as np
from joblib import Parallel, delayed

import drstrat
from drstrat.cli.threads import cores, one_thread
from inner_solvers.arrays import Array


def study(seed: int) -> tuple[Array, Array, float]:
    """The cells' chances, the models' standard errors, and the wall seconds."""
    problem = drstrat.problems.call_centre()
    with one_thread(), tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = drstrat.run(problem, seed=seed, study_dir=folder)
        seconds = time.perf_counter() - started
    cells = {str(cell): pmf for cell, pmf in enumerate(np.eye(len(problem.support)))}
    chances = [each.value for each in drstrat.estimate(result, models=cells).estimates]
    return np.array(chances), np.array([each.standard_error for each in result.estimates]), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=16)
    studies = Parallel(cores())(delayed(study)(seed) for seed in range(parser.parse_args().studies))
    chances, errors, seconds = map(np.array, zip(*studies, strict=True))
    problem = drstrat.problems.call_centre()
    pmfs, pooled = problem.nominal, chances.mean(axis=0)
    crude = (pmfs**2 / problem.reference @ pooled - (pmfs @ pooled) ** 2) / problem.budget
    print("probabilities:", (pmfs @ pooled).round(4))
    print("crude ÷ the variance reported:", (crude / np.mean(errors**2, axis=0)).round(2))
    print("crude ÷ the estimates' scatter:", (crude / (chances @ pmfs.T).var(axis=0, ddof=1)).round(2))
    print(f"median wall seconds: {np.median(seconds):.0f}")


if __name__ == "__main__":
    main()
