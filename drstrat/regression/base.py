"""The interface of every regression of Y: a `Regressor` fits a `Belief`, which gives a `Prediction` at any inputs."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from drstrat.problems.output import Output
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior:
    """What is believed of one run at each candidate input. Every array has an entry for each candidate.

    Args:
        mean: E[g]: the chance of the event, or the mean of Y. It is the estimator's control variate.
        deviation: of g about `mean`, from the simulator's noise and the forecast's own doubt together.
        margin: how far Y is expected to lie beyond the threshold, in its own predicted deviations. None for a mean.
        doubt: the deviation of the forecast of Y itself, without the noise, in the model's units.
        model: the fitted BoTorch model of the standardized output, if there is one.
        scores: the candidates as `model` takes them, (candidates, inputs).
    """

    mean: Array
    deviation: Array
    margin: Array | None = None
    doubt: Array | None = None
    model: Any = None
    scores: Array | None = None


class LawOfY(NamedTuple):
    """One run's output at each of some inputs, in its own units."""

    centers: Array  # its median
    spreads: Array  # its deviation, from the noise and the forecast's own doubt together
    noises: Array  # its deviation from the noise alone


class Prediction(Protocol):
    """The law of one run's Y at each of some inputs."""

    def posterior(self, output: Output) -> Posterior:
        """The moments of the g that `output` makes of Y."""
        ...

    def left_out(self, output: Output) -> Posterior | None:
        """The same at each fitted run, given only the other runs. None if that is not known."""
        ...

    def law_of_y(self) -> LawOfY | None:
        """None if the regression tells only of g."""
        ...


class Belief(Protocol):
    """A regression that has been fitted."""

    @property
    def state(self) -> Any:
        """Numbers and arrays that the next fit starts from. A ledger stores them."""
        ...

    def at(self, features: Array) -> Prediction: ...


@runtime_checkable
class Screened(Protocol):
    """A belief that reads only some of the features."""

    @property
    def kept(self) -> IntArray: ...


@runtime_checkable
class Covarying(Protocol):
    """A belief that tells how its doubts at several inputs move together."""

    def covariance(self, features: Array) -> Array: ...


class Regressor(Protocol):
    """Models Y, and knows no threshold."""

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> Belief:
        """`features` is (runs, inputs), each of order 1. The `outputs` are finite, and not all the same."""
        ...
