"""mxmcpy's estimators of a mean. Like `mlblue`, each pays for a pilot, which gives it the covariance."""

import numpy as np
import torch
from mxmc import Estimator, Optimizer

from drstrat.problems.multilevel import MultilevelProblem
from inner_solvers.arrays import Array

METHODS = ("mfmc", "acvmf", "acvis")
PILOT = 20


def _outputs(problem: MultilevelProblem, used: Array, rng: np.random.Generator) -> Array:
    """(samples, levels), with NaN wherever `used` is false. The levels of a sample share its inputs."""
    groups, members, counts = np.unique(used, axis=0, return_inverse=True, return_counts=True)
    assert problem.simulator is not None
    runs = problem.grouped_runs(groups, counts, rng)
    found = problem.simulator(runs)
    terms, levels = (runs.tags[name] - problem.first_level for name in ("term", "level"))
    outputs = np.full(used.shape, np.nan)
    for group, level in np.argwhere(groups):
        outputs[members == group, level] = found[(terms == group) & (levels == level)]
    return outputs


def study(method: str, problem: MultilevelProblem, budget: float, seed: int) -> float:
    """The estimate, or NaN if mxmcpy gave up, as it does on levels that are perfectly correlated."""
    try:
        with np.errstate(all="ignore"):
            return _estimate(method, problem, budget, seed)
    except (ValueError, RuntimeError):
        return np.nan


def _estimate(method: str, problem: MultilevelProblem, budget: float, seed: int) -> float:
    """mxmcpy puts the finest level first."""
    torch.solve = lambda right, matrix: (
        torch.linalg.solve(matrix, right),
        None,
    )  # it calls what PyTorch has dropped
    rng = np.random.default_rng(seed)
    count = problem.level_count
    pilot = _outputs(problem, np.ones((PILOT, count), dtype=bool), rng)[:, ::-1]
    covariance = np.cov(pilot.T)
    optimizer = Optimizer(problem.costs[::-1], covariance=covariance)
    left = budget - PILOT * problem.costs.sum()
    allocation = optimizer.optimize(method, left, auto_model_selection=method == "mfmc").allocation
    used = np.zeros((allocation.num_total_samples, count), dtype=bool)
    for model in range(count):
        used[allocation.get_sample_indices_for_model(model), model] = True
    outputs = _outputs(problem, used[:, ::-1], rng)[:, ::-1]
    return Estimator(allocation, covariance).get_estimate([outputs[used[:, j], j] for j in range(count)])
