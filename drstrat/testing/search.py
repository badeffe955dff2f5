"""The contracts of acquisitions and surrogates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drstrat.bo.acquisition import Acquisition
from drstrat.dr_strat.outer.bayesian import BayesianSearch, made_up_history
from drstrat.dr_strat.outer.surrogates import CutSurrogate, GaussianProcess, Surrogate
from drstrat.errors import PluginError
from drstrat.testing.contract import contract, require


def check_acquisition(
    acquisition: Acquisition | Callable[..., Any], surrogate: Surrogate | None = None, **settings: Any
) -> None:
    """It proposes valid allocations, singly and in a batch, and one seed gives one proposal.

    `acquisition` is a class, to be built with `settings`, or an `Acquisition`. With no `surrogate`, it is
    tried on the first built-in one that can serve it.
    """
    if not isinstance(acquisition, Acquisition) or settings:
        acquisition = Acquisition(acquisition, **settings)  # type: ignore[arg-type]
    with contract("acquisition", acquisition):
        refusals = []
        for candidate in [surrogate] if surrogate else [CutSurrogate(), GaussianProcess()]:
            try:
                BayesianSearch(candidate, acquisition).check()
            except PluginError as refusal:
                refusals.append(refusal)
            else:
                return _check_proposals(candidate, acquisition)
        raise refusals[0]


def check_surrogate(surrogate: Surrogate) -> None:
    """Its posterior has BoTorch's shapes, is finite, rises where v falls, and can drive a search."""
    import torch

    from drstrat.bo.maximize import seeded
    from drstrat.dr_strat.outer.cube import to_cube

    with contract("surrogate", surrogate):
        require(isinstance(surrogate, Surrogate), "it must subclass drstrat.Surrogate")
        require(isinstance(getattr(surrogate, "name", None), str), "it must have a name")
        history, rng = made_up_history(), np.random.default_rng(0)
        values, evaluated = history.values.copy(), len(history)
        points = to_cube(np.vstack([history.allocations, history.space.random(rng, 8)]), history.space)
        with seeded(rng):
            model = surrogate.fit(history)
            with torch.no_grad():
                posterior = model.posterior(points.unsqueeze(-2))
                mean, variance = posterior.mean.numpy(), posterior.variance.numpy()
        require(np.array_equal(history.values, values), "fit must leave the history as it was")
        shape = (len(points), 1, 1)
        require(mean.shape == variance.shape == shape, f"its posterior has shape {mean.shape}, not {shape}")
        require(np.isfinite([mean, variance]).all(), "its posterior holds NaN or infinity")
        require((variance >= 0).all(), "its posterior variance is negative")
        require(mean[values.argmin()] > mean[values.argmax()], "its outcome must be larger where v is lower")
        require(variance[evaluated:].max() > 0, "it must be uncertain away from the evaluated points")
        _check_proposals(surrogate, None)


def _check_proposals(surrogate: Surrogate, acquisition: Acquisition | None) -> None:
    def proposed(count: int) -> np.ndarray:
        history = made_up_history()
        search = BayesianSearch(surrogate, acquisition, batch_size=count, initial_points=2, patience=0)
        proposal = search.propose(history, np.random.default_rng(0))
        require(proposal.source == "acquisition", f"a batch of {count} could not be chosen. {proposal.note}")
        allocations, space = proposal.allocations, history.space
        require(
            allocations.shape == (count, space.strata), f"a batch of {count} has shape {allocations.shape}"
        )
        spends = np.allclose(allocations.sum(axis=1), space.budget)
        require(spends and allocations.min() >= space.floor, "a proposal must spend the budget, floors kept")
        return allocations

    require(
        np.array_equal(proposed(1), proposed(1)),
        "one seed must give one proposal. Draw random numbers from PyTorch's generator, which the loop seeds",
    )
    proposed(2)
