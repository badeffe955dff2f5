"""Make the shipped table of real runs: python -m experiments.turbine.make_table FILE [WORKERS].

It needs the turbine's set-up, and about an hour of one core. Runs go to FILE as they end, so a stopped command goes on.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import drstrat
from drstrat.runs import Runs
from drstrat.simulators.nrel5mw.simulator import INPUTS, NREL5MW, OUTPUTS

COUNT = 2048
DECIMALS = 4  # inputs are rounded before they are run, so the table holds exactly what was run
SPEED = stats.uniform(3, 22)
SHEAR = stats.norm(0.23, 0.18)
TURBULENCE_COV = 0.33


def turbulence(speed: np.ndarray) -> stats.rv_continuous:
    """Wider and higher than any turbine class, so that waked sites lie within it."""
    variance = np.log1p(TURBULENCE_COV**2)
    mean = 0.15 * (0.75 * speed + 5.6) / speed
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def design() -> pd.DataFrame:
    """Scrambled Sobol points of the three laws, with the joint density at each and its seed."""
    unit = stats.qmc.Sobol(3, rng=0).random(COUNT)
    speed = SPEED.ppf(unit[:, 0]).round(DECIMALS)
    intensity = turbulence(speed).ppf(unit[:, 1]).round(DECIMALS)
    shear = SHEAR.ppf(unit[:, 2]).round(DECIMALS)
    table = pd.DataFrame(dict(zip(INPUTS, (speed, intensity, shear), strict=True)))
    table["density"] = SPEED.pdf(speed) * turbulence(speed).pdf(intensity) * SHEAR.pdf(shear)
    table["seed"] = np.arange(1, COUNT + 1)
    return table


def main(file: Path, workers: int) -> None:
    table = design()
    if not file.exists():
        file.write_text(",".join([*table.columns, *OUTPUTS]) + "\n")
    left = table[~table.seed.isin(pd.read_csv(file).seed)]
    problem = drstrat.ContinuousProblem(inputs={name: {"family": "norm"} for name in INPUTS})
    simulator = NREL5MW(workers=workers, retries=0).serving(problem)
    for run in simulator.each(Runs(left[list(INPUTS)].to_numpy(), left.seed.to_numpy())):
        row = left.iloc[run.row]
        if run.errors:
            print(f"Seed {row.seed:.0f} failed: {run.errors[0]}", flush=True)
            continue
        with file.open("a") as stream:
            values = [*(f"{value:.6g}" for value in row), *(f"{run.named[name]:.5g}" for name in OUTPUTS)]
            stream.write(",".join(values) + "\n")
    pd.read_csv(file, dtype=str).sort_values("seed", key=lambda seeds: seeds.astype(int)).to_csv(
        file, index=False
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1)
