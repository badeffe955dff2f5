"""Does MLMC reach its target, at what cost, and do its intervals cover?

Run as `python -m experiments.mlmc.accuracy [CASE ...]`. Every target is the variance of 1,000 plain runs.
"""

import argparse
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from drstrat import problems
from drstrat.driver.streams import SAMPLING, stream
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.estimators import COVARIANCES, fit_model, sizes
from drstrat.mlmc.findings import Levels
from drstrat.mlmc.terms import Term
from drstrat.problems.multilevel import STATISTICS, MultilevelProblem
from drstrat.result import Outcome
from inner_solvers.arrays import Array

CASES = ("problem18", "sde", "skewed", "ishigami", "weighted", "covariance")


@dataclass(frozen=True)
class Replicated:
    outcomes: Sequence[Outcome]
    milliseconds: float  # of CPU for each estimate, beyond the simulator

    def values(self, statistic: str) -> Array:
        return np.array([each.estimates[STATISTICS.index(statistic)].value for each in self.outcomes])

    def coverage(self, statistic: str, truth: float) -> float:
        ends = np.array([each.estimates[STATISTICS.index(statistic)].interval for each in self.outcomes])
        return float(np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])))

    @property
    def cost(self) -> float:
        return float(np.mean([each.cost for each in self.outcomes]))


def replicate(
    problem: MultilevelProblem, backend: MLMC, replications: int, seed: int = 0, budget: float | None = None
) -> Replicated:
    assert problem.simulator is not None
    plan, outcomes = backend.plan(problem, budget, stream(seed), print), []
    start, simulating = time.process_time(), 0.0
    for replication in range(replications):
        sampler = plan.start(stream(seed, SAMPLING, replication))
        while (runs := sampler.ask()) is not None:
            before = time.process_time()
            outputs = problem.simulator(runs)
            simulating += time.process_time() - before
            sampler.tell(outputs)
        outcomes.append(sampler.outcome)
    return Replicated(outcomes, 1e3 * (time.process_time() - start - simulating) / replications)


def truths(problem: MultilevelProblem, mean: float) -> dict[str, float]:
    assert problem.moments is not None
    sigma = math.sqrt(problem.moments[0])
    return dict(zip(STATISTICS, (mean, sigma**2, sigma, mean + problem.alpha * sigma), strict=True))


def accuracy(case: str, replications: int, seed: int) -> None:
    if case in ("ishigami", "weighted"):
        problem, mean = problems.rosenbrock(start=(1, 1), noise=1), 2.5
    else:
        problem, mean = getattr(problems, case)(), (1 + 0.05 / 32) ** 32 if case == "sde" else 1.0
    exact = truths(problem, mean)
    for target in STATISTICS:
        found = replicate(problem, MLMC(target=target, weights=case == "weighted"), replications, seed)
        wanted = found.outcomes[0].found(Levels).target_variance
        values = found.values(target)
        others = min(found.coverage(name, exact[name]) for name in STATISTICS if name != target)
        print(
            f"| {case} | {target} | {values.var(ddof=1) / wanted:.2f} "
            f"| {(values.mean() - exact[target]) / math.sqrt(wanted):+.2f} | {found.cost:.1f} "
            f"| {found.coverage(target, exact[target]):.1%} | {others:.1%} "
            f"| {np.mean([bool(each.notes) for each in found.outcomes]):.1%} | {found.milliseconds:.0f} |",
            flush=True,
        )


def skewed_covariance(replications: int, rng: np.random.Generator) -> dict[str, float]:
    """Cov[mean, sigma] on `skewed` at (4000, 800, 400) samples: simulated, and each treatment's average."""
    moments, treated = [], []
    for replication in range(replications):
        draws = [rng.exponential(size=count) for count in (4000, 800, 400)]
        terms = [Term(a * e, b * e) for a, b, e in zip((1.5, 1.2, 1), (0, 1.5, 1.2), draws, strict=True)]
        moments.append((sum(term.mean for term in terms), math.sqrt(sum(term.variance for term in terms))))
        if replication < 300:
            treated.append([_covariance(terms, name, rng) for name in COVARIANCES])
    averages = dict(zip(COVARIANCES, np.mean(treated, axis=0).tolist(), strict=True))
    return {"simulated": float(np.cov(np.transpose(moments))[0, 1]), **averages}


def _covariance(terms: Sequence[Term], treatment: str, rng: np.random.Generator) -> float:
    model = fit_model(terms, 1.0, treatment, 100, rng)
    mean, sigma, both = (model.total(name, sizes(terms)) for name in ("mean", "sigma", "scalarization"))
    return (both - mean - sigma) / 2


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args(arguments)
    if not set(options.cases) <= set(CASES):
        parser.error(f"Choose cases from: {', '.join(CASES)}.")
    replications = 5 if options.quick else options.replications
    print(
        "| Case | Target | Variance ÷ target | Bias ÷ √target | Cost | Coverage | Others' least | Noted | ms |"
    )
    print("|---" * 9 + "|")
    with threadpool_limits(1):
        for case in options.cases:
            if case != "covariance":
                accuracy(case, replications, options.seed)
        if "covariance" in options.cases:
            print("\nCov[mean, sigma] on skewed:")
            for name, value in skewed_covariance(40 * replications, stream(options.seed)).items():
                print(f"  {name}: {value:.4g}")


if __name__ == "__main__":
    main()
