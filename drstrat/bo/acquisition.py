"""An acquisition function with its settings, built anew for each fitted model."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from drstrat.plugins import imported


class Acquisition:
    """A BoTorch `AcquisitionFunction` class, or its dotted name, and the settings that it takes.

    The loop supplies whichever of `model`, `best_f`, `X_baseline`, `bounds`, `candidate_set` and
    `X_pending` the constructor names. The model's outcome is larger where the allocation is better.
    """

    def __init__(self, factory: Callable[..., Any] | str, /, **settings: Any) -> None:
        self._factory, self.settings = factory, settings
        self.name = factory if isinstance(factory, str) else getattr(factory, "__name__", repr(factory))

    @property
    def factory(self) -> Callable[..., Any]:
        return imported(self._factory, f"The acquisition {self.name}")

    def takes(self, name: str) -> bool:
        return name in inspect.signature(self.factory).parameters

    def build(self, supplies: Mapping[str, Any]) -> Any:
        return self.factory(
            **{**{key: supplies[key] for key in supplies if self.takes(key)}, **self.settings}
        )


def log_ei() -> Acquisition:
    return Acquisition("botorch.acquisition.LogExpectedImprovement")
