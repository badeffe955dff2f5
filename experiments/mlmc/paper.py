"""Redo the tables of Menhorn et al. (arXiv:2305.03103), beside the published figures.

Run as `python -m experiments.mlmc.paper`. Tables 1 to 6 are about estimates on Problem 18 at x = 1, and use
the paper's scheme, with no caution. Tables 7 and 9 are about optimization runs.
"""

import argparse
from collections.abc import Sequence
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from drstrat import problems
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.findings import Levels
from experiments.mlmc.accuracy import Replicated, replicate, truths

Published = tuple[float, float]  # the mean and the variance of 1,000 estimates

SCHEMES = (("analytic", False), ("analytic", True), ("numerical", False), ("numerical", True))
TARGETS = {"mean": 2.2321e-6, "variance": 1.3823e-8, "sigma": 1.5493e-6, "scalarization": 1.6175e-5}
PLAIN = {
    "mean": (0.99999516, 2.1271e-6),
    "variance": (2.2311e-3, 1.3112e-8),
    "sigma": (4.7198e-2, 1.6967e-6),
    "scalarization": (1.1417, 1.7739e-5),
}
SINGLE_PILOT_MEAN = (0.99996403, 2.5850e-6)
AIMED_AT_THE_MEAN = {
    "mean": (0.99999945, 2.1821e-6),
    "variance": (2.3093e-3, 7.6308e-8),
    "sigma": (4.8073e-2, 7.8906e-6),
    "scalarization": (1.1443, 7.7175e-5),  # as in two of Table 5's columns; Pearson's has 1.1259e-5
}
# The means, then the variances, in the order of SCHEMES. The paper has no whole-sum delta method.
AIMED = {
    ("variance", "delta"): ((2.2656e-3, 2.2660e-3, 2.2799e-3, 2.2680e-3), (1.5904e-8, 2.0144e-8, 2.8185e-8, 1.8959e-8)),
    ("sigma", "delta"): ((4.7601e-2, 4.7598e-2, 4.7848e-2, 4.7785e-2), (1.6047e-6, 2.0572e-6, 2.6471e-6, 2.6936e-6)),
    ("scalarization", "pearson"): ((1.1422, 1.1424, 1.1423, 1.1423), (1.6047e-5, 1.1947e-5, 1.6534e-5, 1.1998e-5)),
    ("scalarization", "bootstrap"): ((1.1423, 1.1426, 1.1423, 1.1424), (1.3927e-5, 1.5989e-5, 2.0454e-5, 1.6989e-5)),
    ("scalarization", "lift"): ((1.1425, 1.1426, 1.1423, 1.1424), (1.4802e-5, 1.5708e-5, 2.0591e-5, 1.6451e-5)),
}  # fmt: skip
PROFILES = {
    "mean": (445.47, 25.50, 3.37, 1),  # the first of the paper's three such rows
    "variance": (386.51, 42.82, 3.32, 1),
    "sigma": (404.12, 43.93, 3.38, 1),
    "scalarization": (359.52, 32.42, 3.27, 1),
}
TITLES = {"mean": "Table 1", "variance": "Table 2", "sigma": "Table 3", "scalarization": "Tables 4 and 5"}


@cache
def replicated(count: int, target: str, covariance: str, allocation: str, iterate: bool) -> Replicated:
    backend = MLMC(
        target=target,
        target_variance=TARGETS[target],
        covariance=covariance,
        allocation=allocation,
        iterate=iterate,
        caution=0,
    )
    return replicate(problems.problem18(), backend, count)


def sampling_table(statistic: str, count: int) -> None:
    def row(label: str, found: Replicated, published: Published | None) -> None:
        values = found.values(statistic)
        mean, variance = (f"{published[0]:.6g}", f"{published[1]:.3e}") if published else ("", "")
        print(
            f"| {label} | {values.mean():.6g} | {mean} | {values.var(ddof=1):.3e} | {variance} | {found.cost:.0f} |",
            flush=True,
        )

    problem = problems.problem18()
    exact = truths(problem, 1.0)[statistic]
    print(f"\n{TITLES[statistic]}: the {statistic} is {exact:.6g}, and the target {TARGETS[statistic]:.5g}\n")
    print("| Method | Mean | Published | Variance | Published | Cost |\n" + "|---" * 6 + "|")
    row("Monte Carlo", replicate(problem, MLMC(finest_only=True), count), PLAIN[statistic])
    if statistic == "mean":
        row("mean, single", replicated(count, "mean", "delta", "numerical", False), SINGLE_PILOT_MEAN)
    row("mean, iterated", replicated(count, "mean", "delta", "numerical", True), AIMED_AT_THE_MEAN[statistic])
    for (target, covariance), figures in AIMED.items():
        if target == statistic:
            name = covariance if target == "scalarization" else target
            for (allocation, iterate), mean, variance in zip(SCHEMES, *figures, strict=True):
                label = f"{name}, {allocation}, {'iterated' if iterate else 'single'}"
                row(label, replicated(count, target, covariance, allocation, iterate), (mean, variance))
    if statistic == "scalarization":
        row("delta, numerical, iterated", replicated(count, statistic, "delta", "numerical", True), None)


def profile_table(count: int) -> None:
    print("\nTable 6: mean samples of each term, over those of the finest\n")
    print("| Target | Here | Published |\n|---|---|---|")
    for target, published in PROFILES.items():
        found = replicated(count, target, "lift" if target == "scalarization" else "delta", "numerical", True)
        samples = np.mean([[row.samples for row in each.found(Levels).levels] for each in found.outcomes], 0)
        cells = (" : ".join(f"{each:.2f}" for each in row) for row in (samples / samples[-1], published))
        print(f"| {target} | {' | '.join(cells)} |")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=25, help="of the optimization runs; 0 leaves them out")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args(arguments)
    count, seeds = (2, min(options.seeds, 2)) if options.quick else (options.replications, options.seeds)
    with threadpool_limits(1):
        for statistic in TITLES:
            sampling_table(statistic, count)
        profile_table(count)
        if seeds:
            from experiments.mlmc.optimizers import distance_table

            print("\nTables 7 and 9: distances from plain Monte Carlo's final designs\n")
            distance_table(seeds)


if __name__ == "__main__":
    main()
