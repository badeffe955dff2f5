"""Rare events against OpenTURNS, and several fidelities against mxmcpy. It needs the extra `peers`.

    python -m experiments.peers [--replications 100] [--only-peers]

drstrat's own rows are those of experiments.adaptive.rare and experiments.mlmc.blue, seed for seed.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import drstrat
from drstrat.cli.threads import cores
from experiments.adaptive import rare
from experiments.adaptive.reliability import PROBLEMS
from experiments.mlmc import blue
from experiments.peers import fidelities, reliability

BUDGET = 1200
FIDELITY_CASES = ("powers", "problem18")


def compare_rare_events(seeds: range, with_ours: bool) -> None:
    for name, case in PROBLEMS.items():
        if with_ours:
            rare.show(name, BUDGET, seeds)
        for method in reliability.METHODS:
            found = Parallel(cores())(
                delayed(reliability.study)(method, case, BUDGET, seed) for seed in seeds
            )
            values, runs = np.transpose(found)
            done = values[~np.isnan(values)]
            rmse = np.sqrt(np.mean((done - 1) ** 2)) if len(done) else np.nan
            print(
                f"{name}, {method}: relative RMSE {rmse:.2g}; {np.median(runs):.0f} runs; "
                f"gave up {len(values) - len(done)} times",
                flush=True,
            )


def compare_fidelities(seeds: range, with_ours: bool) -> None:
    for name in FIDELITY_CASES:
        problem, truth, budget = blue.cases()[name]
        for backend in (drstrat.MLBLUE(), drstrat.MLMC()) if with_ours else ():
            print(
                f"{name}, {backend.name}: mean square error {blue.measure(name, backend, len(seeds))[0]:.2g}"
            )
        for method in fidelities.METHODS:
            values = Parallel(cores())(
                delayed(fidelities.study)(method, problem, budget, seed) for seed in seeds
            )
            errors = np.subtract(values, truth)[np.isfinite(values)]
            error = np.mean(errors**2) if len(errors) else np.nan
            print(
                f"{name}, {method}: mean square error {error:.2g}; gave up {len(values) - len(errors)} times",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--only-peers", action="store_true")
    options = parser.parse_args()
    for compare in (compare_rare_events, compare_fidelities):
        compare(range(options.replications), not options.only_peers)


if __name__ == "__main__":
    main()
