"""New sites for old runs: how often their intervals cover, and what the stored weights cost.

    python -m experiments.adaptive.sites coverage [--studies 200] [--kinds models,one_law,crude]
    python -m experiments.adaptive.sites cost [--models 120]

A study has 500 runs. The output is a noisy, curved function of a wind speed, its turbulence and a shear.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.errors import DrstratError
from drstrat.results.files.results import write_result
from inner_solvers.arrays import Array

BUDGET, NOISE, LIMIT, RECORD_ROWS = 500, 0.5, 17.0, 2000
QUANTITIES: dict[str, Any] = {"p": {"above": LIMIT}, "mean": {}}


def law(mean_speed: Any, iref: Any, top: float = 25) -> dict[str, Any]:
    return {
        "speed": {"family": "rayleigh", "mean": mean_speed, "low": 3, "high": top},
        "turbulence": {"family": "lognorm", "s": 0.25, "scale": f"{iref} * (0.75 + 3.8 / speed)"},
        "shear": {"family": "norm", "loc": 0.2, "scale": 0.1},
    }


def typical_load(x: Array) -> Array:
    return 8 + 3 * np.exp(-(((x[:, 0] - 12) / 5) ** 2)) + 2 * x[:, 0] * x[:, 1] + 3 * x[:, 2]


SIMULATOR = drstrat.Formula(lambda x, noise: typical_load(x) + NOISE * ndtri(noise))
SITES = {
    "near": law(9.5, 0.145),
    "far": law(11, 0.19),
    "further": law(11, 0.22),
    "furthest": law(11, 0.28),
    "uncovered": law(11, 0.14, top=30),
}


def problem(inputs: Any, **more: Any) -> drstrat.ContinuousProblem:
    return drstrat.ContinuousProblem(inputs=inputs, quantities=QUANTITIES, simulator=SIMULATOR, **more)


def farm(positions: Array) -> drstrat.ContinuousProblem:
    table = pd.DataFrame(positions, columns=["mean_speed", "iref"])
    return problem(law("mean_speed", "iref"), models={"t": {"table": table}})


def truths(points: Array) -> Array:
    loads = typical_load(points)
    return np.array([ndtr((loads - LIMIT) / NOISE).mean(), loads.mean()])


def study(kind: str, seed: int) -> drstrat.Result:
    if kind == "models":
        return drstrat.run(farm(np.array([[8, 0.12], [10, 0.16]])), budget=BUDGET, seed=seed)
    if kind == "one_law":
        return drstrat.run(problem(law(9, 0.14)), budget=BUDGET, seed=seed)
    plain = drstrat.ContinuousProblem(inputs=law(9, 0.14), simulator=SIMULATOR)
    return drstrat.run(plain, drstrat.Crude(), budget=BUDGET, seed=seed)


def coverage(kind: str, studies: int) -> None:
    rng = np.random.default_rng(0)
    sites = {name: problem(inputs) for name, inputs in SITES.items()}
    true = {name: truths(site.law.pool(rng, 2**20)) for name, site in sites.items()}
    for name in ("near", "far"):
        rows = sites[name].law.sample(rng, RECORD_ROWS)
        record = pd.DataFrame(rows, columns=sites[name].input_names)
        sites[f"{name} record"], true[f"{name} record"] = problem(None, models={"mast": record}), truths(rows)
    found = defaultdict(list)
    for seed in range(studies):
        done = study(kind, seed)
        for name, site in sites.items():
            try:
                result = drstrat.estimate(done, problem=site)
            except DrstratError:
                continue
            sizes = result.replicates[0].details["effective_sample_size"]
            is_warned = any("cover" in note for note in result.notes)
            found[name].append(
                [
                    (each.unbiased_value, *each.interval, sizes[each.name], is_warned)
                    for each in result.estimates
                ]
            )
    for name, truth in true.items():
        print(f"{kind}, {name}: refused {studies - len(found[name])} of {studies}", end="")
        if len(found[name]) > 1:
            values, lows, highs, sizes, warned = np.moveaxis(found[name], 2, 0)
            errors = values - truth
            print(
                f", warned {warned[:, 0].sum():.0f}, effective runs {np.median(sizes):.0f}, truth {truth.round(4)}, "
                f"covered {np.mean((lows <= truth) & (truth <= highs), axis=0).round(3)}, "
                f"bias {errors.mean(axis=0).round(4)}, deviation {errors.std(axis=0).round(4)}",
                end="",
            )
        print(flush=True)


def timed(label: str, work: Callable[[], Any]) -> Any:
    start = time.process_time()
    found = work()
    print(f"{label}: {time.process_time() - start:.2f} s", flush=True)
    return found


def cost(count: int) -> None:
    planned, others = (
        farm(np.random.default_rng(seed).uniform([8, 0.12], [10, 0.16], (count, 2))) for seed in (0, 1)
    )
    done = timed("study", lambda: drstrat.run(planned, budget=BUDGET))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed("write", lambda: write_result(done, folder))
        print({file.name: f"{file.stat().st_size / 1e6:.2f} MB" for file in folder.iterdir()})
        timed("planned question", lambda: drstrat.estimate(folder))
        timed("new threshold", lambda: drstrat.estimate(folder, output=drstrat.Output(above=15)))
        timed(f"{count} new sites", lambda: drstrat.estimate(folder, problem=others))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "cost"])
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--kinds", default="models,one_law,crude")
    parser.add_argument("--models", type=int, default=120)
    options = parser.parse_args()
    if options.what == "cost":
        cost(options.models)
        return
    for kind in options.kinds.split(","):
        coverage(kind, options.studies)


if __name__ == "__main__":
    main()
