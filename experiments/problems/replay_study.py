"""A wind study whose simulator replays a table of real load runs, so that the right answers are known.

    python -m experiments.problems.replay_study DATA_FOLDER [--quick] [--pilots 50 100] [--each 1]

A "pilot of N" is run afresh for every `--each` replications, which spend the rest of the budget.
The exit status is 1 if an estimate is biased for the table's own value, or its interval covers under 92%.
"""

import argparse
import copy
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import drstrat
from drstrat.cli.threads import one_thread
from inner_solvers.arrays import Array

BUDGET, THRESHOLD = 500, 46_000
TABLE, INPUT, OUTPUT = "aeroelastic_runs.csv", "URef", "RootMyb1_[kN-m] max"
LEAST_COVERAGE, MOST_ERRORS = 0.92, 3.5


def study(data: Path, pilot: dict[str, Any] | None, **changes: Any) -> drstrat.DiscreteProblem:
    mast = {"path": str(data / "USDOE_fergus_electric.csv"), "column": "Average Speed", "scale": 0.44704}
    return drstrat.problems.study(
        input={"name": "wind_speed", "low": 4, "high": 24, "step": 0.5, "strata": 10},
        models={
            "mast": mast,
            "buoy": {
                "path": str(data / "ndbc_tplm2h2020.txt"),
                "column": "WSPD",
                "missing": [99.0],
                "rounding": 0,
            },
            "iec": {"family": "rayleigh", "mean": 10},
        },
        pilot=pilot,
        **{"output": {"above": THRESHOLD}, **changes},
    )


def table_chances(data: Path) -> Array:
    """The share of runs above the threshold in each bin, worked out without drstrat."""
    table = pd.read_csv(data / TABLE)
    return (table[OUTPUT] > THRESHOLD).groupby((table[INPUT] - 4) // 0.5).mean().to_numpy()


def summary(case: str, results: list[drstrat.Result], chances: Array) -> list[dict[str, Any]]:
    """A row for each input model. "Exact" is equation 4.3 at the table's chances, averaged over the pilots."""
    truth = copy.copy(results[0].problem)
    assert isinstance(truth, drstrat.DiscreteProblem)
    truth.mean = truth.second_moment = chances
    outcomes = [outcome for result in results for outcome in result.replicates]
    allocations = [result.allocation for result in results if result.allocation]
    rows = []
    for m, (name, pmf) in enumerate(truth.models.items()):
        value = pmf @ chances
        values = np.array([outcome.estimates[m].value for outcome in outcomes])
        low, high = np.array([outcome.estimates[m].interval for outcome in outcomes]).T
        variance = values.var(ddof=1)
        exact = np.mean([(truth.form(a.runs, a.reference).cuts(pmf) / a.runs).sum() for a in allocations])
        crude = (chances @ (pmf**2 / truth.reference) - value**2) / BUDGET  # one sample from the mean pmf
        exact = crude if case == "crude" else exact  # it has no strata
        rows.append(
            {
                "case": case,
                "model": name,
                "truth": value,
                "mean": values.mean(),
                "bias_in_errors": (values.mean() - value) / np.sqrt(variance / len(values)),
                "coverage": np.mean((low <= value) & (value <= high)),
                "variance": variance,
                "observed_over_crude": variance / crude,
                "exact_over_crude": exact / crude,
                "exact_over_own_crude": exact / (value * (1 - value) / BUDGET),
            }
        )
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder with {TABLE} and the two wind records")
    parser.add_argument("--quick", action="store_true", help="20 replications, and no verdict")
    parser.add_argument("--pilots", type=int, nargs="*", default=[50])
    parser.add_argument(
        "--each", type=int, default=5, choices=[1, 2, 5, 10], help="replications for each pilot"
    )
    arguments = parser.parse_args()
    data, count = arguments.data, 20 if arguments.quick else 500
    table = {"path": str(data / TABLE), "input": INPUT, "output": OUTPUT}
    chances = table_chances(data)
    robust = drstrat.DRStrat(drstrat.L2(), outer=drstrat.CuttingPlane(), gap=0.02)

    rows = []
    from_table = study(data, table)
    for case, backend in (("crude", drstrat.Crude(drstrat.Nominal())), ("table pilot", robust)):
        result = drstrat.run(
            from_table, backend, budget=BUDGET, replications=count, simulator=drstrat.Replay()
        )
        rows += summary(case, [result], chances)
    for runs in arguments.pilots:
        problem, started = study(data, {"runs": runs}), time.process_time()
        replay = drstrat.Replay(data / TABLE, INPUT, OUTPUT).serving(problem)
        results = []
        for seed in range(count // arguments.each):
            pilot = problem.pilot(np.random.default_rng([runs, seed]))
            informed, left = problem.informed(pilot, replay(pilot)), BUDGET - len(pilot)
            results.append(
                drstrat.run(
                    informed,
                    robust,
                    budget=left,
                    seed=1000 * runs + seed,
                    replications=arguments.each,
                    simulator=replay,
                )
            )
        rows += summary(f"pilot of {runs}", results, chances)
        fits = [fit for result in results if (fit := result.problem.findings.pilot)]
        held = np.mean([(chances >= fit.low) & (chances <= fit.high) for fit in fits])
        print(
            f"Pilot of {runs}: {(time.process_time() - started) / len(results):.2f} CPU s a pilot; "
            f"{np.mean([fit.events == 0 for fit in fits]):.1%} saw no exceedance; "
            f"the band held {held:.1%} of the cells' chances"
        )

    frame = pd.DataFrame(rows)
    Path("outputs").mkdir(exist_ok=True)
    frame.to_csv("outputs/replay_study.csv", index=False)
    print(frame.to_string(index=False, float_format="{:.4g}".format))
    failed = (frame.coverage < LEAST_COVERAGE) | (frame.bias_in_errors.abs() > MOST_ERRORS)
    return int(failed.any() and not arguments.quick)


if __name__ == "__main__":
    with one_thread():
        raise SystemExit(main())
