"""Each hand-written piece of drstrat/bo/ beside what BoTorch would do: the time of a whole job, and its runs.

python -m experiments.bo.libraries [--only resampling,latent] [--seeds 3]

A piece stays hand-written only if the library takes twice as long, or asks for other runs. A stored study
resumes by recomputing its runs, so one job in which they differ is one that a user could not resume.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import drstrat
from drstrat import problems
from drstrat.mlmc.optimize.base import Optimizer
from drstrat.mlmc.optimize.findings import SearchedDesign
from experiments.bo import substitutes
from inner_solvers.arrays import Array

SAME_INPUT = 1e-9  # the ledger's tolerance

Job = Callable[[int], Array]  # from a seed to the numbers that decide which runs are asked for


@dataclass(frozen=True)
class Comparison:
    piece: str
    jobs: Sequence[Job]
    substitutes: Mapping[str, object]  # by the dotted name of what each replaces


def refuse_fallbacks(sources: Sequence[str]) -> None:
    """A search survives a model that raises, so a broken substitute could pass for one that chooses otherwise."""
    if "fallback" in sources:
        raise RuntimeError("A model or an acquisition failed, so this job compares nothing.")


def allocate(problem: drstrat.DiscreteProblem, backend: drstrat.DRStrat, budget: int, seed: int) -> Array:
    allocation = drstrat.allocate(problem, backend, budget=budget, seed=seed).allocation
    refuse_fallbacks([step.source for step in allocation.search.trace])
    return allocation.runs.astype(float)


def optimize(problem: drstrat.MultilevelProblem, optimizer: Optimizer, evaluations: int, seed: int) -> Array:
    backend = drstrat.Optimization(optimizer, drstrat.MLMC(target_variance=1e-3), max_evaluations=evaluations)
    searched = drstrat.run(problem, backend, seed=seed).found(SearchedDesign)
    refuse_fallbacks([step.source for step in searched.path])
    return np.array([step.design for step in searched.path])


def allocate_after_pilot(seed: int) -> Array:
    """The moments come from 150 runs of a made-up load."""
    rng = np.random.default_rng(seed)
    speeds = rng.uniform(4, 24, 150).round(1)
    loads = 4000 + 30 * speeds + (50 + 10 * speeds) * rng.standard_normal(len(speeds))
    with TemporaryDirectory() as folder:
        path = Path(folder) / "pilot.csv"
        np.savetxt(path, np.column_stack([speeds, loads]), delimiter=",", header="speed,load", comments="")
        problem = problems.study(
            input={"name": "speed", "low": 4, "high": 24, "step": 1, "strata": 5},
            models={"site": {"family": "rayleigh", "mean": 10, "radius": 0.02}},
            output={"above": 4700},
            pilot={"path": str(path), "input": "speed", "output": "load"},
        )
    return allocate(problem, drstrat.DRStrat(drstrat.L2()), 500, seed)


def stratify_by_metamodel(seed: int) -> Array:
    backend = drstrat.ScoreStrata(drstrat.GPMetamodel(), pool=300_000)
    return drstrat.run(problems.tree_example2(), backend, budget=120, seed=seed).runs.inputs


def list_min_max_jobs() -> list[Job]:
    sets = (drstrat.L2(), drstrat.Parametric(), drstrat.Wasserstein(), drstrat.KL())
    cases = [(problems.toy(), ambiguity, budget) for ambiguity in sets for budget in (100, 10_000)]
    cases += [(problems.wind(), ambiguity, 1000) for ambiguity in sets[:2]]
    return [
        partial(allocate, problem, drstrat.DRStrat(ambiguity), budget) for problem, ambiguity, budget in cases
    ]


def list_comparisons() -> dict[str, Comparison]:
    min_max = list_min_max_jobs()
    designs = (problems.problem18(), problems.rosenbrock())
    snowpac = [partial(optimize, problem, drstrat.Snowpac(), 60) for problem in designs]
    design_bo = [partial(optimize, problem, drstrat.ConstrainedBO(), 25) for problem in designs]
    closed_form = "drstrat.bo.closed_form.ClosedFormGP"
    return {
        "resampling": Comparison(
            "DR-strat's resampling, as `optimize_acqf`",
            min_max,
            {"drstrat.bo.maximize._climb_by_resampling": substitutes.climb_by_resampling},
        ),
        "snowpac_posterior": Comparison(
            "SNOWPAC's posterior, from a `SingleTaskGP`",
            snowpac,
            {f"{closed_form}.predict": substitutes.predict},
        ),
        "snowpac_fit": Comparison(
            "SNOWPAC's kernel, by BoTorch's fit",
            snowpac,
            {"drstrat.mlmc.optimize.snowpac.smoothing.refine_rbf": substitutes.refine_rbf},
        ),
        "design_posterior": Comparison(
            "Design BO's posterior, from a `SingleTaskGP`",
            design_bo,
            {
                f"{closed_form}.predict_by_inverse": substitutes.predict,
                f"{closed_form}.differentiate": substitutes.differentiate,
            },
        ),
        "design_candidates": Comparison(
            "Design BO's best candidate, climbed by `optimize_acqf`",
            design_bo,
            {"drstrat.mlmc.optimize.bayesian.region.best_candidate": substitutes.best_candidate},
        ),
        "metamodel": Comparison(
            "The metamodel's mean on a pool of 300,000, from `posterior`",
            [stratify_by_metamodel],
            {"drstrat.bo.models.predict_means": substitutes.predict_means},
        ),
        "latent": Comparison(
            "A pilot's Laplace process, as a `SingleTaskVariationalGP`",
            [allocate_after_pilot],
            {"drstrat.problems.study.moments.posterior": substitutes.latent_posterior},
        ),
    }


def time_imports() -> float:
    """CPU seconds in a fresh process. Every job here loads PyTorch and BoTorch, whichever piece it uses."""
    code = "import time, drstrat.loop, drstrat.bo.models; print(time.process_time())"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


def run_jobs(jobs: Sequence[Job], seeds: int, replaced: Mapping[str, object]) -> tuple[list[Array], float]:
    """What each job asks for under each seed, and the mean CPU seconds of one."""
    with ExitStack() as stack:
        for name, substitute in replaced.items():
            stack.enter_context(patch(name, substitute))
        began = time.process_time()
        asked = [job(seed) for job in jobs for seed in range(seeds)]
        return asked, (time.process_time() - began) / len(asked)


def are_same_runs(own: Array, other: Array) -> bool:
    return own.shape == other.shape and np.allclose(own, other, rtol=SAME_INPUT, atol=0)


def main() -> None:
    comparisons = list_comparisons()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(comparisons))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    imports = time_imports()
    print(f"Mean CPU seconds of a job, with {imports:.1f} for imports.\n")
    print("| Piece | Own | Library | Jobs that ask for other runs |\n" + "|---" * 4 + "|")
    with threadpool_limits(1):
        for name in arguments.only.split(","):
            comparison = comparisons[name]
            comparison.jobs[0](0)  # so that neither side pays for loading modules
            own, own_seconds = run_jobs(comparison.jobs, arguments.seeds, {})
            other, other_seconds = run_jobs(comparison.jobs, arguments.seeds, comparison.substitutes)
            changed = sum(not are_same_runs(*pair) for pair in zip(own, other, strict=True))
            print(
                f"| {comparison.piece} | {imports + own_seconds:.1f} | {imports + other_seconds:.1f} "
                f"| {changed} of {len(own)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
