"""How often the note on a model that loses to crude sampling is right, on the farm under `balance=absolute`.

    python -m experiments.adaptive.losses DATA_FOLDER [--studies 20] [--cases peak,fatigue]

Each position of each study is judged by its exact variance, given that study's designs.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import drstrat
from experiments.adaptive.farm import (
    BUDGET,
    CASES,
    INPUTS,
    box_laws,
    crude_variances,
    farm,
    load_table,
    watched_run,
)


def measure(table: pd.DataFrame, case: str, seeds: range) -> dict[str, str]:
    column, output = CASES[case]
    problem, simulator = farm(table, output), drstrat.Replay(table, list(INPUTS), column)
    grid, g = box_laws(problem), problem.output(table[column].to_numpy())
    nominal = grid[:, grid.shape[1] // 2]
    crude = crude_variances(nominal, nominal.mean(axis=0), g, is_event=bool(output))
    losses, names = [], []
    for seed in seeds:
        backend = drstrat.AdaptiveDRStrat(balance="absolute")
        result, own = watched_run(problem, backend, g, nominal, budget=BUDGET, seed=seed, simulator=simulator)
        note = "".join(each for each in result.notes if "balance=regret" in each)
        names.append([f" {each.name} (" in note for each in result.estimates])
        losses.append(own / crude)
    lost, named = np.array(losses) > 1, np.array(names)
    return {
        "losers named": f"{np.sum(lost & named)} of {lost.sum()}",
        "others named": f"{np.sum(~lost & named)} of {np.sum(~lost)}",
        "their least loss": f"{np.min(losses, where=named, initial=np.inf):.2f}",
        "studies with a note": f"{named.any(axis=1).sum()} of {len(seeds)}",
        "studies with a loser": f"{lost.any(axis=1).sum()}",
        "largest mean loss": f"{np.mean(losses, axis=0).max():.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--studies", type=int, default=20)
    parser.add_argument("--cases", default=",".join(CASES))
    options = parser.parse_args()
    table = load_table(options.folder)
    for case in options.cases.split(","):
        print(case, measure(table, case, range(options.studies)), flush=True)


if __name__ == "__main__":
    main()
