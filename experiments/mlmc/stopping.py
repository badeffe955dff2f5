"""How much wider must an interval be when its samples chose their own number?

Run as `python -m experiments.mlmc.stopping`. The mean of normal samples is independent of all their running
variances, and so of when they stop. So, given N samples and a half-width h, the interval holds the truth with
chance 2 Φ(h √N) − 1 exactly. Averaging that needs far fewer replications than counting hits does.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, stdtrit

from drstrat.estimates import UPPER_LEVEL
from drstrat.mlmc.backend import MLMC
from drstrat.mlmc.outcome import stopping_allowance
from experiments.mlmc.accuracy import replicate
from experiments.mlmc.awkward import on_normals

NEEDS = (10, 15, 20, 30, 100)  # the samples that the target would take if the variance were known


def needed_allowance(need: int, replications: int, *, pilot: int = 20, caution: float = 1.0) -> float:
    """The factor on Student's interval that makes it cover 95% of the time."""
    backend = MLMC(target_variance=1 / need, pilot=pilot, caution=caution)
    outcomes = replicate(on_normals([lambda z: z[:, 0]], [1]), backend, replications).outcomes
    counts = np.array([each.cost for each in outcomes])
    errors = np.array([each.estimates[0].standard_error for each in outcomes])
    reach = stdtrit(counts - 1, UPPER_LEVEL) * errors * np.sqrt(counts)
    return brentq(lambda factor: ndtr(reach * factor).mean() - UPPER_LEVEL, 0.5, 5)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args(arguments)
    needs = NEEDS[-2:] if options.quick else NEEDS
    replications = 20 if options.quick else options.replications
    print(f"| Pilot | Caution | Allowed | {' | '.join(map(str, needs))} |")
    print("|---" * (3 + len(needs)) + "|")
    for pilot, caution in [(20, 1), (20, 0), (10, 0), (6, 1), (6, 0)]:
        factors = [
            needed_allowance(need, replications, pilot=pilot, caution=caution)
            for need in needs
            if need >= pilot
        ]
        cells = [""] * (len(needs) - len(factors)) + [f"{factor:.3f}" for factor in factors]
        print(f"| {pilot} | {caution} | {stopping_allowance(pilot):.3f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
