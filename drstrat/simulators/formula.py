"""Simulators that are formulas, evaluated for a whole batch at once."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Self

import numpy as np

from drstrat.errors import DrstratError
from drstrat.runs import Runs
from drstrat.simulators.base import Outputs, ServedProblem, Simulator, checked_version
from drstrat.simulators.outputs import one_for_each
from inner_solvers.arrays import Array, IntArray

# SplitMix64's increment, and the shift and multiplier of each mixing round (Steele, Lea and Flood, 2014).
INCREMENT = 0x9E3779B97F4A7C15
MIXING_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
LAST_SHIFT = 31
KEPT_BITS = 52  # so that adding a half is exact in float64, and neither 0 nor 1 can come out


class Formula(Simulator):
    """A cheap simulator that is evaluated for a whole batch at once.

    Args:
        function: `function(inputs, noise)` gives each run's output. `inputs` has shape (runs, inputs), and
            `noise` holds one uniform number on (0, 1) for each run, which depends on its seed alone. One that
            names an argument `level` also gets each run's level, from 1, if the problem has `costs`.
        stand_in: if it only imitates a real simulator, a sentence that says so in every result.
        version: if given, a ledger knows the function by this text, and does not inspect its code.

    Examples:
        >>> simulator = Formula(lambda inputs, noise: inputs[:, 0] + noise)
        >>> outputs = simulator(Runs(np.array([[1.0], [5.0], [5.0]]), seeds=np.array([1, 2, 2])))
        >>> np.floor(outputs).tolist(), bool(outputs[1] == outputs[2])
        ([1.0, 5.0, 5.0], True)
    """

    def __init__(
        self,
        function: Callable[..., Outputs],
        *,
        stand_in: str | None = None,
        version: str | int | None = None,
    ) -> None:
        self.function = function
        self.stand_in = stand_in
        if version is not None:  # ledgers record every attribute, and earlier ones lack this
            self.version = checked_version(version)

    def __call__(self, runs: Runs) -> Outputs:
        level = {"level": runs.tags["level"]} if "level" in runs.tags and self._takes_a_level() else {}
        given = self.function(runs.inputs, uniforms(runs.seeds), **level)
        return given if isinstance(given, Mapping) else one_for_each(given, len(runs), "The formula")

    def serving(self, problem: ServedProblem) -> Self:
        """It refuses a problem with `costs` whose levels it would not tell apart."""
        if (
            getattr(problem, "level_costs", None) is not None
            and problem.level_count > 1
            and not self._takes_a_level()
        ):
            raise DrstratError(
                f"The formula never uses the level, so all {problem.level_count} levels would be the same. "
                "Give it a third argument, named level."
            )
        return self

    def _takes_a_level(self) -> bool:
        with suppress(ValueError):  # a numpy function may have no signature
            return "level" in inspect.signature(self.function).parameters
        return False


class NormalResponse(Simulator):
    """Y | x ~ Normal(mean(x), deviation(x)²), with both functions of (runs, inputs) arrays."""

    def __init__(
        self,
        mean: Callable[[Array], Array],
        deviation: Callable[[Array], Array | float],
        *,
        stand_in: str | None = None,
    ) -> None:
        self.mean = mean
        self.deviation = deviation
        self.stand_in = stand_in

    def __call__(self, runs: Runs) -> Array:
        from scipy.special import ndtri

        return self.mean(runs.inputs) + self.deviation(runs.inputs) * ndtri(uniforms(runs.seeds))

    def chance_above(self, threshold: float, inputs: Array) -> Array:
        """P(Y > threshold | x) for each row x of `inputs`."""
        from scipy.special import ndtr

        return ndtr((self.mean(inputs) - threshold) / self.deviation(inputs))


def uniforms(seeds: IntArray, stream: int = 0) -> Array:
    """A uniform number on (0, 1) for each seed: output number `stream` of SplitMix64.

    A run's noise then depends on its own seed alone, at no cost of a generator for each run.
    """
    bits = seeds.astype(np.uint64) + np.uint64(INCREMENT * (stream + 1) % 2**64)
    for shift, multiplier in MIXING_ROUNDS:
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    bits ^= bits >> np.uint64(LAST_SHIFT)
    return ((bits >> np.uint64(64 - KEPT_BITS)) + 0.5) / 2.0**KEPT_BITS
