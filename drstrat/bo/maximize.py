"""Maximize any acquisition over a box: by BoTorch's `optimize_acqf` where it is smooth, else by resampling.

The resampling is written by hand because `optimize_acqf` ends at other points among the kinks of the cuts.
That changes some whole-run allocations, and a stored study could not resume.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from botorch.acquisition import OneShotAcquisitionFunction
from botorch.exceptions.errors import OptimizationGradientError
from botorch.optim import optimize_acqf
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from torch import Tensor

from drstrat.bo.acquisition import Acquisition
from drstrat.bo.look_ahead import add_fantasy_optima
from drstrat.bo.supplies import Arguments
from drstrat.errors import PluginError

# The climb is short, since the next evaluation changes the model anyway.
RESTARTS = 4
ITERATIONS = 25
RESAMPLING_ROUNDS = 4
TRIALS_PER_ROUND = 96
LEADERS = 12  # the best points so far, whose differences give a round its directions
LEAST_STEP_EXPONENT = -1.5  # a step is such a difference times a power of 10, from this one
STEP_DECADES = 2  # up to this many more
LOOK_AHEAD_CHUNK = 64  # candidates scored at once, since each fantasy of each holds a kernel matrix


def maximize(
    acquisition: Acquisition, arguments: Arguments, count: int, *, smooth: bool, iterations: int = ITERATIONS
) -> Tensor:
    """The `count` points to evaluate next, (count, dimensions), chosen one after another.

    If the model is `smooth`, each climb takes at most `iterations` of L-BFGS-B.
    """

    def next_point(known: Arguments) -> Tensor:
        function = acquisition.build(known)
        scored = partial(score_candidates, function, known)
        candidates, scores = scored(known["candidate_set"])
        if smooth:
            return _climb_by_gradient(function, candidates, scores, known["bounds"], iterations)
        return _climb_by_resampling(scored, candidates[:, :1], scores, known["bounds"])

    return _in_turn(next_point, acquisition, arguments, count)


def best_candidate(acquisition: Acquisition, arguments: Arguments) -> Tensor:
    """The member of the candidate set that scores highest, (dimensions,), with no climb from there."""
    return best_candidates(acquisition, arguments, 1)[0]


def best_candidates(acquisition: Acquisition, arguments: Arguments, count: int) -> Tensor:
    """`count` distinct members of the candidate set, (count, dimensions), with no climb from there."""
    left = arguments["candidate_set"]

    def next_point(known: Arguments) -> Tensor:
        nonlocal left
        candidates, scores = score_candidates(acquisition.build(known), known, left)
        point = candidates[scores.argmax(), :1]
        left = left[(left != point).any(dim=-1)]
        return point

    return _in_turn(next_point, acquisition, arguments, min(count, len(left)))


def _in_turn(
    next_point: Callable[[Arguments], Tensor], acquisition: Acquisition, arguments: Arguments, count: int
) -> Tensor:
    """An acquisition that takes `X_pending` is told the points chosen so far.

    For any other, the model is conditioned on its own mean there (the kriging believer), so that it looks elsewhere.
    """
    chosen = next_point(arguments)
    while len(chosen) < count:
        if acquisition.takes("X_pending"):
            arguments = {**arguments, "X_pending": chosen}
        else:
            arguments = _believe_mean(arguments, chosen[-1:])
        chosen = torch.cat([chosen, next_point(arguments)])
    return chosen


def score_candidates(function: Any, arguments: Arguments, candidates: Tensor) -> tuple[Tensor, Tensor]:
    """`candidates` (count, dimensions) as the acquisition takes them, and their scores."""
    points = candidates.unsqueeze(-2)
    if not isinstance(function, OneShotAcquisitionFunction):
        return points, _score(function, points)
    parts = [add_fantasy_optima(function, part, arguments) for part in points.split(LOOK_AHEAD_CHUNK)]
    return torch.cat(parts), torch.cat([_score(function, part) for part in parts])


def _climb_by_gradient(
    function: Any, candidates: Tensor, scores: Tensor, bounds: Tensor, iterations: int
) -> Tensor:
    """Climb from the best candidates: (1, dimensions). With no gradient to follow, the best one stands."""
    starts = candidates[scores.topk(min(RESTARTS, len(scores))).indices]
    if not _has_gradient(function, starts):
        return starts[0, :1]
    try:
        with warnings.catch_warnings(record=True):  # a line search that ends at a kink warns, past any filter
            climbed, _ = optimize_acqf(
                function,
                bounds,
                q=1,
                num_restarts=len(starts),
                batch_initial_conditions=starts,
                options={"maxiter": iterations},
                return_best_only=False,
                return_full_tree=True,
                retry_on_optimization_warning=False,
            )
    except OptimizationGradientError:  # as predictive entropy search has NaN for a slope at some points
        return starts[0, :1]
    finalists = torch.cat([climbed.detach(), starts[:1]])
    return finalists[_score(function, finalists).argmax(), :1]


def _climb_by_resampling(
    scored: Callable[[Tensor], tuple[Tensor, Tensor]], points: Tensor, scores: Tensor, bounds: Tensor
) -> Tensor:
    """Climb without gradients: try points around the leader, along the differences of the next best."""
    for _ in range(RESAMPLING_ROUNDS):
        scores, leaders = scores.topk(min(LEADERS, len(scores)))
        points = points[leaders]
        first, second = torch.randint(len(points), (2, TRIALS_PER_ROUND))
        shares = torch.rand(TRIALS_PER_ROUND, 1, 1, dtype=torch.float32)  # a seed's draws depend on the dtype
        exponents = STEP_DECADES * shares.double() + LEAST_STEP_EXPONENT
        steps = (points[first] - points[second]) * 10**exponents
        trials = (points[0] + steps).clamp(bounds[0], bounds[1])
        points = torch.cat([points, trials])
        scores = torch.cat([scores, scored(trials[:, 0])[1]])
    return points[scores.argmax()]


def _believe_mean(arguments: Arguments, point: Tensor) -> Arguments:
    """As if `point` had been evaluated, and had given the model's mean.

    A model that learns more from an evaluation than its value, as that of the cuts does, has `as_if_evaluated`.
    """
    model = arguments["model"]
    with torch.no_grad():
        outcome = model.posterior(point).mean
    believe = getattr(model, "as_if_evaluated", model.condition_on_observations)
    noise = {}
    if isinstance(getattr(model, "likelihood", None), FixedNoiseGaussianLikelihood):
        noise["noise"] = model.likelihood.noise.mean(dim=-1).expand_as(outcome)
    return {
        **arguments,
        "model": believe(point, outcome, **noise),
        "best_f": torch.maximum(arguments["best_f"], outcome[0, 0]),
        "X_baseline": torch.cat([arguments["X_baseline"], point]),
    }


def _has_gradient(function: Any, points: Tensor) -> bool:
    points = points.clone().requires_grad_()
    scores = function(points)
    if not scores.requires_grad:
        return False
    (gradient,) = torch.autograd.grad(scores.sum(), points, allow_unused=True)
    return gradient is not None


def _score(function: Any, points: Tensor) -> Tensor:
    """The acquisition's values, checked, since it may be a user's."""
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
