"""A simulator made of Python functions, one for each level."""

import inspect
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import PluginError
from drstrat.runs import Runs
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array

Level = Callable[..., ArrayLike]


class Levels(Simulator):
    """`responses[r][l]` gives response r at level l + 1, for a whole batch. The runs' tags say which.

    A function is called as `f(inputs)`, or as `f(design, inputs)` if there are design variables; both are
    arrays with a row for each run. One that names an argument `seeds` also gets the runs' seeds. The two
    runs of a coupled pair share their inputs and their seed.
    """

    def __init__(self, responses: Sequence[Sequence[Level]], design_columns: int) -> None:
        self.responses = responses
        self.design_columns = design_columns
        self._takes_seeds = [[_takes_seeds(level) for level in levels] for levels in responses]

    def __call__(self, runs: Runs) -> Array:
        outputs = np.empty(len(runs))
        depth = len(self.responses[0])
        groups = runs.tags["response"] * depth + runs.tags["level"] - 1
        for group in np.flatnonzero(np.bincount(groups)):
            rows = np.flatnonzero(groups == group)
            response, level = divmod(int(group), depth)
            outputs[rows] = self._call(response, level, runs.inputs[rows], runs.seeds[rows])
        return outputs

    def _call(self, response: int, level: int, inputs: Array, seeds: np.ndarray) -> Array:
        function = self.responses[response][level]
        name = f"The function of level {level + 1}, {getattr(function, '__name__', function)},"
        arguments = np.hsplit(inputs, [self.design_columns]) if self.design_columns else [inputs]
        keywords = {"seeds": seeds} if self._takes_seeds[response][level] else {}
        try:
            outputs = np.asarray(function(*arguments, **keywords), dtype=np.float64)
        except Exception as error:
            call = "f(design, inputs)" if self.design_columns else "f(inputs)"
            raise PluginError(
                f"{name} raised {type(error).__name__}: {error}. It is called as {call}, with a row for each run."
            ) from error
        if outputs.shape not in ((len(inputs),), (len(inputs), 1)):
            raise PluginError(
                f"{name} returned shape {outputs.shape} for {len(inputs)} runs. Give one output for each."
            )
        return outputs.ravel()


def _takes_seeds(function: Level) -> bool:
    try:
        return "seeds" in inspect.signature(function).parameters
    except ValueError:  # a numpy function may have no signature
        return False
