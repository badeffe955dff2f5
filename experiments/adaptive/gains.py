"""What adaptive DR-strat gains, and whether its errors are honest.

    python -m experiments.adaptive.gains DATA_FOLDER [CASE ...] [--studies 200] [--variants ...]

The variants are those of an ablation. A `data` folder that lacks the load table still serves the other cases.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.adaptive.cases import CASES, case_named
from experiments.adaptive.studies import run_studies, summary

VARIANTS: dict[str, dict[str, Any]] = {
    "full": {},
    "no_min_max": {"robust": False},
    "no_other_inputs": {"learn_from": "uncertain"},
    "no_learning": {"learn_from": "nothing"},
    "repeats_allowed": {"deterministic": False},
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the load table and the two wind records")
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=["full"])
    options = parser.parse_args(arguments)
    seeds = range(options.first_seed, options.first_seed + options.studies)
    for name in options.cases:
        for variant in options.variants:
            studies = run_studies(name, options.data, seeds, VARIANTS[variant])
            print(f"{name}, {variant}")
            for key, values in summary(case_named(name, options.data), studies).items():
                print(f"  {key}:", ", ".join(f"{value:.3g}" for value in np.atleast_1d(values)), flush=True)


if __name__ == "__main__":
    main()
