"""The protocol of a metamodel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inner_solvers.arrays import Array


@dataclass(frozen=True)
class Fit:
    """`predict` maps (points, inputs) scores to the mean output at each point.

    `residuals` holds each run's output less a prediction made without that run. None takes the fit's own
    errors, which flatter a flexible model.
    """

    predict: Callable[[Array], Array]
    residuals: Array | None = None


class Metamodel(ABC):
    """A regression. A poor one costs precision, and never adds bias."""

    @abstractmethod
    def fit(self, scores: Array, outputs: Array, rng: np.random.Generator) -> Fit:
        """`scores` is (runs, inputs), each input as a normal score within ±5. `outputs` are of order 1."""
