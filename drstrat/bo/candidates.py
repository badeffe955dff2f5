"""Bayesian optimization among candidate points of the unit cube, for searches with no useful gradient.

PyTorch loads only when a point is chosen.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from drstrat.bo.acquisition import Acquisition
from drstrat.errors import PluginError, describe_failure
from inner_solvers.arrays import Array

CANDIDATES = 256
RANDOM_SHARE = 0.3  # of them; the rest lie near the leaders
LEADERS = 3

Fit = Callable[[Any, Any, Any], Any]  # as `Surrogate.fit_cube`


class Domain(Protocol):
    """The points that may be evaluated."""

    def random(self, rng: np.random.Generator, count: int) -> Array: ...

    def near(self, centers: Array, rng: np.random.Generator, count: int) -> Array:
        """At most `count`, at every scale."""
        ...


@dataclass(eq=False)
class Record:
    """The points evaluated, and the positive value observed at each, which is to be made small."""

    points: list[Array] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # their standard errors, or 0 if those are not known

    def add(self, point: Array, value: float, error: float = 0.0) -> None:
        self.points.append(point)
        self.values.append(value)
        self.errors.append(error)

    def leaders(self, count: int) -> Array:
        return np.array(self.points)[np.argsort(self.values, kind="stable")[:count]]

    def new_among(self, points: Array) -> Array:
        """Each once, in their order."""
        seen = {point.tobytes() for point in self.points}
        distinct = {point.tobytes(): point for point in points}
        return np.array([point for key, point in distinct.items() if key not in seen]).reshape(
            -1, points.shape[1]
        )


def draw_candidates(domain: Domain, record: Record, rng: np.random.Generator) -> Array:
    """In random order, so that neither kind wins a tie."""
    anywhere = round(RANDOM_SHARE * CANDIDATES)
    points = np.vstack(
        [domain.random(rng, anywhere), domain.near(record.leaders(LEADERS), rng, CANDIDATES - anywhere)]
    )
    return record.new_among(rng.permutation(points))


def choose_candidates(
    fit: Fit,
    acquisition: Acquisition,
    record: Record,
    candidates: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The model's outcome is −log of the value."""
    import torch

    from drstrat.bo.maximize import best_candidates
    from drstrat.bo.seeding import seeded
    from drstrat.bo.supplies import Evaluations, gather_arguments

    with seeded(rng):
        values, errors = (
            torch.tensor(each, dtype=torch.float64)[:, None] for each in (record.values, record.errors)
        )
        past = Evaluations(torch.tensor(np.array(record.points)), -values.log())
        model = fit(past.X.clone(), past.Y.clone(), (errors / values) ** 2 if errors.any() else None)
        return best_candidates(
            acquisition, gather_arguments(model, past, torch.tensor(candidates)), count
        ).numpy()


def rehearse_choice(fit: Fit, surrogate: str, acquisition: Acquisition, count: int) -> None:
    """Refuse a pair that fails on made-up evaluations. `surrogate` is the name of `fit`'s owner."""
    rng = np.random.default_rng(0)
    record = Record()
    for point in rng.random((6, 2)):
        record.add(point, 1 + point @ point)
    _ = acquisition.factory  # a failed import has its own message
    try:
        choose_candidates(fit, acquisition, record, rng.random((16, 2)), min(count, 2), rng)
    except Exception as error:
        raise PluginError(
            f"The acquisition {acquisition.name} does not work with the surrogate {surrogate}: "
            f"{describe_failure(error)}."
        ) from error
