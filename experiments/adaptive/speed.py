"""The time and memory of one adaptive study, beyond its simulator and the imports.

    python -m experiments.adaptive.speed DATA_FOLDER [--budgets 500 5000]

The memory is the whole process's peak so far.
"""

import argparse
import resource
import time
from pathlib import Path

import drstrat
from drstrat.cli.threads import one_thread
from experiments.adaptive.cases import case_named


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the load table and the two wind records")
    parser.add_argument("--budgets", type=int, nargs="+", default=[500, 5000])
    options = parser.parse_args()
    loads = case_named("blade", options.data)
    studies = {"blade": (loads.problem, loads.simulator), "wind_site": (drstrat.problems.wind_site(), None)}
    backend = drstrat.AdaptiveDRStrat(loads.ambiguity)
    drstrat.run(drstrat.problems.wind_site(), backend, budget=40)  # pays for the imports
    for budget in options.budgets:
        for name, (problem, simulator) in studies.items():
            started = time.perf_counter()
            drstrat.run(problem, backend, budget=budget, simulator=simulator)
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{name}, {budget:,} runs: {time.perf_counter() - started:.1f} s, {megabytes:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    with one_thread():
        main()
