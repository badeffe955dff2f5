"""An acquisition function with its settings, built anew for each fitted model."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from drstrat.helpers.plugins import imported


class Acquisition:
    """A BoTorch `AcquisitionFunction` class, or its dotted name, and the settings that it takes.

    The search passes whichever of `model`, `best_f`, `X_baseline`, `X_pending`, `bounds`, `candidate_set`,
    `mc_points`, `train_inputs`, `optimal_inputs`, `optimal_outputs`, `iteration` and `history` the constructor
    names. The model's outcome is larger where the point is better.

    Args:
        factory: the class, or any callable that returns an acquisition function. A dotted name is imported
            only when it is needed.
        **settings: further arguments for `factory`. They override the search's.

    Examples:
        >>> import drstrat
        >>> ucb = drstrat.Acquisition("botorch.acquisition.UpperConfidenceBound", beta=2.0)
        >>> ucb.takes("model"), ucb.takes("best_f")
        (True, False)
        >>> search = drstrat.BayesianSearch(acquisition=ucb)
    """

    def __init__(self, factory: Callable[..., Any] | str, /, **settings: Any) -> None:
        self._factory = factory
        self.settings = settings
        self.name = factory if isinstance(factory, str) else getattr(factory, "__name__", repr(factory))

    @property
    def factory(self) -> Callable[..., Any]:
        """The callable itself, imported if it was given by name."""
        return imported(self._factory, f"The acquisition {self.name}")

    def takes(self, name: str) -> bool:
        """Ask whether the factory wants an argument.

        Args:
            name: of the argument, such as "X_pending".

        Returns:
            Whether the factory's signature names it.
        """
        return name in inspect.signature(self.factory).parameters

    def build(self, supplies: Mapping[str, Any]) -> Any:
        """Make the acquisition function for one fitted model.

        Args:
            supplies: the arguments on offer, by name. The factory gets only those that it takes.

        Returns:
            What the factory returns: a function from (batch, q, dimensions) points to (batch,) scores.
        """
        from drstrat.bo.supplies import OPTIMA, draw_optima
        from drstrat.bo.view import model_for

        settings = dict(self.settings)
        if (baseline := supplies.get("X_baseline")) is not None and "model" in supplies:
            model = model_for(self.factory, supplies["model"], baseline)
            supplies = {"train_inputs": baseline, **supplies, "model": model}
        if self.takes("optimal_inputs") or self.takes("optimal_outputs"):
            supplies = {**supplies, **draw_optima(supplies, settings.get("num_optima", OPTIMA))}
            if not self.takes("num_optima"):
                settings.pop("num_optima", None)
        taken = {name: value for name, value in supplies.items() if self.takes(name)}
        return self.factory(**(taken | settings))


def log_ei() -> Acquisition:
    """The default of both Bayesian searches."""
    return Acquisition("botorch.acquisition.LogExpectedImprovement")
