"""Few runs of a deterministic simulator: drstrat against an active learner. It needs the extra `peers`.

    python -m experiments.peers.few_runs [PROBLEM ...] [--half judging] [--seeds 30] [--budgets 60 120]

Each figure is a relative RMSE in %. That of an unbiased estimate is exact, given the designs of its studies.
"""

import argparse
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import drstrat
from drstrat.bench.sampling.exact import batch_variances, study_variances
from drstrat.cli.threads import cores, one_thread
from drstrat.helpers.notes import Kind, kind_of
from experiments.adaptive.benchmark_problems import JUDGING, TUNING
from experiments.peers import active

HALVES = {"judging": JUDGING, "tuning": TUNING}
CASES = {**JUDGING, **TUNING}
ERRORS = ["unbiased", "scatter", "forecast", "rival", "undeclared"]


def ours(name: str, budget: int, seed: int, *, deterministic: bool) -> dict[str, float]:
    case, started = CASES[name], time.process_time()
    backend = drstrat.AdaptiveDRStrat(deterministic=deterministic)
    with batch_variances(case.moments) as variances:
        result = drstrat.run(case.problem(), backend, budget=budget, seed=seed)
    (estimate,), truth = result.estimates, case.probability
    low, high = estimate.interval
    return {
        "unbiased": study_variances(result, variances).item() ** 0.5 / truth,
        "scatter": estimate.unbiased_value / truth - 1,
        "forecast": (estimate.forecast or 0.0) / truth - 1,
        "covers": low <= truth <= high,
        "warns": any("forecast of" in note and kind_of(note) is Kind.WARNING for note in result.notes),
        "seconds": time.process_time() - started,
    }


def trial(name: str, budgets: list[int], seed: int, has_rivals: bool) -> list[dict[str, object]]:
    rows = []
    with one_thread():
        rivals = active.study(CASES[name], budgets, seed) if has_rivals else [np.nan] * len(budgets)
        for budget, rival in zip(budgets, rivals, strict=True):
            undeclared = ours(name, budget, seed, deterministic=False)["unbiased"] if has_rivals else np.nan
            others = {"rival": rival / CASES[name].probability - 1, "undeclared": undeclared}
            found = ours(name, budget, seed, deterministic=True)
            rows.append({"budget": budget, "problem": name, "seed": seed, **found, **others})
    return rows


def show(table: pd.DataFrame) -> None:
    for budget, rows in table.groupby("budget"):
        problems = rows.groupby("problem", sort=False)
        summary = 100 * problems[ERRORS].agg(lambda errors: np.sqrt(np.mean(errors**2)))
        summary["coverage"] = 100 * problems.covers.mean()
        summary["within half"] = problems.scatter.agg(lambda errors: (errors.abs() < 0.5).sum())
        summary["warned"] = problems.warns.sum()
        summary["seconds"] = problems.seconds.max()
        summary = summary.astype(float)
        summary.loc["median"] = summary.median()
        print(f"{budget} runs; coverage {rows.covers.mean():.1%}")
        print(summary.to_string(float_format="{:.3g}".format), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--half", choices=HALVES, default="judging")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument(
        "--first-seed", type=int, default=100, help="faults were mended on the seeds below 30"
    )
    parser.add_argument("--budgets", type=int, nargs="+", default=[60, 120])
    parser.add_argument("--only-ours", action="store_true")
    parser.add_argument("--csv", help="a file for every study")
    options = parser.parse_args()
    jobs = [
        delayed(trial)(name, sorted(options.budgets), seed, not options.only_ours)
        for name in options.problems or HALVES[options.half]
        for seed in range(options.first_seed, options.first_seed + options.seeds)
    ]
    table = pd.DataFrame([row for rows in Parallel(cores())(jobs) for row in rows])
    if options.csv:
        table.to_csv(options.csv, index=False)
    show(table)


if __name__ == "__main__":
    main()
