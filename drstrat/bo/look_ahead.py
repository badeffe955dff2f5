"""The points that a one-shot acquisition takes after each candidate: where each of its fantasies would end.

The knowledge gradient is E[max μ'] over the posterior mean μ' after one more evaluation. BoTorch leaves each
fantasy's maximum to the optimizer. Among candidates nothing climbs, so it is found here by enumeration.
"""

from typing import Any

import torch
from botorch.acquisition import qKnowledgeGradient
from botorch.posteriors import GPyTorchPosterior
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from drstrat.bo.supplies import Arguments


@torch.no_grad()
def add_fantasy_optima(function: Any, candidates: Tensor, arguments: Arguments) -> Tensor:
    """From `candidates` (count, 1, dimensions) to (count, 1 + fantasies, dimensions).

    A fantasy ends at the best of the candidate set, the baseline, and the points that it has just evaluated.
    """
    if not isinstance(function, qKnowledgeGradient):
        return _add_starts(function, candidates, arguments)
    evaluated = candidates
    if function.X_pending is not None:
        evaluated = torch.cat([candidates, function.X_pending.expand(len(candidates), -1, -1)], dim=-2)
    places = torch.cat([arguments["candidate_set"], arguments["X_baseline"]])
    ends = torch.cat([places.expand(len(candidates), -1, -1), evaluated], dim=-2)
    fantasized = function.model.posterior(evaluated, observation_noise=True)
    if type(fantasized) is GPyTorchPosterior:
        means = _updated_means(function, fantasized, places, evaluated)
    else:
        means = function.model.fantasize(evaluated, function.sampler).posterior(ends).mean
    best = _worth(function, means, ends).argmax(dim=-1).T
    return torch.cat([candidates, ends.take_along_dim(best.unsqueeze(-1), dim=-2)], dim=-2)


def _updated_means(function: Any, fantasized: GPyTorchPosterior, places: Tensor, evaluated: Tensor) -> Tensor:
    """μ'(z) = μ(z) + Cov(z, y) Var(y)⁻¹ (y − E y), at `places` and then `evaluated`: (fantasies, count, ends, 1).

    One joint posterior serves every fantasy, where a fantasy model would form a kernel matrix for each.
    """
    count, each = evaluated.shape[:2]
    joint = function.model.posterior(torch.cat([places, evaluated.flatten(0, 1)])).distribution
    own = len(places) + torch.arange(count * each).view(count, each)
    ends = torch.cat([torch.arange(len(places)).expand(count, -1), own], dim=-1)
    across = joint.covariance_matrix[ends.unsqueeze(-1), own.unsqueeze(-2)]
    surprises = function.sampler(fantasized) - fantasized.mean
    factor = psd_safe_cholesky(fantasized.distribution.covariance_matrix)
    return joint.mean[ends].unsqueeze(-1) + across @ torch.cholesky_solve(surprises, factor)


def _worth(function: Any, means: Tensor, ends: Tensor) -> Tensor:
    """What the acquisition's own posterior transform and objective make of `means`, without their last axis."""
    if function.posterior_transform is not None:
        means = function.posterior_transform.evaluate(Y=means, X=ends).unsqueeze(-1)
    return means[..., 0] if function.objective is None else function.objective(means, X=ends)


def _add_starts(function: Any, candidates: Tensor, arguments: Arguments) -> Tensor:
    """For a look-ahead of another kind, the further points are by turns the incumbent and the candidate."""
    baseline = arguments["X_baseline"]
    points = candidates.repeat(1, function.get_augmented_q_batch_size(1), 1)
    points[:, 1::2] = baseline[arguments["model"].posterior(baseline).mean.argmax()]
    return points
