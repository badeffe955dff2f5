"""A simulator made of Python functions, one for each level."""

import copy
import inspect
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError, PluginError
from drstrat.helpers.largest import with_largest
from drstrat.runs import Runs
from drstrat.simulators.base import Outputs, ServedProblem, Simulator
from drstrat.simulators.outputs import one_for_each, unfit_outputs
from inner_solvers.arrays import Array, IntArray

Level = Callable[..., ArrayLike]

PIECES = 32  # of a batch that raised: few enough calls for a cheap function, and few repeats for a dear one
LONGEST_ERROR = 1000  # characters, since a failure is a row in the ledger


class Levels(Simulator):
    """`responses[r][l]` gives response r at level l + 1, for a whole batch. The runs' tags say which.

    A function is called as `f(inputs)`, or as `f(design, inputs)` if there are design variables; both are
    arrays with a row for each run. One that names an argument `seeds` also gets the runs' seeds. The two
    runs of a coupled pair share their inputs and their seed. One that returns several outputs by name is read at the
    problem's `output.of`.

    If a function raises, the batch is split until the runs to blame are found, and those fail. On its first
    batch that must single out some runs and spare others. Otherwise the function itself is at fault,
    unless it took its arguments and there is a design to blame.
    """

    _wanted: tuple[str, ...] = ()  # the name of the output that the served problem reads, if it has one

    def __init__(self, responses: Sequence[Sequence[Level]], design_columns: int) -> None:
        self.responses = responses
        self.design_columns = design_columns
        self._takes_seeds = [[_takes_seeds(level) for level in levels] for levels in responses]
        self._has_worked: set[tuple[int, int]] = set()  # (response, level)
        self._last_failure: deque[str] = deque(maxlen=1)  # shared with its copies, which make the runs

    def serving(self, problem: ServedProblem) -> Self:
        served = copy.copy(self)
        served._has_worked = set()
        if wanted := getattr(problem, "output_names", ()):
            served._wanted = wanted
        return served

    def resuming(self) -> Self:
        resumed = copy.copy(self)
        resumed._has_worked = set(product(range(len(self.responses)), range(len(self.responses[0]))))
        return resumed

    def __call__(self, runs: Runs) -> Outputs:
        return self._outputs_and_reasons(runs)[0]

    def take_failure(self) -> str | None:
        """What a function last raised, if any has since this was last asked."""
        return self._last_failure.pop() if self._last_failure else None

    def _outputs_and_reasons(self, runs: Runs) -> tuple[Outputs, Mapping[int, str]]:
        outputs = np.full(len(runs), np.nan)
        reasons: dict[int, str] = {}
        depth = len(self.responses[0])
        groups = runs.tags["response"] * depth + runs.tags["level"] - 1
        for group in np.flatnonzero(np.bincount(groups)):
            response, level = divmod(int(group), depth)
            reasons |= self._fill(outputs, response, level, runs, np.flatnonzero(groups == group))
        self._last_failure.extend(reasons.values())
        return dict.fromkeys(self._wanted, outputs) or outputs, reasons

    def _fill(self, outputs: Array, response: int, level: int, runs: Runs, rows: IntArray) -> dict[int, str]:
        """Put one function's outputs in their `rows`. Returns why each run that raised did so."""
        function = self.responses[response][level]
        name = f"The function of level {level + 1}, {getattr(function, '__name__', function)},"
        first_error = None
        reasons = {}
        pieces = [rows]
        while pieces:
            piece = pieces.pop()
            try:
                given = self._call(response, level, runs.inputs[piece], runs.seeds[piece])
            except Exception as error:
                first_error = first_error or error
                if len(piece) > 1:
                    pieces += np.array_split(piece, min(PIECES, len(piece)))
                else:
                    reasons[int(piece[0])] = f"level {level + 1} {_raised(error)}"
            else:
                outputs[piece] = one_for_each(self._chosen(given), len(piece), name)
        may_be_the_design = self.design_columns > 0 and not isinstance(first_error, TypeError)
        is_at_fault = not reasons or (len(reasons) == len(rows) and not may_be_the_design)
        if first_error and is_at_fault and (response, level) not in self._has_worked:
            call = "f(design, inputs)" if self.design_columns else "f(inputs)"
            raise PluginError(
                f"{name} {_raised(first_error)}. It is called as {call}, with a row for each run."
            ) from first_error
        self._has_worked.add((response, level))
        return reasons

    def _chosen(self, given: Any) -> Any:
        named = with_largest(given, self._wanted) if isinstance(given, Mapping) else {}
        if not set(self._wanted) <= named.keys():
            raise DrstratError(unfit_outputs(list(named), self._wanted))
        return named[self._wanted[0]] if self._wanted else given

    def _call(self, response: int, level: int, inputs: Array, seeds: IntArray) -> ArrayLike:
        arguments = np.hsplit(inputs, [self.design_columns]) if self.design_columns else [inputs]
        keywords = {"seeds": seeds} if self._takes_seeds[response][level] else {}
        return self.responses[response][level](*arguments, **keywords)


def _raised(error: Exception) -> str:
    return f"raised {type(error).__name__}: {str(error)[:LONGEST_ERROR]}"


def _takes_seeds(function: Level) -> bool:
    try:
        return "seeds" in inspect.signature(function).parameters
    except ValueError:  # a numpy function may have no signature
        return False
