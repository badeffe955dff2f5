"""Does outer=bo reach the known optima, whatever the seed?

python -m experiments.dr_strat.reference_optima [--seeds 10] [--seasons FILE]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

import drstrat
from drstrat import L2, Ambiguity, DiscreteProblem, Moment, Parametric, Wasserstein

# Found by separate prototypes: the continuous optimum, and the best integer value where one is known.
TOY = [
    (L2(), 1.120527e-3, 1.124272e-3),
    (Wasserstein(), 8.731464e-3, 8.934410e-3),
    (Parametric(), 1.676216e-3, 1.681136e-3),
    (Moment(), 1.994977e-2, 2.038588e-2),
]
WIND = [(L2(), 1.74888e-5), (Wasserstein(), 5.55972e-5), (Parametric(), 1.51046e-5), (Moment(), 2.62904e-3)]
SEASONS = [(L2(0.02), 1.03606e-4), (Wasserstein(0.25), 3.68538e-4), (Moment(), 2.473270e-3)]


def cases(seasons: Path | None) -> Iterator[tuple[DiscreteProblem, Ambiguity, float, float]]:
    """Each problem with its set, its continuous optimum, and the value that whole runs are measured against."""
    for ambiguity, continuous, whole in TOY:
        yield drstrat.problems.toy(), ambiguity, continuous, whole
    for ambiguity, continuous in WIND:
        yield drstrat.problems.wind(), ambiguity, continuous, continuous
    for ambiguity, continuous in SEASONS if seasons else []:
        problem = drstrat.problems.table(seasons)
        problem.budget = 500
        yield problem, ambiguity, continuous, continuous


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--seasons", type=Path, help="the four-season table, if you have it")
    arguments = parser.parse_args()
    print(
        "| Problem | Set | Evaluations | Continuous excess | Highest bound | Whole runs |\n"
        + "|---" * 6
        + "|"
    )
    for problem, ambiguity, continuous, whole in cases(arguments.seasons):
        with threadpool_limits(1):
            found = [
                drstrat.allocate(problem, drstrat.DRStrat(ambiguity), seed=seed).allocation
                for seed in range(arguments.seeds)
            ]
        counts = [len(allocation.search.trace) for allocation in found]
        excess = [allocation.variance_continuous / continuous - 1 for allocation in found]
        bound = max(allocation.search.lower_bound for allocation in found) / continuous - 1
        rounded = max(allocation.variance for allocation in found) / whole - 1
        print(
            f"| {problem.name} | {ambiguity.name} | {min(counts)} to {max(counts)} | "
            f"{min(excess):+.3%} to {max(excess):+.3%} | {bound:+.4%} | {rounded:+.3%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
