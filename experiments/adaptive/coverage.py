"""The coverage and the width of a backend's intervals, on the suite of problems with known answers.

    python -m experiments.adaptive.coverage judging [--problems 2] [--studies 40] [--families ...] [--backend Crude]

Each family gives `--problems` problems. A width is the interval's length over that estimate's true RMSE: 3.9 is ideal.
A gain is crude sampling's variance over the mean square error, for an event under one input model.
"""

import argparse
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import drstrat
from drstrat.bench.sampling.families import FAMILIES, SUITES, known_problem
from drstrat.bench.sampling.known import KnownProblem
from drstrat.cli.threads import cores, one_thread

WIDE = 12  # RMSEs, beyond which an interval needs a note that says why


def studies(family: str, number: int, count: int, backend: drstrat.Backend) -> list[dict[str, object]]:
    known = known_problem(family, number)
    return [row for seed in range(count) for row in study(known, seed, backend)]


def study(known: KnownProblem, seed: int, backend: drstrat.Backend) -> list[dict[str, object]]:
    problem, budget, answers, is_well_behaved, _ = known
    with one_thread():
        started = time.process_time()
        result = drstrat.run(problem, backend, budget=budget, seed=seed)
    shared = {"problem": problem.name, "inputs": len(problem.input_names), "budget": budget, "seed": seed}
    wide = result.replicates[0].details.get("wide_intervals", {})
    shared |= {
        "is_well_behaved": is_well_behaved,
        "seconds": time.process_time() - started,
        "has_note": bool(wide),
    }
    return [
        shared
        | {"name": each.name, "truth": answers[each.name], "value": each.value, "is_noted": each.name in wide}
        | {"lower": each.interval[0], "upper": each.interval[1]}
        for each in result.estimates
    ]


def scored(table: pd.DataFrame) -> pd.DataFrame:
    squares = (table.value - table.truth) ** 2
    rmse = np.sqrt(squares.groupby([table.problem, table.name]).transform("mean"))
    crude = (table.truth * (1 - table.truth) / table.budget).where(table.name == "probability")
    return table.assign(
        covers=(table.lower <= table.truth) & (table.truth <= table.upper),
        width=(table.upper - table.lower) / rmse,
        error=rmse / table.truth.abs(),
        gain=crude / rmse**2,
    )


def show(table: pd.DataFrame) -> None:
    firsts = {name: (name, "first") for name in ("inputs", "budget", "truth", "error", "gain")}
    by_estimate = table.groupby(["problem", "name"], sort=False).agg(
        **firsts, coverage=("covers", "mean"), width=("width", "median"), noted=("is_noted", "mean")
    )
    print(by_estimate.to_string(float_format="{:.3g}".format, na_rep=""))
    each = table.drop_duplicates(["problem", "seed"])
    print(
        f"{table.problem.nunique()} problems, {len(each):,} studies, {len(table):,} intervals\n"
        f"coverage {table.covers.mean():.1%}; least for a problem {table.groupby('problem').covers.mean().min():.1%}\n"
        f"median width {table.width.median():.2f}; over {WIDE}: {(table.width > WIDE).mean():.1%}, "
        f"and with no note {((table.width > WIDE) & ~table.is_noted).mean():.1%}\n"
        f"studies with a note: {each[each.is_well_behaved].has_note.mean():.1%} on well-behaved problems, "
        f"{each[~each.is_well_behaved].has_note.mean():.1%} on the others"
    )


def suite_parser(description: str | None, studies: int) -> argparse.ArgumentParser:
    """The options that choose the problems, the backend, and how many studies each problem gets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("half", choices=SUITES)
    parser.add_argument("--families", nargs="+")
    parser.add_argument("--problems", type=int, default=2)
    parser.add_argument("--studies", type=int, default=studies)
    parser.add_argument("--backend", default="AdaptiveDRStrat", help="the name of its class")
    return parser


def main() -> None:
    parser = suite_parser(__doc__, studies=40)
    parser.add_argument("--csv", help="a file for every interval")
    parser.add_argument(
        "--deterministic", action="store_true", help="declare it, in the families with no noise"
    )
    options = parser.parse_args()
    families = options.families or list(SUITES[options.half])
    backend = getattr(drstrat, options.backend)()
    if options.deterministic:
        families = [each for each in families if FAMILIES[each].noise == "none"]
        backend = drstrat.AdaptiveDRStrat(deterministic=True)
    jobs = [
        delayed(studies)(family, number, options.studies, backend)
        for family in families
        for number in range(options.problems)
    ]
    table = scored(pd.DataFrame([row for rows in Parallel(cores(), batch_size=1)(jobs) for row in rows]))
    if options.csv:
        table.to_csv(options.csv, index=False)
    show(table)


if __name__ == "__main__":
    main()
