"""How many evaluations each search needs to come within 10% of the best known strata.

    python -m experiments.strata_search.searches [--seeds 8] [--evaluations 50] [--random-evaluations 300]

It needs the extra [peers], for Optuna. All start from the same six random strata, which count. `optimized` is the
search of strata=optimized, and `log_ei` is the same without its bound.
A search that never arrives counts its whole budget, so "over" marks a mean that is too low.
"""

import argparse

import numpy as np
import optuna
from joblib import Parallel, delayed

import drstrat
from drstrat.bench.suite.contenders import LOCAL_SEARCH, RANDOM, Bayesian
from drstrat.bench.suite.problems import suite_task
from drstrat.bench.suite.strata import StrataTask
from drstrat.bo.acquisition import log_ei
from drstrat.cli.threads import cores, one_thread
from experiments.strata_search.toy import TOY_CASES, ToyTask
from inner_solvers.arrays import Array

TARGET = 0.1


def tpe(task: StrataTask) -> list[float]:
    """Strata with two equal cuts are refused, and cost TPE no evaluation."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(n_startup_trials=task.starts, seed=task.seed)
    )
    names = [f"cut{place}" for place in range(task.strata - 1)]
    for point in task.shared_starts():
        study.enqueue_trial(dict(zip(names, point.tolist(), strict=True)))
    objective, values = task.objective(), []
    while len(values) < task.evaluations:
        trial = study.ask()
        points = task.domain.nearest(np.array([[trial.suggest_float(name, 0, 1) for name in names]]))
        if len(points):
            values.append(objective.evaluate(task.domain.labels(points[0])))
        study.tell(trial, values[-1] if len(points) else max(values))
    return values


def regrets(name: str, seed: int, evaluations: int, random_evaluations: int) -> dict[str, Array]:
    task = suite_task("strata", seed)
    if name in TOY_CASES:
        task = ToyTask(
            seed=seed,
            key=0,
            starts=6,
            evaluations=0,
            targets=(1, 1),
            side=35,
            dimensions=1,
            strata=7,
            case=name,
        )
    assert isinstance(task, StrataTask)
    task.evaluations = evaluations
    with one_thread():
        values = {"optimized": task.screened(task.shared_starts(), evaluations), "tpe": tpe(task)}
        contenders = {
            "log_ei": Bayesian(log_ei(), drstrat.GaussianProcess("matern52")),
            LOCAL_SEARCH: LOCAL_SEARCH,
        }
        for label, contender in (contenders | {RANDOM: RANDOM}).items():
            task.evaluations = random_evaluations if label == RANDOM else evaluations
            values[label] = [each.value for each in task.search(contender, [])]
        best = min(task.best_known(), *map(min, values.values()))
    return {label: np.minimum.accumulate(each) / best - 1 for label, each in values.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*TOY_CASES, "strata"])
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--evaluations", type=int, default=50)
    parser.add_argument("--random-evaluations", type=int, default=300)
    options = parser.parse_args()
    budgets = options.evaluations, options.random_evaluations
    for name in options.problems:
        found = Parallel(cores())(delayed(regrets)(name, seed, *budgets) for seed in range(options.seeds))
        for label in found[0]:
            curves = [each[label] for each in found]
            arrived = [curve[-1] <= TARGET for curve in curves]
            budget = budgets[label == RANDOM]
            needed = np.mean(
                [np.argmax(curve <= TARGET) + 1 if curve[-1] <= TARGET else budget for curve in curves]
            )
            left = np.median([curve[: options.evaluations][-1] for curve in curves])
            print(
                f"{name}, {label}: {sum(arrived)} of {len(curves)} arrived, after {'' if all(arrived) else 'over '}"
                f"{needed:.0f} evaluations; median regret {left:.1%} at {options.evaluations}",
                flush=True,
            )


if __name__ == "__main__":
    main()
