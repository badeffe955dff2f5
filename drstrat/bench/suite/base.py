"""What every problem of the suite offers, and the search of those that are a set of points in the cube."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.bench.suite.contenders import FAILED, LOCAL_SEARCH, RANDOM, Bayesian, Contender, Evaluation
from drstrat.bo.candidates import CANDIDATES, Domain, Record, choose_candidates, draw_candidates
from drstrat.errors import describe_failure
from inner_solvers.arrays import Array

STARTS, NOISE, SEARCH, INSTANCE = range(4)  # the independent random streams of one seed


@dataclass(kw_only=True, eq=False)
class Task(ABC):
    """A positive value to make small. Regret is value ÷ the best known − 1."""

    seed: int
    key: int  # keeps the streams of different problems apart
    starts: int  # random evaluations, which every contender shares
    evaluations: int  # with the starts
    targets: tuple[float, float]  # the easiest and the hardest regret to reach

    controls: tuple[str, ...] = (RANDOM, LOCAL_SEARCH)

    def stream(self, purpose: int) -> np.random.Generator:
        """The same for every contender."""
        return np.random.default_rng([self.seed, self.key, purpose])

    @abstractmethod
    def search(self, contender: Contender, failures: list[str]) -> list[Evaluation]:
        """Make every evaluation, with no early stop. What the contender raises is added to `failures`."""

    @abstractmethod
    def best_known(self) -> float: ...


class Measured(NamedTuple):
    true: float
    observed: float
    error: float = 0.0  # the standard error of `observed`, if the search is told it


Measure = Callable[[Array], Measured]


class CubeTask(Task):
    @property
    @abstractmethod
    def domain(self) -> Domain: ...

    @abstractmethod
    def measurer(self, rng: np.random.Generator) -> Measure:
        """A fresh one, which has learnt nothing from another search."""

    def shared_starts(self) -> Array:
        return Record().new_among(self.domain.random(self.stream(STARTS), CANDIDATES))[: self.starts]

    def search(self, contender: Contender, failures: list[str]) -> list[Evaluation]:
        measure, rng = self.measurer(self.stream(NOISE)), self.stream(SEARCH)
        record, trace = Record(), list[Evaluation]()
        points, source = self.shared_starts(), "start"
        began = time.perf_counter()  # the first contender alone would pay for making the domain
        while True:
            for point in points[: self.evaluations - len(trace)]:
                measured = measure(point)
                record.add(point, measured.observed, measured.error)
                trace.append(Evaluation(measured.true, time.perf_counter() - began, source))
            if len(trace) == self.evaluations:
                return trace
            try:
                points, source = self._choose(contender, record, rng)
            except Exception as error:
                failures.append(describe_failure(error))
                points, source = self._choose(RANDOM, record, rng)[0], FAILED

    def _choose(self, contender: Contender, record: Record, rng: np.random.Generator) -> tuple[Array, str]:
        if isinstance(contender, Bayesian):
            candidates = draw_candidates(self.domain, record, rng)
            fit, count = contender.surrogate.fit_cube, contender.batch_size
            return choose_candidates(
                fit, contender.acquisition, record, candidates, count, rng
            ), "acquisition"
        points = self.domain.random(rng, CANDIDATES)
        if contender == LOCAL_SEARCH:
            points = np.vstack([self.domain.near(record.leaders(1), rng, CANDIDATES), points])
        return record.new_among(points)[:1], contender
