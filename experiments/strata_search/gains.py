"""The worst case with optimized strata, in whole runs, over the continuous optimum for the given strata.

python -m experiments.strata_search.gains [PROBLEM ...] [--sets ...] [--seeds 5] [--seasons FILE]
"""

import argparse
import time
from pathlib import Path

from joblib import Parallel, delayed

import drstrat
from drstrat.cli.threads import cores, one_thread
from experiments.dr_strat.reference_optima import SEASONS

SETS = {"l2": drstrat.L2, "wasserstein": drstrat.Wasserstein, "moment": drstrat.Moment}
SEASONS_SETS = dict(zip(SETS, (ambiguity for ambiguity, _ in SEASONS), strict=True))


def measure(name: str, kind: str, seed: int, seasons: Path | None) -> tuple[float, float]:
    """The ratio, and the seconds."""
    if name == "seasons":
        problem, ambiguity, budget = drstrat.problems.table(seasons), SEASONS_SETS[kind], 500
    else:
        problem, ambiguity, budget = getattr(drstrat.problems, name)(), SETS[kind](), None
    backend = drstrat.DRStrat(ambiguity)
    with one_thread():
        given = drstrat.allocate(problem, backend, budget=budget, seed=seed).allocation
        started = time.perf_counter()
        optimized = drstrat.allocate(
            drstrat.optimized_strata(problem), backend, budget=budget, seed=seed
        ).allocation
    return optimized.variance / given.variance_continuous, time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["toy"], help="toy, toy_2d, wind or seasons")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seasons", type=Path, help="seasons.csv")
    options = parser.parse_args()
    for name in options.problems:
        cases = [(kind, seed) for kind in options.sets for seed in range(options.seeds)]
        found = Parallel(cores())(delayed(measure)(name, *case, options.seasons) for case in cases)
        for place, kind in enumerate(options.sets):
            ratios, seconds = zip(*found[place * options.seeds : (place + 1) * options.seeds], strict=True)
            print(
                f"{name}, {kind}: {min(ratios):.3f} to {max(ratios):.3f}, in at most {max(seconds):.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
