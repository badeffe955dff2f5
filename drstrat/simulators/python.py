"""A simulator that is a Python function."""

import inspect
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from drstrat.errors import DrstratError, PluginError
from drstrat.helpers import checks
from drstrat.helpers.digests import file_digests, function_digest
from drstrat.helpers.plugins import imported
from drstrat.runs import Runs
from drstrat.simulators.arguments import ArgumentNames
from drstrat.simulators.base import Finished, Outputs
from drstrat.simulators.execution.attempts import Given, Run, RunFailed, Task, judged
from drstrat.simulators.execution.workers import IsolatedTask, PicklableTask
from drstrat.simulators.external import ExternalSimulator, SharedSettings
from drstrat.simulators.outputs import NotNumbers, as_numbers
from inner_solvers.arrays import Array

# A failure is a row in the ledger, so what it quotes is cut to these many characters.
LONGEST_ERROR = 1000


class PythonSimulator(ExternalSimulator):
    """Calls `function` for each run, with whichever of the inputs, `x`, `seed`, `run` and `level` it names.

    Args:
        function: returns Y. It may be given by its dotted name. `x` is the only input, or else an array of them all.
        vectorized: call it in this process for a whole batch, with an array for each argument.
        isolate: call it in worker processes, so that a crash costs one attempt. None does so for a dotted
            name, a timeout, or several workers without an executor.
        **shared: `workers` (runs under way at once), `timeout` (seconds for one attempt), `retries` (further
            attempts at a failed run; 1 by default), `failure_values` (outputs that stand for a failure),
            `executor` (a `concurrent.futures.Executor` to make the runs), `slurm` (settings for job arrays)
            and `version` (text by which a ledger knows the code, in place of inspecting it).

    Examples:
        >>> import drstrat
        >>> simulator = PythonSimulator(lambda x, seed: 10 * x + seed).serving(drstrat.problems.toy())
        >>> simulator(Runs(np.array([[1.0], [2.0]]), seeds=np.array([3, 4]))).tolist()
        [13.0, 24.0]
    """

    def __init__(
        self,
        function: Callable[..., Any] | str,
        *,
        vectorized: bool = False,
        isolate: bool | None = None,
        **shared: Unpack[SharedSettings],
    ) -> None:
        super().__init__(**shared)
        if not callable(function) and not isinstance(function, str):
            raise DrstratError(f"simulator.function is {function!r}. Give a dotted name such as my_module.f.")
        self.function = function
        self.vectorized = checks.flag("simulator.vectorized", vectorized)
        if vectorized and (self.side_by_side or self.timeout or isolate):
            raise DrstratError(
                "A vectorized function gets each batch whole, in this process. "
                "Drop vectorized, or drop workers, timeout, isolate, executor and slurm."
            )
        if isolate is None:
            local = not (vectorized or self.executor or self.slurm)
            suits_workers = isinstance(function, str) or self.side_by_side
            isolate = bool(self.timeout) or (local and suits_workers)
        self.isolate = checks.flag("simulator.isolate", isolate)
        if self.timeout and not isolate:
            raise DrstratError("Only a function in another process can be timed out. Drop isolate=false.")

    def _make_task(self, names: ArgumentNames) -> Task:
        task = PicklableTask(self._bind(names))
        return IsolatedTask(task, self.timeout, self.start) if self.isolate else task

    def _bind(self, names: ArgumentNames) -> "_FunctionTask":
        """Match the function's arguments to what the problem offers."""
        function = _resolve(self.function)
        who = f"The function {getattr(function, '__name__', type(function).__name__)}"
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:
            raise DrstratError(f"{who} does not name its arguments. Wrap it in a def that does.") from None
        offered = list(dict.fromkeys([*names.all, *(["x"] if names.inputs else [])]))
        named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
        if unknown := [one.name for one in named if one.name not in offered and one.default is one.empty]:
            raise DrstratError(
                f"{who} needs {', '.join(unknown)}, which this problem does not have. "
                f"Name its arguments from: {', '.join(offered)}."
            )
        used = [one.name for one in named if one.name in offered]
        if any(one.kind is one.VAR_KEYWORD for one in parameters):
            used = list(dict.fromkeys([*used, *names.inputs, *names.counters]))
        names.require_use([*used, *(names.inputs if "x" in used else ())], who, "the argument {}")
        by_place = [one.name for one in named if one.kind is one.POSITIONAL_ONLY and one.name in offered]
        return _FunctionTask(self.function, used, by_place, names.inputs, self.vectorized)

    def resolved_function(self) -> Callable[..., Any]:
        """Import the function, if it was given by its name.

        Returns:
            What is called for each run.
        """
        return _resolve(self.function)

    def _identity(self) -> dict[str, Any]:
        if self.version is not None:
            return {
                "kind": "python",
                **({"function": self.function} if isinstance(self.function, str) else {}),
            }
        function = self.resolved_function()
        if not isinstance(self.function, str):
            return {"kind": "python", "source": function_digest(function)}
        module = inspect.getmodule(inspect.unwrap(function))
        file = Path(getattr(module, "__file__", None) or "")
        files = file_digests([file.absolute()] if file.suffix == ".py" else [], self.start)
        return {"kind": "python", "function": self.function, "files": files}

    def each(self, runs: Runs) -> Iterator[Finished]:
        return self._all_at_once(runs) if self.vectorized and len(runs) else super().each(runs)

    def _all_at_once(self, runs: Runs) -> Iterator[Finished]:
        names, _ = self._names_and_task()
        start = time.perf_counter()
        try:
            outputs = self._bind(names).outputs(names.columns(runs), len(runs))
        except RunFailed:  # only single calls can tell which run is to blame
            yield from super().each(runs)
            return
        seconds = (time.perf_counter() - start) / len(runs)
        faults = {}
        for row in range(len(runs)):
            made = judged(Run(row, {}, ""), _of_row(outputs, row), self.failure_values, seconds)
            if not (fault := made.error):
                yield Finished(row=row, output=made.output, seconds=seconds, named=made.named)
            elif self.retries:
                faults[row] = fault
            else:
                yield Finished(row=row, output=np.nan, errors=(fault,), seconds=seconds)
        for retried in self._make_runs(runs, list(faults), self.retries - 1):
            yield replace(retried, errors=(faults[retried.row], *retried.errors))


@dataclass
class _FunctionTask:
    """One call of the user's function."""

    function: Callable[..., Any] | str
    used: list[str]  # the arguments that it gets
    by_place: list[str]  # those of them that are positional only
    inputs: tuple[str, ...]
    vectorized: bool

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, function=_resolve(state["function"]))  # import before the first run

    def __call__(self, run: Run) -> Given:
        values = {name: np.array([one]) if self.vectorized else one for name, one in run.values.items()}
        return _of_row(self.outputs(values, 1), 0)

    def outputs(self, values: Mapping[str, Any], count: int) -> Outputs:
        function = _resolve(self.function)
        arguments = {
            name: values[name] if name in values else _side_by_side([values[one] for one in self.inputs])
            for name in self.used
        }
        first = [arguments.pop(name) for name in self.by_place]
        try:
            given = function(*first, **arguments)
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{Path(frame.filename).name}, line {frame.lineno}"
            raise RunFailed(
                f"raised {type(error).__name__}: {str(error)[:LONGEST_ERROR]} ({place})"
            ) from error
        if isinstance(given, Mapping):
            return {str(name): _named_output(one, count) for name, one in given.items()}
        try:
            outputs = as_numbers(given)
        except NotNumbers as error:
            raise RunFailed(str(error)) from None
        if outputs.ndim == 0 and np.isnan(outputs) and (count > 1 or not isinstance(given, float)):
            raise RunFailed(f"returned {given!r}, which is no value")
        if outputs.size != count:
            raise PluginError(
                f"The simulator's function returned {outputs.size} numbers for {count} "
                f"run{'s' * (count > 1)}. Return one for each run."
            )
        return outputs.ravel()


def _side_by_side(inputs: list[Any]) -> np.ndarray:
    """As `x`: floats, unless a label is among them."""
    has_labels = any(np.asarray(one).dtype.kind in "OUb" for one in inputs)
    return np.stack([np.asarray(one, dtype=object if has_labels else np.float64) for one in inputs], axis=-1)


def _named_output(given: Any, count: int) -> Array:
    """What is no number for each run, such as a message beside the outputs, has no value."""
    with suppress(NotNumbers):
        if (outputs := as_numbers(given)).size == count:
            return outputs.ravel()
    return np.full(count, np.nan)


def _of_row(outputs: Outputs, row: int) -> Given:
    if isinstance(outputs, Mapping):
        return {name: float(one[row]) for name, one in outputs.items()}
    return float(outputs[row])


def _resolve(function: Callable[..., Any] | str) -> Callable[..., Any]:
    return imported(function, f"simulator.function, {function},")
