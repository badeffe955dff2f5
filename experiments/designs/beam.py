"""A chance-constrained design with a closed form: the regression search, beside SNOWPAC on plain estimates.

python -m experiments.designs.beam [--backend dr_adaptive] [--budget 1500] [--studies 30]
python -m experiments.designs.beam --snowpac --budget 150000 [--studies 30]

A beam of width b and height h is cut from the thinnest log: minimize b² + h². Its stress is 6 L e / (R b h²), with a
lognormal load L, strength R and noise e. It may pass 1 with a chance of 0.01, under three boxes of the load's law.
"""

import argparse
import time

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

import drstrat
from inner_solvers.arrays import Array

BOXES = {
    "floor": {"median": [4.6, 5.2], "spread": [0.16, 0.2]},
    "roof": {"median": [3.8, 4.4], "spread": [0.24, 0.28]},
    "store": {"median": [5.4, 5.8], "spread": [0.1, 0.14]},
}
CORNERS = np.array([[box["median"][1], box["spread"][1]] for box in BOXES.values()])  # the worst of each
STRENGTH, NOISE = 0.08, 0.05  # the deviations of their logarithms
DEVIATIONS = np.sqrt(CORNERS[:, 1] ** 2 + STRENGTH**2 + NOISE**2)
LIMIT, CONFIDENCE = 0.01, 0.95
BOUNDS = {"width": [1.5, 5.0], "height": [2.5, 7.0]}
SNOWPAC_EVALUATIONS = 50
BACKENDS = {
    "dr_adaptive": "AdaptiveDRStrat",
    "dr_strat": "DRStrat",
    "tree": "OptiTreeStrat",
    "crude": "Crude",
    "sobol": "Sobol",
}


def stress(inputs: Array, noise: Array) -> Array:
    width, height, load, strength = inputs.T
    return 6 * load * np.exp(NOISE * ndtri(noise)) / (strength * width * height**2)


def log_area(design: Array) -> float:
    return float(design @ design)


def worst_chance(design: Array) -> float:
    """Exact, wherever it is below a half."""
    return float(ndtr(np.log(6 * CORNERS[:, 0] / (design[0] * design[1] ** 2)) / DEVIATIONS).max())


def least_area() -> float:
    """With b h² = c, b² + h² is least at h² = 2 b², where it is 3 (c / 2)^(2/3)."""
    needed = np.max(6 * CORNERS[:, 0] * np.exp(-ndtri(LIMIT) * DEVIATIONS))
    return float(3 * (needed / 2) ** (2 / 3))


def laws(median: float | str, spread: float | str) -> dict[str, dict[str, float | str]]:
    return {
        "load": {"family": "lognorm", "s": spread, "scale": median},
        "strength": {"family": "lognorm", "s": STRENGTH},
    }


def beam() -> drstrat.DesignProblem:
    models = {name: {"parameters": box} for name, box in BOXES.items()}
    return drstrat.DesignProblem(
        inputs=drstrat.ContinuousProblem(inputs=laws("median", "spread"), models=models),
        bounds=BOUNDS,
        objective=drstrat.Goal(exact=log_area),
        constraints=[drstrat.Goal(statistic="probability", output={"above": 1}, offset=LIMIT)],
        confidence=CONFIDENCE,
        simulator=drstrat.Formula(stress),
    )


def by_snowpac(budget: int, seed: int) -> drstrat.Result:
    """It is told the worst law, and so pays for one plain estimate at each design. It aims one error inside."""
    runs = budget // SNOWPAC_EVALUATIONS
    worst = np.argmax(CORNERS[:, 0] * np.exp(-ndtri(LIMIT) * DEVIATIONS))

    def breaks(design: Array, inputs: Array) -> Array:
        return 1.0 * (stress(np.c_[design, inputs[:, :2]], inputs[:, 2]) > 1)

    problem = drstrat.MultilevelProblem(
        costs=[1],
        levels=[breaks],
        inputs=laws(*CORNERS[worst].tolist()) | {"noise": {"family": "uniform"}},
        bounds=list(BOUNDS.values()),
        objective=drstrat.Goal(exact=log_area),
        constraints=[drstrat.Goal(offset=LIMIT - np.sqrt(LIMIT * (1 - LIMIT) / runs))],
    )
    plain = drstrat.MLMC(finest_only=True)
    backend = drstrat.Optimization(drstrat.Snowpac(), plain, max_evaluations=SNOWPAC_EVALUATIONS)
    return drstrat.run(problem, backend, budget=runs, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="dr_adaptive", choices=BACKENDS)
    parser.add_argument("--snowpac", action="store_true")
    parser.add_argument("--budget", type=int, default=1500)
    parser.add_argument("--studies", type=int, default=30)
    options = parser.parse_args()
    backend = drstrat.Optimization(drstrat.RegressionSearch(), getattr(drstrat, BACKENDS[options.backend])())
    rows = []
    for seed in range(options.studies):
        began = time.process_time()
        if options.snowpac:
            result = by_snowpac(options.budget, seed)
        else:
            result = drstrat.run(beam(), backend, budget=options.budget, seed=seed)
        outcome, estimate = result.replicates[0], result.estimates[1]
        design = np.array(outcome.details["design"])
        gap, chance = log_area(design) / least_area() - 1, worst_chance(design)
        covers = estimate.interval[0] <= chance - LIMIT <= estimate.interval[1]
        rows.append(
            [gap, chance, outcome.details["feasible"], covers, outcome.cost, time.process_time() - began]
        )
        print(f"seed {seed}: gap {gap:.2%}, true chance {chance:.5f}, {rows[-1][2:]}", flush=True)
    gaps, chances, confirmed, covered, costs, seconds = np.array(rows).T
    is_close, is_feasible = np.abs(gaps) <= 0.02, chances <= LIMIT
    print(
        f"Of {len(rows)} studies, {is_close.sum()} are within 2%, {is_feasible.sum()} are truly feasible, and "
        f"{(is_close & is_feasible).sum()} are both. The gap's median is {np.median(gaps):.2%}, and its largest "
        f"{gaps.max():.2%}. Each took {costs.mean():,.0f} runs and {np.median(seconds):.1f} CPU seconds."
    )
    if not options.snowpac:
        print(
            f"The fresh estimate confirmed {confirmed.sum():.0f}, of which {confirmed[~is_feasible].sum():.0f} "
            f"wrongly. Its interval held the truth in {covered.sum():.0f}."
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
