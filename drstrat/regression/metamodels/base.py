"""The protocol of a metamodel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inner_solvers.arrays import Array


@dataclass(frozen=True)
class Fit:
    """A fitted metamodel.

    Args:
        predict: maps normal scores, as (points, inputs), to the mean output at each point.
        residuals: each run's output less a prediction made without that run. None takes the fit's own
            errors, which flatter a flexible model.
    """

    predict: Callable[[Array], Array]
    residuals: Array | None = None


class Metamodel(ABC):
    """A regression of the simulator's output on its inputs. A poor one costs precision, and never adds bias.

    Subclass it, write `fit`, and give it to `ScoreStrata` or `SurrogateTree`.

    Examples:
        >>> import numpy as np
        >>> class Plane(Metamodel):
        ...     def fit(self, scores, outputs, rng):
        ...         slopes = np.linalg.lstsq(scores, outputs)[0]
        ...         return Fit(lambda points: points @ slopes)
        >>> fit = Plane().fit(np.eye(2), np.array([1.0, 2.0]), np.random.default_rng(0))
        >>> fit.predict(np.array([[1.0, 1.0]])).round(6).tolist()
        [3.0]
    """

    @abstractmethod
    def fit(self, scores: Array, outputs: Array, rng: np.random.Generator) -> Fit:
        """Fit to the runs so far.

        Args:
            scores: the inputs as (runs, inputs), each as a normal score within ±5.
            outputs: one for each run, scaled to be of order 1.
            rng: the source of any randomness.

        Returns:
            The predictor, and the residuals if it has honest ones.
        """
