"""Input models of continuous inputs, beyond the farm: every set on five inputs, two long records, and many models.

python -m experiments.adaptive.models sets|records|sizes [--studies 30]
"""

import argparse
import resource
import time
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

import drstrat

SETS = [drstrat.L2, drstrat.Chi2, drstrat.KL, drstrat.TotalVariation, drstrat.Wasserstein, drstrat.Moment]
YEAR = 52_596  # ten-minute rows
WOHLER, SCATTER = 10, 0.08


def summary(results: Iterable[drstrat.Result], truths: np.ndarray) -> str:
    start = time.process_time()
    found = np.array(
        [[(e.unbiased_value, e.standard_error, *e.interval) for e in one.estimates] for one in results]
    )
    values, errors, lows, highs = np.moveaxis(found, 2, 0)
    bias = (values.mean(axis=0) - truths) / stats.sem(values)
    scatter = np.sqrt(np.mean((values - truths) ** 2, axis=0))
    return (
        f"bias {bias.round(1)} SE, coverage {np.mean((lows <= truths) & (truths <= highs)):.3f}, RMSE {scatter}, "
        f"median reported error {np.median(errors, axis=0)}, {(time.process_time() - start) / len(found):.1f} s"
    )


def under_each_set(seeds: range) -> None:
    """P(the sum of five normals, and noise of 0.3, > 2.3 √5), which four bins of each input would double."""
    problem = drstrat.ContinuousProblem(
        inputs={f"x{j}": {"family": "norm"} for j in range(5)},
        simulator=drstrat.Formula(lambda x, noise: x.sum(axis=1) + 0.3 * ndtri(noise)),
        output={"above": 2.3 * 5**0.5},
    )
    truth = np.array([stats.norm.sf(2.3 * (5 / 5.09) ** 0.5)])
    for kind in SETS:
        results = (
            drstrat.run(problem, drstrat.AdaptiveDRStrat(kind()), budget=200, seed=each) for each in seeds
        )
        print(kind.name, summary(results, truth), flush=True)


def made_up_record(mean_speed: float, intensity: float, rng: np.random.Generator) -> pd.DataFrame:
    speed = rng.rayleigh(mean_speed * np.sqrt(2 / np.pi), YEAR)
    deviation = np.maximum(intensity * (0.75 * speed + 3.8 + 1.4 * rng.normal(size=YEAR)), 0.05)
    waves = (0.5 + 0.18 * speed) * rng.weibull(3, YEAR)
    record = pd.DataFrame({"speed": speed, "turbulence": deviation / speed, "waves": waves})
    return record.query("3 <= speed <= 25 and 0.04 <= turbulence <= 0.4 and waves <= 8")


def median_load(x: np.ndarray) -> np.ndarray:
    return 3000 + 2600 * x[:, 0] * x[:, 1] + 900 * x[:, 2]


def on_two_records(seeds: range, budget: int = 300) -> None:
    """A lifetime load over speed, turbulence and wave height. Crude sampling draws from the mean of the two records."""
    rng = np.random.default_rng(0)
    records = {"exposed": made_up_record(10, 0.14, rng), "sheltered": made_up_record(9, 0.12, rng)}
    problem = drstrat.ContinuousProblem(
        models={name: {"path": record} for name, record in records.items()},
        simulator=drstrat.Formula(lambda x, noise: median_load(x) * np.exp(SCATTER * ndtri(noise))),
        output={"wohler": WOHLER},
    )
    first, second = (
        np.array([np.mean(median_load(each.to_numpy()) ** power) for each in records.values()])
        * np.exp((power * SCATTER) ** 2 / 2)
        for power in (WOHLER, 2 * WOHLER)
    )
    loads = first ** (1 / WOHLER)
    crude = loads / WOHLER * np.sqrt((second / first**2 - 1) * len(records) / budget)
    print("crude sampling's standard errors", crude)
    print(summary((drstrat.run(problem, budget=budget, seed=each) for each in seeds), loads))


def with_many_models(folder: str) -> None:
    """The farm's time and the process's peak memory, with its positions drawn at random."""
    from pathlib import Path

    from experiments.adaptive import farm

    table = farm.load_table(Path(folder))
    column, output = farm.CASES["peak"]
    simulator = drstrat.Replay(output=column)
    drstrat.run(farm.farm(table, output), budget=12, simulator=simulator)  # the imports
    for count in (12, 120):
        start = time.process_time()
        low, high = farm.POSITIONS.min(axis=0), farm.POSITIONS.max(axis=0)
        problem = farm.farm(table, output, np.random.default_rng(0).uniform(low, high, (count, len(low))))
        drstrat.run(problem, budget=farm.BUDGET, simulator=simulator)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"{count} models: {time.process_time() - start:.1f} CPU s, {memory:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["sets", "records", "sizes"])
    parser.add_argument("folder", nargs="?", help="of the load table, for sizes")
    parser.add_argument("--studies", type=int, default=30)
    options = parser.parse_args()
    if options.part == "sizes":
        with_many_models(options.folder)
    else:
        {"sets": under_each_set, "records": on_two_records}[options.part](range(options.studies))


if __name__ == "__main__":
    main()
