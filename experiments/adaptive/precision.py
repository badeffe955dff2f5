"""Stopping at a precision: the coverage, and the runs beside those of the least fixed budget that would do.

    python -m experiments.adaptive.precision judging [--precision 0.1] [--studies 20] [--backend Crude]

A problem can reach the precision if half of its studies do so within `--most` runs. The least fixed budget is sought
among rungs that rise by a tenth, from the precise studies' median downwards or upwards, with `--fixed` studies on each.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import drstrat
from drstrat.bench.sampling.families import SUITES, known_problem
from drstrat.bench.sampling.known import KnownProblem
from drstrat.cli.threads import cores, one_thread
from drstrat.dr_strat.adaptive.schedule import LEAST_BUDGET
from drstrat.precision import widest_reach
from experiments.adaptive.coverage import suite_parser

RUNG = 1.1
PROBES = 4  # studies, after which a problem on which none has reached the precision is given up


def measure(family: str, number: int, options: argparse.Namespace) -> dict[str, object]:
    known, backend = known_problem(family, number), getattr(drstrat, options.backend)()
    runs, reached, covers, errors = [], [], [], []
    with one_thread():
        for seed in range(options.studies):
            result = drstrat.run(
                known.problem, backend, budget=options.most, seed=seed, precision=options.precision
            )
            runs.append(result.replicates[0].cost)
            reached.append(widest_reach(result.estimates) <= options.precision)
            covers += [
                each.interval[0] <= known.answers[each.name] <= each.interval[1] for each in result.estimates
            ]
            errors.append(result.estimates[0].value / known.answers[result.estimates[0].name] - 1)
            if len(runs) == PROBES and not any(reached):
                break
        fixed = (
            least_fixed(known, backend, float(np.median(runs)), options)
            if np.mean(reached) >= 0.5
            else np.nan
        )
    figures = {"reached": np.mean(reached), "runs": np.median(runs), "fixed": fixed, "bias": np.mean(errors)}
    return {"problem": known.problem.name, **figures, "covered": sum(covers), "intervals": len(covers)}


def least_fixed(
    known: KnownProblem, backend: drstrat.Backend, start: float, options: argparse.Namespace
) -> float:
    def is_enough(budget: float) -> bool:
        studies = (
            drstrat.run(known.problem, backend, budget=round(budget), seed=seed)
            for seed in range(options.fixed)
        )
        return np.median([widest_reach(each.estimates) for each in studies]) <= options.precision

    budget = start
    if is_enough(budget):
        while budget / RUNG >= LEAST_BUDGET and is_enough(budget / RUNG):
            budget /= RUNG
        return round(budget)
    while (budget := budget * RUNG) < options.most and not is_enough(budget):
        pass
    return round(budget)


def main() -> None:
    parser = suite_parser(__doc__, studies=20)
    parser.add_argument("--precision", type=float, default=0.1)
    parser.add_argument("--fixed", type=int, default=9)
    parser.add_argument("--most", type=int, default=800)
    options = parser.parse_args()
    jobs = [
        delayed(measure)(family, number, options)
        for family in options.families or SUITES[options.half]
        for number in range(options.problems)
    ]
    table = pd.DataFrame(Parallel(cores(), batch_size=1)(jobs)).eval("ratio = runs / fixed")
    print(table.to_string(float_format="{:.3g}".format, na_rep=""))
    able = table.dropna(subset="fixed")
    print(
        f"{len(able)} of {len(table)} problems can reach it. Coverage {able.covered.sum() / able.intervals.sum():.1%} "
        f"of {able.intervals.sum()}. Runs over the least fixed budget: median {able.ratio.median():.2f}, "
        f"from {able.ratio.min():.2f} to {able.ratio.max():.2f}."
    )


if __name__ == "__main__":
    main()
