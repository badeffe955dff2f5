"""Bias and coverage when a finished study is reused for a new threshold, with and without a top-up."""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import drstrat
from drstrat.dr_strat.estimator import StratifiedEstimator
from drstrat.problems import toy, wind
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Result
from drstrat.results.stages import combined

# The problem at any threshold, which gives the truth; the side; the new threshold; the stages.
CASES: list[tuple[Callable[..., DiscreteProblem], str, float, int]] = [
    (toy, "above", 2.0, 1),
    (toy, "above", 4.0, 1),
    (toy, "above", 8.0, 1),
    (toy, "below", -2.0, 1),
    (toy, "above", 4.0, 2),
    (wind, "above", 2.5, 1),
    (wind, "above", 3.0, 1),
    (wind, "above", 3.4, 1),
    (wind, "below", 2.0, 1),
    (wind, "above", 3.0, 2),
]


def simulated(plan: Result, rng: np.random.Generator) -> Result:
    problem, allocation = plan.problem, plan.allocation
    assert isinstance(problem, DiscreteProblem) and allocation and problem.simulator
    runs = next(StratifiedEstimator(problem, allocation.runs, allocation.reference).steps(rng))
    return replace(plan, runs=runs, outputs=problem.simulator(runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    replications, rng = 20 if parser.parse_args().quick else 1000, np.random.default_rng(0)
    plans = {make: drstrat.allocate(make(), drstrat.StrM(drstrat.Nominal())) for make in (toy, wind)}
    print("| Case | Stages | True value | Bias, in errors | Coverage | Width |")
    for make, side, threshold, stages in CASES:
        exact = make(threshold=threshold)
        truth = exact.nominal @ (exact.mean if side == "above" else 1 - exact.mean)
        output = drstrat.Output(**{side: threshold})
        studies = (
            combined([simulated(plans[make], rng) for _ in range(stages)]) for _ in range(replications)
        )
        found = [drstrat.estimate(study, output=output).estimates for study in studies]
        values, lower, upper = np.array([[(e.value, *e.interval) for e in row] for row in found]).transpose(
            2, 0, 1
        )
        scatter = values.std(axis=0)
        bias = np.abs(values.mean(axis=0) - truth) / scatter * np.sqrt(replications)
        coverage = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        width = (upper - lower).mean(axis=0) / (2 * 1.96 * scatter)
        print(
            f"| {exact.name}, {side} {threshold:g} | {stages} | {truth[0]:.2g} | {bias.max():.1f} "
            f"| {coverage.min():.1%} | {width.max():.2f} |"
        )


if __name__ == "__main__":
    main()
