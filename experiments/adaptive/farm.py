"""One study for a whole wind farm, on the real load table: the exact variances of several designs.

    python -m experiments.adaptive.farm DATA_FOLDER [--studies 50] [--cases peak,fatigue] [--designs ...]
        [--backends dr_adaptive,tree,score_strata,dr_strat]

Twelve made-up positions differ in their mean speed, turbulence and shear, and each has a box on all three.
"""

import argparse
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import drstrat
from drstrat.bench.sampling.exact import batch_variances, study_variances
from inner_solvers.arrays import Array

BUDGET = 500
CASES = {
    "peak": ("RootMyb1_[kN-m] max", {"above": 44000}),
    "fatigue": ("RootMyb1_[kN-m] ST_DEL", {}),
}
INPUTS = {
    "URef": {"family": "rayleigh", "mean": "mean_speed"},
    "IECturbc": {"family": "lognorm", "s": 0.25, "scale": "100 * iref * (0.75 + 3.8 / URef)"},
    "PLExp": {"family": "norm", "loc": "shear", "scale": 0.2},
}
POSITIONS = np.array(list(product((7, 10), (0.10, 0.14, 0.18), (0.15, 0.45))))
DOUBT = {"mean_speed": 0.5, "iref": 0.02, "shear": 0.1}
DESIGNS: dict[str, dict[str, Any]] = {
    "mean": {},  # the sampler is given only the mean of the models
    "absolute": {"balance": "absolute"},
    "regret": {"balance": "regret"},
    "regret_nominal": {"balance": "regret", "ambiguity": drstrat.Nominal()},
    "default": {},
}
BACKENDS = {
    "dr_adaptive": drstrat.AdaptiveDRStrat,
    "tree": drstrat.OptiTreeStrat,
    "score_strata": drstrat.ScoreStrata,
    "surrogate_tree": drstrat.SurrogateTree,
    "dr_strat": drstrat.DRStrat,
}


def watched_run(
    problem: drstrat.ContinuousProblem, backend: drstrat.Backend, g: Array, laws: Array, **options: Any
) -> tuple[drstrat.Result, Array]:
    """A study on a table whose every g is known, and its exact variance under each law, given its designs."""
    with batch_variances(lambda _: (g, np.zeros(len(g))), laws) as of_batches:
        result = drstrat.run(problem, backend, **options)
    return result, study_variances(result, of_batches)


def load_table(folder: Path) -> pd.DataFrame:
    """Within a band of wind speed, the table's shear and turbulence were drawn evenly between two limits."""
    table = pd.read_csv(folder / "aeroelastic_runs.csv")
    bands = table.groupby((table.URef - 4) // 0.5)
    areas = np.prod([bands[name].transform(np.ptp) for name in ("PLExp", "IECturbc")], axis=0)
    table = table.assign(density=bands.URef.transform("size") / areas)
    return table[[*INPUTS, "density", *(column for column, _ in CASES.values())]]


def farm(
    table: pd.DataFrame, output: dict[str, Any], positions: Array = POSITIONS
) -> drstrat.ContinuousProblem:
    turbines = {"table": pd.DataFrame(positions, columns=list(DOUBT)), "plus_minus": DOUBT}
    rows = {"path": table, "density": "density"}
    return drstrat.ContinuousProblem(
        inputs=INPUTS, models={"t": turbines}, rows=rows, output=output, name="farm"
    )


def box_laws(problem: drstrat.ContinuousProblem) -> Array:
    """The weights at each box's grid of ends and middles, (models, points, rows).

    The nominal law is in the middle.
    """
    population = problem.population
    assert population is not None
    places = np.array(list(product((0, 0.5, 1), repeat=len(next(iter(population.models.values())).doubted))))
    return np.array(
        [
            [population.masses(model, population.whole, at) for at in places]
            for model in population.models.values()
        ]
    )


def crude_variances(laws: Array, mixture: Array, g: Array, *, is_event: bool, budget: int = BUDGET) -> Array:
    """Crude sampling draws from the mean of the models. It measures an event from 0, and a mean from its truth."""
    centered = g - (0 if is_event else (laws @ g)[:, None])
    return (np.sum(laws**2 / mixture * centered**2, axis=1) - np.sum(laws * centered, axis=1) ** 2) / budget


def measure(
    table: pd.DataFrame, case: str, design: str, seeds: range, name: str = "dr_adaptive"
) -> dict[str, str]:
    column, output = CASES[case]
    problem = farm(table, output)
    grid = box_laws(problem)
    laws, nominal = grid.reshape(-1, len(table)), grid[:, grid.shape[1] // 2]
    g = problem.output(table[column].to_numpy())
    if design == "mean":
        rows = {"path": table.assign(mixture=nominal.mean(axis=0)), "columns": list(INPUTS)}
        problem = drstrat.ContinuousProblem(models={"mean": {"weights": "mixture"}}, rows=rows, output=output)
    simulator = drstrat.Replay(table, list(INPUTS), column)
    variances, found, reported, seconds = [], [], [], []
    for seed in seeds:
        backend, start = BACKENDS[name](**DESIGNS[design]), time.process_time()
        result, own = watched_run(problem, backend, g, laws, budget=BUDGET, seed=seed, simulator=simulator)
        seconds.append(time.process_time() - start)
        variances.append(own)
        found.append([(each.unbiased_value, *each.interval) for each in result.estimates])
        reported.append(result.allocation.variance if result.allocation else np.nan)
    exact = np.mean(variances, axis=0).reshape(grid.shape[:2])
    crude = crude_variances(laws, nominal.mean(axis=0), g, is_event=bool(output)).reshape(exact.shape)
    gains = (crude / exact)[:, grid.shape[1] // 2]
    row = {
        "worst": f"{exact.max():.3g}",
        "crude": f"{crude.max():.3g}",
        "gains": f"{gains.min():.2f} to {gains.max():.1f}",
        "seconds": f"{np.median(seconds):.1f}",
    }
    if design == "mean":
        return row
    truths, (values, lows, highs) = nominal @ g, np.moveaxis(found, 2, 0)
    errors = np.sqrt(exact[:, grid.shape[1] // 2] / len(seeds))
    return row | {
        "coverage": f"{np.mean((lows <= truths) & (truths <= highs)):.3f}",
        "most bias": f"{np.max(np.abs(values.mean(axis=0) - truths) / errors):.1f} SE",
        "reported worst": f"{np.median(reported):.3g}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--studies", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--designs", default=",".join(DESIGNS))
    parser.add_argument("--backends", default="dr_adaptive")
    options = parser.parse_args()
    table, seeds = load_table(options.folder), range(options.first_seed, options.first_seed + options.studies)
    chosen = (each.split(",") for each in (options.backends, options.cases, options.designs))
    for name, case, design in product(*chosen):
        print(name, case, design, measure(table, case, design, seeds, name), flush=True)


if __name__ == "__main__":
    main()
