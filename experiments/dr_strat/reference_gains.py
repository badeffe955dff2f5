"""What an optimized reference and the control variate gain over the paper's method.

python -m experiments.dr_strat.reference_gains [--seasons FILE] [--problems toy wind seasons.csv] [--pilots 5]
"""

import argparse
import copy
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import drstrat
from drstrat import Ambiguity, DiscreteProblem, Result
from drstrat.dr_strat.estimator import StratifiedEstimator, as_allocated
from drstrat.dr_strat.outer.objective import Objective
from drstrat.problems.study.pilot import PilotedProblem
from experiments.dr_strat.reference_optima import TOY, cases

ESTIMATORS = ("weighted", "control_variate")
PILOT_RUNS = 100


def planned(problem: DiscreteProblem, ambiguity: Ambiguity, reference: str, estimator: str) -> Result:
    return drstrat.allocate(problem, drstrat.DRStrat(ambiguity, reference=reference, estimator=estimator))


def simulated_over_reported(result: Result, replications: int) -> float:
    """The scatter of the real estimator when the inputs follow the worst pmf, over the variance reported."""
    allocation, rng = result.allocation, np.random.default_rng(0)
    problem = as_allocated(result.problem, allocation.strata, allocation.estimator)
    worst = max(allocation.worst_cases.values(), key=lambda case: case.variance).pmf
    problem.models = {"worst": worst}
    estimator = StratifiedEstimator(problem, allocation.runs, allocation.reference)
    values = []
    for _ in range(replications):
        runs = next(estimator.steps(rng))
        values.append(
            estimator.outcome(problem.points_at(runs.inputs), problem.simulator(runs)).estimates[0].value
        )
    return float(np.mean((np.array(values) - worst @ problem.mean) ** 2) / allocation.variance)


def true_worst_case(truth: DiscreteProblem, result: Result, ambiguity: Ambiguity) -> float:
    """Of a design that was made for estimated moments."""
    allocation, truth = result.allocation, copy.copy(truth)
    truth.control = result.problem.mean if allocation.estimator == "control_variate" else None
    form = truth.form(allocation.runs, allocation.reference)
    objective = Objective(form, ambiguity.sets(truth), np.random.default_rng(0))
    return max(case.variance for case in objective.evaluate(allocation.runs, thorough=True)[0])


def known_moments(seasons: Path | None, names: list[str], replications: int) -> None:
    print("| Problem | Set | Optimized | With control variate | Simulated ÷ reported |\n" + "|---" * 5 + "|")
    for problem, ambiguity, optimum, _ in cases(seasons):
        if problem.name in names:
            results = [planned(problem, ambiguity, "optimized", estimator) for estimator in ESTIMATORS]
            gains = " | ".join(f"{optimum / each.allocation.variance_continuous:.2f}" for each in results)
            ratios = ", ".join(f"{simulated_over_reported(each, replications):.2f}" for each in results)
            print(f"| {problem.name} | {ambiguity.name} | {gains} | {ratios} |", flush=True)


def fitted_moments(pilots: int) -> None:
    toy = drstrat.problems.toy()
    waiting = PilotedProblem(toy, runs=PILOT_RUNS, table={})
    batches = [waiting.pilot(np.random.default_rng(seed)) for seed in range(pilots)]
    fits = [waiting.informed(runs, toy.simulator(runs)) for runs in batches]
    print("\n| Set | Mean reference | Optimized | With control variate |\n" + "|---" * 4 + "|")
    for ambiguity, optimum, _ in TOY:
        cells = []
        for design in (("mean", "weighted"), *(("optimized", estimator) for estimator in ESTIMATORS)):
            gains = [
                optimum / true_worst_case(toy, planned(fit, ambiguity, *design), ambiguity) for fit in fits
            ]
            cells.append(f"{np.median(gains):.2f} ({min(gains):.2f} to {max(gains):.2f})")
        print(f"| {ambiguity.name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seasons", type=Path, help="the four-season table, if you have it")
    parser.add_argument("--problems", nargs="*", default=["toy", "wind", "seasons.csv"])
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--pilots", type=int, default=5)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        known_moments(arguments.seasons, arguments.problems, arguments.replications)
        if arguments.pilots:
            fitted_moments(arguments.pilots)


if __name__ == "__main__":
    main()
