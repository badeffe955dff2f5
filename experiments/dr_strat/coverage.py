"""Bias, variance and interval coverage of the stratified estimator, over replications.

    python -m experiments.dr_strat.coverage [--quick] [--table FILE] [--only WORD]

The exit status is 1 if a case whose moments are right is biased, misses equation 4.3 or covers under 93%.
The cases with wrong moments show where the intervals stop being honest, so only bias fails them.
"""

import argparse
import copy
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import drstrat
from drstrat import problems
from drstrat.estimates import Z
from inner_solvers.arrays import Array

LEAST_COVERAGE = 0.93
MOST_ERRORS = 4.0  # in Monte Carlo standard errors; about 300 figures are tested


@dataclass(frozen=True)
class Case:
    name: str
    truth: drstrat.DiscreteProblem
    backend: drstrat.Backend
    budget: int | None = None
    told: drstrat.DiscreteProblem | None = None  # what the backend believes, if not the truth


def robust(ambiguity: drstrat.Ambiguity) -> drstrat.Backend:
    return drstrat.DRStrat(ambiguity, outer=drstrat.CuttingPlane())


def nominal() -> drstrat.Backend:
    return drstrat.StrM(drstrat.Nominal())


def seasonal() -> drstrat.DiscreteProblem:
    """Four histograms of counts on 40 wind speeds, and a chance of failure with two humps."""
    x = np.arange(4.25, 24, 0.5)
    rng = np.random.default_rng(0)
    densities = {f"scale_{s}": x * np.exp(-((x / s) ** 2)) for s in (7, 8, 9, 10)}
    chance = 0.01 + 0.15 * np.exp(-(((x - 12) / 2) ** 2)) + 0.3 / (1 + np.exp(20 - x))
    problem = drstrat.DiscreteProblem(
        support=x,
        strata=np.arange(40) // 4,
        mean=chance,
        models={name: rng.multinomial(5000, p / p.sum()) for name, p in densities.items()},
        budget=500,
    )
    problem.simulator = drstrat.Formula(lambda inputs, noise: noise < chance[problem.points_at(inputs)])
    return problem


def lognormal(sigma: float, sign: float = 1.0) -> drstrat.DiscreteProblem:
    """g = ± exp(x + sigma · normal) on the toy's inputs."""
    toy = problems.toy()
    x = toy.support[:, 0]
    return drstrat.DiscreteProblem(
        support=x,
        strata=toy.strata,
        mean=sign * np.exp(x + sigma**2 / 2),
        second_moment=np.exp(2 * x + 2 * sigma**2),
        models=toy.models,
        simulator=drstrat.Formula(lambda inputs, noise: sign * np.exp(inputs[:, 0] + sigma * ndtri(noise))),
        budget=100,
        min_per_stratum=1,
    )


def rare_loss() -> drstrat.DiscreteProblem:
    """g is 0 unless the toy fails, and exponential if it does."""
    problem = lognormal(1.0)
    chance = problems.toy().mean
    problem.mean, problem.second_moment = chance, 2 * chance
    problem.simulator = drstrat.Formula(
        lambda inputs, noise: np.maximum(np.log(chance[problem.points_at(inputs)] / noise), 0)
    )
    return problem


def random_events(seed: int) -> Case:
    """Random strata, models, chances and budget, for an indicator."""
    rng = np.random.default_rng(seed)
    points, strata = 40, int(rng.integers(2, 11))
    logits = rng.uniform(-7, -1) + rng.uniform(0.1, 0.6) * np.cumsum(rng.normal(size=points))
    chance, shape = 1 / (1 + np.exp(-logits)), rng.lognormal(0, 1, points)
    problem = drstrat.DiscreteProblem(
        support=np.arange(points),
        strata=np.arange(points) * strata // points,
        mean=chance,
        models={name: shape * rng.lognormal(0, 0.5, points) for name in "ab"},
        simulator=drstrat.Formula(lambda inputs, noise: noise < chance[inputs[:, 0].astype(int)]),
        min_per_stratum=1,
    )
    backend = (nominal(), drstrat.Proportional(drstrat.Nominal()), robust(drstrat.L2()))[seed % 3]
    return Case(f"random: {seed}, {backend.name}", problem, backend, int(10 ** rng.uniform(1.2, 3)))


def wrong(
    name: str, truth: drstrat.DiscreteProblem, mean: Array, second: Array | None = None
) -> Iterator[Case]:
    told = copy.copy(truth)
    told.mean, told.second_moment = mean, mean if second is None else second
    yield Case(f"wrong: {name}, str_m", truth, nominal(), told=told)
    yield Case(f"wrong: {name}, proportional", truth, drstrat.Proportional(drstrat.Nominal()), told=told)


def optimized_cases(toy: drstrat.DiscreteProblem, seasons: drstrat.DiscreteProblem) -> Iterator[Case]:
    beliefs = {
        "toy mean / 10": (toy, toy.mean / 10),
        "toy mean flat": (toy, np.full(35, 0.05)),
        "toy mean reversed and doubled": (toy, np.minimum(2 * toy.mean[::-1], 1)),
        "seasonal mean reversed": (seasons, seasons.mean[::-1]),
    }
    for estimator in ("weighted", "control_variate"):
        backend = drstrat.DRStrat(outer=drstrat.CuttingPlane(), reference="optimized", estimator=estimator)
        for name, problem in (("toy", toy), ("seasonal", seasons), ("lognormal 0.5", lognormal(0.5))):
            yield Case(f"{name}, optimized, {estimator}", problem, backend)
        for name, (truth, mean) in beliefs.items():
            told = copy.copy(truth)
            told.mean = told.second_moment = mean
            yield Case(f"wrong: {name}, optimized, {estimator}", truth, backend, told=told)


def cases(table: Path | None) -> Iterator[Case]:
    toy, wind, seasons, none = problems.toy(), problems.wind(), seasonal(), drstrat.Nominal()
    for ambiguity in (drstrat.L2(), drstrat.Wasserstein(), drstrat.Parametric(), drstrat.Moment()):
        yield Case(f"toy, dr_strat {ambiguity.name}", toy, robust(ambiguity))
    for backend in (drstrat.StrM, drstrat.Neyman, drstrat.Proportional, drstrat.Crude):
        yield Case(f"toy, {backend.name}", toy, backend(none))
    yield Case("toy_2d, dr_strat l2", problems.toy_2d(), robust(drstrat.L2()))
    yield Case("wind, dr_strat l2", wind, robust(drstrat.L2()))
    yield Case("wind, str_m", wind, nominal())
    yield Case("seasonal, dr_strat l2", seasons, robust(drstrat.L2(0.02)))
    if table:
        yield Case("table, dr_strat l2", problems.table(table), robust(drstrat.L2()), 500)
    yield Case("rare: toy above 12", problems.toy(12), nominal())
    yield Case("rare: wind above 3.6", problems.wind(3.6), nominal())
    yield Case("rare: wind above 4", problems.wind(4.0), nominal())
    yield Case("common: toy above -3", problems.toy(-3), nominal())
    yield Case("one run each: toy", toy, nominal(), 7)
    yield Case("one run each: wind", wind, nominal(), 22)
    yield Case("one run each: lognormal 0.5", lognormal(0.5), nominal(), 7)
    yield Case("skewed: lognormal 0.5", lognormal(0.5), nominal())
    yield Case("skewed: lognormal 1.5", lognormal(1.5), nominal())
    yield Case("skewed: minus lognormal 1", lognormal(1.0, -1.0), nominal())
    yield Case("skewed: rare loss", rare_loss(), nominal())
    yield from map(random_events, range(24))
    yield from optimized_cases(toy, seasons)
    yield from wrong("toy mean / 10", toy, toy.mean / 10)
    yield from wrong("toy mean * 5", toy, np.minimum(5 * toy.mean, 1))
    yield from wrong("toy mean flat", toy, np.full(35, 0.05))
    yield from wrong("toy mean 0 in the middle", toy, np.where(abs(toy.support[:, 0]) < 1.7, 0, toy.mean))
    yield from wrong("wind mean 3 m/s late", wind, np.append(np.full(30, wind.mean[0]), wind.mean[:-30]))
    yield from wrong("seasonal mean reversed", seasons, seasons.mean[::-1])
    hidden = copy.copy(wind)
    hidden.mean = np.maximum(wind.mean, 0.03)
    hidden.second_moment, hidden.output = hidden.mean, drstrat.Output()
    hidden.simulator = drstrat.Formula(lambda inputs, noise: noise < hidden.mean[wind.points_at(inputs)])
    yield from wrong("wind hides 3% at low speeds", hidden, wind.mean)
    told = copy.copy(hidden)
    told.mean = told.second_moment = wind.mean
    floored = drstrat.StrM(none, min_per_stratum=20)
    yield Case("wrong: wind hides 3% at low speeds, floor 20", hidden, floored, told=told)
    mild, loss = lognormal(0.3), rare_loss()
    yield from wrong("lognormal 1 told as 0.3", lognormal(1.0), mild.mean, mild.second_moment)
    yield from wrong("rare loss / 10", loss, loss.mean / 10, loss.second_moment / 100)


def measure(case: Case, replications: int, seed: int) -> Iterator[dict[str, object]]:
    """A row for each input model."""
    truth = copy.copy(case.truth)
    result = drstrat.run(
        case.told or truth, case.backend, budget=case.budget, replications=replications, seed=seed
    )
    assert result.allocation is not None
    if len(result.allocation.runs) == 1:
        truth.strata = np.zeros_like(truth.strata)
    if result.allocation.estimator == "control_variate":
        truth.control = (case.told or truth).mean
    form = truth.form(result.allocation.runs, result.allocation.reference)
    warned = np.mean([any("predicts" in note for note in outcome.notes) for outcome in result.replicates])
    for model, (name, pmf) in enumerate(truth.models.items()):
        estimates = [outcome.estimates[model] for outcome in result.replicates]
        values, errors, lower, upper = np.array(
            [(e.value, e.standard_error, *e.interval) for e in estimates]
        ).T
        mean, variance = pmf @ truth.mean, form.value(pmf)
        squares = (values - mean) ** 2 / variance
        yield {
            "case": case.name,
            "model": name,
            "mean": mean,
            "bias_z": (values.mean() - mean) / np.sqrt(variance / replications),
            "variance_ratio": squares.mean(),
            "variance_z": (squares.mean() - 1) / (squares.std() / np.sqrt(replications)),
            "error_ratio": np.sqrt(np.mean(errors**2) / variance),
            "coverage": np.mean((lower <= mean) & (mean <= upper)),
            "width_ratio": np.mean(upper - lower) / (2 * Z * np.sqrt(variance)),
            "warned": warned,
        }


def failures(rows: pd.DataFrame, replications: int) -> pd.DataFrame:
    right = ~rows["case"].str.startswith("wrong")
    # A variance that comes from events too rare to be replicated cannot be measured.
    measurable = right & ~rows["case"].str.startswith(("rare", "skewed", "random"))
    least = min(LEAST_COVERAGE, 0.95 - MOST_ERRORS * np.sqrt(0.95 * 0.05 / replications))
    return rows[
        (rows["bias_z"].abs() > MOST_ERRORS)
        | measurable & (rows["variance_z"].abs() > MOST_ERRORS)
        | right & (rows["coverage"] < least)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="200 replications, not 2,000")
    parser.add_argument("--table", type=Path, help="also measure this problem table, with a budget of 500")
    parser.add_argument("--only", default="", help="run only the cases whose name holds this")
    arguments = parser.parse_args()
    replications = 200 if arguments.quick else 2000
    measured = []
    for case in cases(arguments.table):
        if arguments.only in case.name:
            rows = pd.DataFrame(measure(case, replications, zlib.crc32(case.name.encode())))
            measured.append(rows)
            print(
                f"{case.name:48} |bias| {rows['bias_z'].abs().max():3.1f} SE  "
                f"variance {rows['variance_ratio'].min():4.2f}-{rows['variance_ratio'].max():4.2f}  "
                f"coverage {rows['coverage'].min():6.1%}  width {rows['width_ratio'].max():5.2f}  "
                f"warned {rows['warned'].max():5.1%}",
                flush=True,
            )
    if not measured:
        parser.error(f"no case has {arguments.only!r} in its name")
    rows = pd.concat(measured, ignore_index=True)
    Path("outputs").mkdir(exist_ok=True)
    rows.to_csv("outputs/coverage.csv", index=False)
    if len(failed := failures(rows, replications)):
        raise SystemExit(f"These fall short:\n{failed.to_string()}")


if __name__ == "__main__":
    main()
