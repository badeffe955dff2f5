"""The arguments that an acquisition's constructor may ask for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from botorch.models.model import Model
from torch import Tensor

from drstrat.bo.thompson import draw_jointly

Arguments = Mapping[str, Any]

OPTIMA = 8  # draws of the optimum, unless the acquisition's settings give num_optima


class Evaluations(NamedTuple):
    """The search so far, in its order."""

    X: Tensor  # (evaluations, dimensions), in the unit cube
    Y: Tensor  # (evaluations, 1), larger where better, and not in the model's units


def gather_arguments(
    model: Model,
    past: Evaluations,
    candidates: Tensor,
    baseline: Tensor | None = None,
    best: Tensor | None = None,
) -> Arguments:
    """`baseline` and `best` are for a search in which not every evaluated point may be the answer."""
    baseline = past.X if baseline is None else baseline
    if best is None:
        with torch.no_grad():
            best = model.posterior(baseline.unsqueeze(-2)).mean.max()
    return {
        "model": model,
        "best_f": best,
        "X_baseline": baseline,
        "bounds": torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, candidates.shape[-1]),
        "candidate_set": candidates,
        "mc_points": candidates,
        "iteration": len(past.X),
        "history": past,
    }


def draw_optima(arguments: Arguments, count: int) -> dict[str, Tensor]:
    """Where the posterior may have its maximum, and how high, among the candidates and the evaluated points."""
    points = torch.cat([arguments["candidate_set"], arguments["X_baseline"]])
    heights, rows = draw_jointly(arguments["model"], points, count).max(dim=0)
    return {"optimal_inputs": points[rows], "optimal_outputs": heights.unsqueeze(-1)}
