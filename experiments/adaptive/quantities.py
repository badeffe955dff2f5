"""Three quantities from one study of real load runs, against a study for each and against crude sampling.

    python -m experiments.adaptive.quantities DATA_FOLDER [--replications 60]

A gain is crude sampling's variance over the mean square error, for each input model. The equivalent load's is that of
its damage.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import drstrat
from drstrat.cli.threads import cores, one_thread
from experiments.adaptive.cases import (
    BUDGET,
    INPUT,
    L2_RADIUS,
    OTHERS,
    OUTPUT,
    TABLE,
    THRESHOLD,
    loads,
    study,
)
from experiments.adaptive.studies import crude_variances
from inner_solvers.arrays import Array

TOWER = "TwrBsMyt_[kN-m] max"


def quantities(data: Path) -> dict[str, dict[str, Any]]:
    return {
        "blade": {"of": OUTPUT, "above": THRESHOLD},
        "tower": {"of": TOWER, "above": pd.read_csv(data / TABLE)[TOWER].quantile(0.97)},
        "fatigue": {"of": "RootMyb1_[kN-m] ST_DEL", "wohler": 10},
    }


def one_study(data: Path, asked: dict[str, dict[str, Any]], seed: int) -> list[list[float]]:
    others = {"path": str(data / TABLE), "input": INPUT, "columns": OTHERS}
    problem = study(data, None, output=None, other_inputs=others, quantities=asked)
    backend = drstrat.AdaptiveDRStrat(drstrat.L2(L2_RADIUS))
    with one_thread():
        result = drstrat.run(problem, backend, budget=BUDGET, simulator=drstrat.Replay(), seed=seed)
    return [[each.value, *each.interval] for each in result.estimates]


def exact(data: Path, output: dict[str, Any]) -> tuple[Array, Array]:
    """E[g] under each model, and the variance of crude sampling from the mean of the models."""
    case = loads(output["of"], {key: value for key, value in output.items() if key != "of"}, data)
    return case.problem.nominal @ case.cell_moments()[0], crude_variances(case)


def show(label: str, found: Array, output: dict[str, Any], truths: Array, crude: Array) -> None:
    """`found` is (studies, models, 3)."""
    values, lows, highs = np.moveaxis(found ** output.get("wohler", 1), -1, 0)
    errors = values - truths
    bias = errors.mean(axis=0) / errors.std(axis=0) * len(errors) ** 0.5
    covered = np.mean((lows <= truths) & (truths <= highs), axis=0)
    gains = crude / np.mean(errors**2, axis=0)
    print(
        f"{label}: gains {gains.round(1)}; bias {bias.round(1)} SE; coverage {covered.round(2)}", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--replications", type=int, default=60)
    options = parser.parse_args()
    every = quantities(options.data)
    for asked in (every, *({name: output} for name, output in every.items())):
        found = Parallel(cores())(
            delayed(one_study)(options.data, asked, seed) for seed in range(options.replications)
        )
        for (name, output), own in zip(
            asked.items(), np.split(np.array(found), len(asked), axis=1), strict=True
        ):
            show(
                f"{name}, {'together' if len(asked) > 1 else 'alone'}",
                own,
                output,
                *exact(options.data, output),
            )


if __name__ == "__main__":
    main()
