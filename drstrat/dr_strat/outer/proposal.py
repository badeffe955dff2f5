"""One step of the Bayesian search: fit the surrogate, build the acquisition, and maximize it."""

import numpy as np
import torch
from torch import Tensor

from drstrat.bo.acquisition import Acquisition
from drstrat.bo.maximize import maximize
from drstrat.bo.seeding import seeded
from drstrat.bo.supplies import Arguments, Evaluations, gather_arguments
from drstrat.dr_strat.outer.cube import from_cube, to_cube
from drstrat.dr_strat.outer.history import History
from drstrat.dr_strat.outer.surrogates import Surrogate
from inner_solvers.arrays import Array

CANDIDATES = 256
# Candidates scatter about their centers at every scale between these powers of 10.
SCATTER_WITH_CUTS = (-2.5, 0)  # in units of the way from the incumbent to the cuts' minimizer
SCATTER_WITHOUT_CUTS = (-2.5, -0.7)  # in units of the cube


def choose(
    surrogate: Surrogate, acquisition: Acquisition, history: History, count: int, rng: np.random.Generator
) -> Array:
    """The `count` allocations to evaluate next."""
    with seeded(rng):
        arguments = _fit_arguments(surrogate, history, rng)
        # The cuts' envelope has kinks, at which a line search spends much and gains little.
        points = maximize(acquisition, arguments, count, smooth=not surrogate.uses_cuts)
    return from_cube(points, history.space).numpy()


def rehearse(surrogate: Surrogate, acquisition: Acquisition, history: History, count: int) -> None:
    """Raise whatever `choose` would, without the time that maximizing takes."""
    rng = np.random.default_rng(0)
    with seeded(rng):
        arguments = _fit_arguments(surrogate, history, rng)
        maximize(acquisition, arguments, min(count, 2), smooth=not surrogate.uses_cuts, iterations=1)


def _fit_arguments(surrogate: Surrogate, history: History, rng: np.random.Generator) -> Arguments:
    """The fitted model, and all else that an acquisition may ask for."""
    model = surrogate.fit(history)
    past = Evaluations(
        to_cube(history.allocations, history.space), -torch.tensor(history.values).log()[:, None]
    )
    return gather_arguments(model, past, _draw_candidates(history, surrogate.uses_cuts, rng))


def _draw_candidates(history: History, uses_cuts: bool, rng: np.random.Generator) -> Tensor:
    """Where the acquisition is tried first. The best of these start its optimizer."""
    space = history.space
    incumbent = history.allocations[history.best]
    if uses_cuts:
        # The cuts leave room for gain only in a thin region that holds the incumbent and their minimizer.
        along = rng.uniform(0, 1, (CANDIDATES, 1))
        centers = to_cube(incumbent + along * (history.minimizer - incumbent), space)
        way = to_cube(incumbent, space) - to_cube(history.minimizer, space)
        length = float(way.square().mean().sqrt())
        spreads = length * 10 ** rng.uniform(*SCATTER_WITH_CUTS, (CANDIDATES, 1))
    else:
        half = CANDIDATES // 2
        centers = to_cube(np.vstack([space.random(rng, half), np.tile(incumbent, (half, 1))]), space)
        spreads = 10 ** rng.uniform(*SCATTER_WITHOUT_CUTS, (CANDIDATES, 1))
    offsets = torch.as_tensor(spreads * rng.standard_normal(centers.shape))
    return (centers + offsets).clamp(0, 1)
