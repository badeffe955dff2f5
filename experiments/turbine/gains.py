"""What DR-strat gains over crude sampling on the shipped runs of the turbine, at one site and on the farm.

    python -m experiments.turbine.gains [--studies 30] [--farm-studies 8]

A gain is crude sampling's variance over the study's exact variance, given its designs. On a table, a row that has been
run is known for good, which a real simulator's noise never allows. So each gain is also measured with that withheld.
"""

import argparse
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import drstrat
from drstrat.bench.sampling.turbine import shipped_g, table_answers
from drstrat.cli.threads import cores, one_thread
from drstrat.problems.builtin.nrel5mw import SHIPPED_RUNS
from experiments.adaptive.farm import box_laws, crude_variances, watched_run

SITE_BUDGET, FARM_BUDGET = 200, 300
LOADS = ("tip", "root", "fatigue")
FARM_DESIGNS: dict[str, dict[str, Any]] = {
    "no min-max": {},  # the sampler is given only the mean of the positions
    "default": {},
    "absolute": {"balance": "absolute"},
}


def measure(load: str, studies: int, *, reuses_rows: bool, design: str | None = None) -> dict[str, Any]:
    """With a `design`, on the farm."""
    problem = drstrat.problems.nrel5mw(drstrat.Replay(), ask=load, farm=design is not None)
    budget, output, answers = FARM_BUDGET if design else SITE_BUDGET, problem.output, table_answers(problem)
    grid, g = box_laws(problem), shipped_g(output)
    laws, middle = grid.reshape(-1, len(g)), grid.shape[1] // 2
    mixture = grid[:, middle].mean(axis=0)
    if design == "no min-max":
        rows = {
            "path": pd.read_csv(SHIPPED_RUNS).assign(mixture=mixture),
            "columns": list(problem.input_names),
        }
        problem = drstrat.ContinuousProblem(
            models={"mean": {"weights": "mixture"}}, rows=rows, output=output, simulator=drstrat.Replay()
        )
    backend = drstrat.AdaptiveDRStrat(deterministic=reuses_rows, **FARM_DESIGNS[design or "default"])
    forgetful = mock.patch("drstrat.dr_strat.adaptive.learning._repeats_agree", return_value=False)
    variances, covered = [], []
    with one_thread(), nullcontext() if reuses_rows else forgetful:
        for seed in range(studies):
            result, own = watched_run(problem, backend, g, laws, budget=budget, seed=seed)
            variances.append(own)
            named = [each for each in result.estimates if each.name in answers]
            covered += [each.interval[0] <= answers[each.name] <= each.interval[1] for each in named]
    exact = np.mean(variances, axis=0).reshape(grid.shape[:2])
    crude = crude_variances(laws, mixture, g, is_event=output.is_event, budget=budget).reshape(exact.shape)
    gains = (crude / exact)[:, middle]
    return {
        "load": load,
        "design": design or "one site",
        "rows reused": reuses_rows,
        "answers": " to ".join(dict.fromkeys(f"{end(answers.values()):.4g}" for end in (min, max))),
        "gains": " to ".join(dict.fromkeys(f"{end:.1f}" for end in (gains.min(), gains.max()))),
        "gain in the worst case": f"{crude.max() / exact.max():.1f}",
        "coverage": f"{np.mean(covered):.1%}" if covered else "",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=30)
    parser.add_argument("--farm-studies", type=int, default=8)
    options = parser.parse_args()
    jobs = [
        delayed(measure)(load, options.studies, reuses_rows=reuses)
        for load in LOADS
        for reuses in (False, True)
    ]
    jobs += [
        delayed(measure)(load, options.farm_studies, reuses_rows=False, design=design)
        for load in LOADS * bool(options.farm_studies)
        for design in FARM_DESIGNS
    ]
    print(pd.DataFrame(Parallel(cores(), batch_size=1)(jobs)).to_string(index=False))


if __name__ == "__main__":
    main()
