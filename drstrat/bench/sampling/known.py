"""A made-up simulator with its exact answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from drstrat.bench.sampling.exact import Moments
from drstrat.bench.sampling.parts import NODE_MASSES, NODES, Link, Shape, normal_scores
from drstrat.estimation.names import estimate_name
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.output import Output
from drstrat.problems.study import study
from drstrat.simulators.formula import Formula
from inner_solvers.arrays import Array

SITES = {"calm": 7.0, "windy": 10.0}  # the mean wind speeds of two Rayleigh laws
GRID = {"name": "speed", "low": 4, "high": 24, "step": 2.5, "strata": 4}
EDGES = np.linspace(-14, 18, 6401)  # of the slices of T that answers are summed over
FEWER_NODES = 16  # a step of 0.4 in the noise's score is still exact for a smooth g


class KnownProblem(NamedTuple):
    problem: Problem
    budget: int
    answers: dict[str, float]  # by the estimates' names
    is_well_behaved: bool
    moments: Moments | None = None  # of its g at any inputs; a quantile has none


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulated:
    """Y = link(T + slope · (speed − 10)) + noise_scale · noise. With no `slope` there is no speed, and one model."""

    laws: list[Any]
    shape: Shape
    link: Link
    chance: float  # with which T passes the level that the link is built around
    noise: Any
    noise_scale: float
    slope: float | None

    def problem(self, name: str, outputs: Output | Mapping[str, Output]) -> Problem:
        asked: dict[str, Any] = (
            {"output": outputs} if isinstance(outputs, Output) else {"quantities": outputs}
        )
        laws = {f"x{number}": law for number, law in enumerate(self.laws, 1)}
        if self.slope is None:
            return ContinuousProblem(inputs=laws, simulator=Formula(self.outputs), name=name, **asked)
        models = {site: {"family": "rayleigh", "mean": mean, "radius": 0.02} for site, mean in SITES.items()}
        problem = study(GRID, models, other_inputs=laws, name=name, **asked)
        problem.simulator = Formula(self.outputs)
        return problem

    def outputs(self, inputs: Array, chances: Array) -> Array:
        noise = 0.0 if self.noise is None else self.noise_scale * self.noise.ppf(chances)
        return self._without_noise(inputs) + noise

    def moments(self, output: Output, inputs: Array) -> tuple[Array, Array]:
        """The mean and the variance of g at each input. An event lies in the upper tail."""
        centers = self._without_noise(inputs)
        if self.noise is None:
            return output(centers), np.zeros(len(centers))
        if output.above is not None:
            chances = self.noise.sf((output.above - centers) / self.noise_scale)
            return chances, chances * (1 - chances)
        g, masses = output(centers[:, None] + self.noise_nodes[::FEWER_NODES]), NODE_MASSES[::FEWER_NODES]
        means = np.average(g, 1, masses)
        return means, np.average((g - means[:, None]) ** 2, 1, masses)

    @cached_property
    def noise_nodes(self) -> Array:
        """The noise at each of `NODES`."""
        return self.noise_scale * np.where(
            NODES < 0, self.noise.ppf(ndtr(NODES)), self.noise.isf(ndtr(-NODES))
        )

    def _without_noise(self, inputs: Array) -> Array:
        t = self.shape.of_scores(normal_scores(self.laws, inputs[:, -len(self.laws) :]))
        shift = 0.0 if self.slope is None else self.slope * (inputs[:, 0] - 10)
        return self.link.of(t + shift, self.level)

    @cached_property
    def level(self) -> float:
        return brentq(lambda t: self.shape.survival(np.asarray(t)) - self.chance, EDGES[0], EDGES[-1])

    @cached_property
    def output_laws(self) -> dict[str, "OutputLaw"]:
        """For each input model."""
        finite = self.problem("", Output()).finite_inputs
        if finite is None or self.slope is None:
            return {"": OutputLaw(self, np.zeros(1), np.ones(1))}
        shifts = self.slope * (finite.support[:, 0] - 10)
        return {name: OutputLaw(self, shifts, pmf) for name, pmf in finite.models.items()}

    def answers(self, outputs: Mapping[str, Output]) -> dict[str, float]:
        """The right value of each estimate of these quantities, by its name."""
        found: dict[str, float] = {}
        for quantity, output in outputs.items():
            for model, law in self.output_laws.items():
                statistics = law.statistics(output)
                names = estimate_name(quantity, list(statistics), model, self.output_laws)
                found |= dict(zip(names, statistics.values(), strict=True))
        return found


class OutputLaw:
    """The law of Y under one input model, whose cells shift T by `shifts` and have the masses `pmf`."""

    def __init__(self, simulated: Simulated, shifts: Array, pmf: Array) -> None:
        self._simulated = simulated
        self._shifts, self._pmf = shifts, pmf
        edges = np.union1d(EDGES, simulated.link.jumps(simulated.level))
        self._masses = -np.diff(self._survival_of_t(edges))
        self._values = self._linked((edges[1:] + edges[:-1]) / 2)

    def _survival_of_t(self, t: Array) -> Array:
        survival = self._simulated.shape.survival
        return np.asarray(
            sum(mass * survival(t - shift) for mass, shift in zip(self._pmf, self._shifts, strict=True))
        )

    def _linked(self, t: Array) -> Array:
        return self._simulated.link.of(t, self._simulated.level)

    def chance_above(self, y: float) -> float:
        noise, scale = self._simulated.noise, self._simulated.noise_scale
        if noise is not None:
            return float(self._masses @ noise.sf((y - self._values) / scale))
        if not self._values[0] <= y < self._values[-1]:
            return float(y < self._values[0])
        crossing = brentq(lambda t: 1.0 if self._linked(np.asarray(t)) > y else -1.0, EDGES[0], EDGES[-1])
        return float(self._survival_of_t(np.asarray(crossing)))

    def quantile(self, chance: float) -> float:
        """The y that is exceeded with this chance."""
        return brentq(lambda y: self.chance_above(y) - chance, EDGES[0], 1e4, xtol=1e-10, maxiter=500)

    def mean_of(self, g: Any) -> float:
        if self._simulated.noise is None:
            return float(self._masses @ g(self._values))
        return float(self._masses @ g(self._values[:, None] + self._simulated.noise_nodes) @ NODE_MASSES)

    def statistics(self, output: Output) -> dict[str, float]:
        """Events and quantiles lie in the upper tail."""
        if output.above is not None:
            return {"probability": self.chance_above(output.above)}
        if output.tail is None:
            return {"mean": self.mean_of(output) ** (1 / (output.wohler or 1))}
        y = self.quantile(output.tail.chance)
        return {
            "quantile": y,
            "cvar": y + self.mean_of(lambda ys: np.maximum(ys - y, 0)) / output.tail.chance,
        }
