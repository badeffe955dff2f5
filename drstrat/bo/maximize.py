"""Maximize any acquisition over a box, reproducibly."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from botorch.acquisition import OneShotAcquisitionFunction
from botorch.exceptions import BotorchWarning
from botorch.generation import gen_candidates_scipy
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from drstrat.bo.acquisition import Acquisition
from drstrat.errors import PluginError

RESTARTS = 4
ITERATIONS = 25
RESAMPLINGS, RESAMPLED, LEADERS = 4, 96, 12


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Give PyTorch a seed from `rng` and one thread, and put both back afterwards.

    The matrices are small, so more threads are slower, and would change the round-off between machines.
    """
    threads = torch.get_num_threads()
    with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
        # Early stops and added jitter are routine here; the scores are checked instead.
        for category in (BotorchWarning, NumericalWarning):
            warnings.simplefilter("ignore", category)
        torch.manual_seed(int(rng.integers(2**62)))
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def maximize(
    acquisition: Acquisition, supplies: Mapping[str, Any], count: int, iterations: int = ITERATIONS
) -> Tensor:
    """The `count` points to evaluate next, (count, dimensions), chosen one after another.

    An acquisition that takes `X_pending` is told the points chosen so far. For any other, the model is
    conditioned on its own mean there (the kriging believer), so that it looks elsewhere.
    `iterations` limits L-BFGS-B, and 0 climbs by resampling instead.
    """
    supplies = dict(supplies)
    chosen = _best_point(acquisition.build(supplies), supplies, iterations)
    while len(chosen) < count:
        if acquisition.takes("X_pending"):
            supplies["X_pending"] = chosen
        else:
            supplies |= _believing(supplies, chosen[-1:])
        chosen = torch.cat([chosen, _best_point(acquisition.build(supplies), supplies, iterations)])
    return chosen


def _best_point(function: Any, supplies: Mapping[str, Any], iterations: int) -> Tensor:
    """Climb from the best of the candidate set, if the acquisition has a gradient: (1, dimensions)."""
    candidates = supplies["candidate_set"].unsqueeze(-2)
    if isinstance(function, OneShotAcquisitionFunction):
        candidates = with_fantasy_optima(function, candidates, supplies)
    scores = checked_scores(function, candidates)
    starts = candidates[scores.topk(min(RESTARTS, len(scores))).indices]
    if not iterations and candidates.shape[-2] == 1:
        return _resampled(function, candidates, scores, supplies["bounds"])
    if not _has_gradient(function, starts):
        return starts[0, :1]
    lower, upper = supplies["bounds"]
    with warnings.catch_warnings(record=True):  # a line search that ends at a kink warns, past any filter
        climbed, _ = gen_candidates_scipy(starts, function, lower, upper, options={"maxiter": iterations})
    finalists = torch.cat([climbed.detach(), starts[:1]])
    return finalists[checked_scores(function, finalists).argmax(), :1]


def _resampled(function: Any, points: Tensor, scores: Tensor, bounds: Tensor) -> Tensor:
    """Climb without gradients: try points around the leader, along the differences of the next best."""
    for _ in range(RESAMPLINGS):
        scores, leading = scores.topk(min(LEADERS, len(scores)))
        points = points[leading]
        first, second = torch.randint(len(points), (2, RESAMPLED))
        steps = (points[first] - points[second]) * 10 ** (2 * torch.rand(RESAMPLED, 1, 1).double() - 1.5)
        trials = (points[0] + steps).clamp(bounds[0], bounds[1])
        points, scores = torch.cat([points, trials]), torch.cat([scores, checked_scores(function, trials)])
    return points[scores.argmax()]


def _believing(supplies: Mapping[str, Any], point: Tensor) -> dict[str, Any]:
    model = supplies["model"]
    with torch.no_grad():
        outcome = model.posterior(point).mean
    fixed_noise = isinstance(getattr(model, "likelihood", None), FixedNoiseGaussianLikelihood)
    noise = {"noise": model.likelihood.noise.mean(dim=-1).expand_as(outcome)} if fixed_noise else {}
    return {
        "model": model.condition_on_observations(point, outcome, **noise),
        "best_f": torch.maximum(supplies["best_f"], outcome[0, 0]),
        "X_baseline": torch.cat([supplies["X_baseline"], point]),
    }


def with_fantasy_optima(function: Any, candidates: Tensor, supplies: Mapping[str, Any]) -> Tensor:
    """A look-ahead also optimizes a point for each fantasy. They start at the incumbent or the candidate."""
    evaluated = supplies["X_baseline"]
    with torch.no_grad():
        incumbent = evaluated[supplies["model"].posterior(evaluated).mean[:, 0].argmax()]
    points = candidates[:: len(candidates) // 32 or 1].repeat(1, function.get_augmented_q_batch_size(1), 1)
    points[:, 1::2] = incumbent
    return points


def _has_gradient(function: Any, points: Tensor) -> bool:
    points = points.clone().requires_grad_()
    scores = function(points)
    return (
        scores.requires_grad and torch.autograd.grad(scores.sum(), points, allow_unused=True)[0] is not None
    )


def checked_scores(function: Any, points: Tensor) -> Tensor:
    with torch.no_grad():
        scores = function(points)
    shape = tuple(scores.shape) if isinstance(scores, Tensor) else type(scores).__name__
    if shape != (len(points),):
        raise PluginError(
            f"it must return one score for each batch, shape ({len(points)},), and gave {shape}"
        )
    if scores.isnan().any():
        raise PluginError("it returned NaN")
    return scores
