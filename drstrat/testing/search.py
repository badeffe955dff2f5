"""The contracts of acquisitions, surrogates and strategies."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drstrat.bo.acquisition import Acquisition, log_ei
from drstrat.bo.candidates import rehearse_choice
from drstrat.dr_strat.outer.bayesian import BayesianSearch, made_up_history
from drstrat.dr_strat.outer.history import History
from drstrat.dr_strat.outer.search import find_proposal_fault
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.dr_strat.outer.surrogates import CutSurrogate, GaussianProcess, Surrogate
from drstrat.errors import PluginError
from drstrat.testing.contract import contract, require

UNSEEN_POINTS = 8  # random allocations, at which a surrogate must be uncertain


def check_acquisition(
    acquisition: Acquisition | Callable[..., Any], surrogate: Surrogate | None = None, **settings: Any
) -> None:
    """Check that an acquisition proposes valid allocations, singly and in a batch, and repeats under one seed.

    Args:
        acquisition: A class, to be built with `settings`, or an `Acquisition`.
        surrogate: What it is tried on. With None, that is the first built-in surrogate that can serve it.
        **settings: Passed to the class by name.

    Raises:
        PluginError: It names the rule that was broken.

    Examples:
        >>> from botorch.acquisition import UpperConfidenceBound
        >>> check_acquisition(UpperConfidenceBound, beta=2.0)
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
    """Check that a surrogate can drive a search.

    Its posterior must have BoTorch's shapes, be finite, and rise where the worst-case variance v falls.

    Args:
        surrogate: The surrogate to check. It is fitted to a made-up history.

    Raises:
        PluginError: It names the rule that was broken.
    """
    import torch

    from drstrat.bo.seeding import seeded
    from drstrat.dr_strat.outer.cube import to_cube

    with contract("surrogate", surrogate):
        require(isinstance(surrogate, Surrogate), "it must subclass drstrat.Surrogate")
        require(isinstance(getattr(surrogate, "name", None), str), "it must have a name")
        history = made_up_history()
        rng = np.random.default_rng(0)
        values = history.values.copy()
        evaluated = len(history)
        unseen = history.space.random(rng, UNSEEN_POINTS)
        with seeded(rng):
            points = to_cube(np.vstack([history.allocations, unseen]), history.space)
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


def check_strategy(strategy: Strategy) -> None:
    """Check that a strategy proposes valid allocations, from no evaluation and from several, and repeats.

    Args:
        strategy: The strategy to check. It is given made-up histories.

    Raises:
        PluginError: It names the rule that was broken.

    Examples:
        >>> import drstrat
        >>> check_strategy(drstrat.CuttingPlane())
    """
    with contract("strategy", strategy):
        require(isinstance(strategy, Strategy), "it must subclass drstrat.Strategy")
        require(isinstance(getattr(strategy, "name", None), str), "it must have a name")
        strategy.check()
        evaluated = made_up_history()
        for history in (History(evaluated.space, evaluated.cuts[:1]), evaluated):
            given = history.copy()
            first, again = (strategy.propose(given, np.random.default_rng(0)) for _ in range(2))
            require(not (fault := find_proposal_fault(first, history.space)), f"it proposed {fault}")
            require(np.array_equal(first.allocations, again.allocations), "one seed must give one proposal")
            unchanged = all(np.array_equal(value, vars(given)[name]) for name, value in vars(history).items())
            require(unchanged, "propose must leave the history as it was")


def _check_proposals(surrogate: Surrogate, acquisition: Acquisition | None) -> None:
    def propose(count: int) -> np.ndarray:
        history = made_up_history()
        search = BayesianSearch(surrogate, acquisition, batch_size=count, initial_points=2, patience=0)
        proposal = search.propose(history, np.random.default_rng(0))
        require(proposal.source == "acquisition", f"a batch of {count} could not be chosen. {proposal.note}")
        allocations = proposal.allocations
        space = history.space
        require(
            allocations.shape == (count, space.strata), f"a batch of {count} has shape {allocations.shape}"
        )
        spends = np.allclose(allocations.sum(axis=1), space.budget)
        require(spends and allocations.min() >= space.floor, "a proposal must spend the budget, floors kept")
        return allocations

    require(
        np.array_equal(propose(1), propose(1)),
        "one seed must give one proposal. Draw random numbers from PyTorch's generator, which the loop seeds",
    )
    propose(2)
    rehearse_choice(
        surrogate.fit_cube, surrogate.name, acquisition or log_ei(), 2
    )  # as the search for strata and the bench choose
