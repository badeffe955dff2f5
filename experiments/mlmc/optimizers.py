"""The design optimizers on problems with known minimizers, and the multilevel paper's Tables 7 and 9.

python -m experiments.mlmc.optimizers [--optimizers snowpac,bo] [--seeds 25] [--rosenbrock-seeds 10]
python -m experiments.mlmc.optimizers --distances [--seeds 25]
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import drstrat
from drstrat.mlmc.optimize.findings import SearchedDesign
from inner_solvers.arrays import Array

OPTIMIZERS = {"snowpac": "Snowpac", "bo": "ConstrainedBO"}
# Menhorn et al., Tables 7 and 9: the distance of the centers, of the deviations, and the RMSD.
PUBLISHED = {
    "problem18": {
        "mean": "4.2e-03; 7.2e-04; 4.3e-03",
        "pearson": "5.7e-04; 1.1e-04; 5.5e-04",
        "lift": "7.1e-04; 5.9e-05; 7.5e-04",
        "bootstrap": "8.1e-04; 1.8e-05; 8.6e-04",
    },
    "rosenbrock": {
        "mean": "1.4e-03; 1.9e-04, 3.2e-04; 1.3e-03",
        "pearson": "1.3e-03; 3.2e-04, 2.7e-04; 1.2e-03",
        "lift": "1.3e-03; 3.2e-04, 1.4e-04; 1.2e-03",
        "bootstrap": "1.1e-03; 9.8e-05, 3.2e-04; 9.7e-04",
    },
}


def final_designs(
    problem: drstrat.MultilevelProblem, backend: drstrat.Optimization, seeds: int
) -> tuple[Array, float, float]:
    """The design for each seed, with the mean CPU seconds of a run and the mean cost of an evaluation."""
    began = time.process_time()
    outcomes = [drstrat.run(problem, backend, seed=seed).replicates[0] for seed in range(seeds)]
    seconds = (time.process_time() - began) / seeds
    searches = [search for outcome in outcomes if (search := outcome.found(SearchedDesign))]
    costs = [outcome.cost / search.evaluations for outcome, search in zip(outcomes, searches, strict=True)]
    return np.array([search.design for search in searches]), seconds, float(np.mean(costs))


def accuracy_table(optimizers: list[str], seeds: int, rosenbrock_seeds: int) -> None:
    cases = [
        (drstrat.problems.problem18(), 100, 1.460465, seeds),
        (drstrat.problems.rosenbrock(), 250, (1, 1), rosenbrock_seeds),
    ]
    folder = Path("outputs/optimization")
    folder.mkdir(parents=True, exist_ok=True)
    print(
        "| Optimizer | Problem | Seeds | RMS error | Largest error | CPU seconds each |\n" + "|---" * 6 + "|"
    )
    for name in optimizers:
        for problem, evaluations, minimizer, count in (case for case in cases if case[-1]):
            backend = drstrat.Optimization(getattr(drstrat, OPTIMIZERS[name])(), max_evaluations=evaluations)
            designs, seconds, _ = final_designs(problem, backend, count)
            errors = np.linalg.norm(designs - minimizer, axis=1)
            row = (
                f"| `{name}` | {problem.name} | {count} | {np.sqrt(np.mean(errors**2)):.1e} "
                f"| {errors.max():.1e} | {seconds:.1f} |"
            )
            print(row, flush=True)
            (folder / f"{name}.{problem.name}.json").write_text(
                json.dumps({"row": row, "designs": designs.tolist()})
            )


def distance_table(seeds: int = 25) -> None:
    """How far SNOWPAC's final designs under each MLMC variant lie from those under plain Monte Carlo."""
    print("| Problem | Allocation | Centers | Deviations | RMSD | Cost | Published |\n" + "|---" * 7 + "|")
    problems = [
        (drstrat.problems.problem18(objective="scalarization"), 100),
        (drstrat.problems.rosenbrock(), 250),
    ]
    estimators = {"monte_carlo": drstrat.MLMC(finest_only=True), "mean": drstrat.MLMC(target="mean")}
    estimators |= {name: drstrat.MLMC(covariance=name) for name in ("pearson", "lift", "bootstrap", "delta")}
    for problem, evaluations in problems:
        plain = None
        for name, estimator in estimators.items():
            backend = drstrat.Optimization(
                drstrat.Snowpac(), estimator, max_evaluations=evaluations, match_goals=name != "mean"
            )
            designs, _, cost = final_designs(problem, backend, seeds)
            if plain is None:
                plain = designs
                continue
            centers = np.linalg.norm(designs.mean(axis=0) - plain.mean(axis=0))
            deviations = ", ".join(
                f"{d:.1e}" for d in np.abs(designs.std(axis=0, ddof=1) - plain.std(axis=0, ddof=1))
            )
            rmsd = np.sqrt(np.mean(np.sum((designs - plain.mean(axis=0)) ** 2, axis=1)))
            print(
                f"| {problem.name} | {name} | {centers:.1e} | {deviations} | {rmsd:.1e} | {cost:.0f} "
                f"| {PUBLISHED[problem.name].get(name, '')} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optimizers", default="snowpac,bo")
    parser.add_argument("--seeds", type=int, default=25)
    parser.add_argument("--rosenbrock-seeds", type=int, default=10)
    parser.add_argument("--distances", action="store_true")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.distances:
            distance_table(arguments.seeds)
        else:
            accuracy_table(arguments.optimizers.split(","), arguments.seeds, arguments.rosenbrock_seeds)


if __name__ == "__main__":
    main()
