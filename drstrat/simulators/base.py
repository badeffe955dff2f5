"""What every simulator offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self

from drstrat.errors import DrstratError, PluginError
from drstrat.helpers.largest import with_largest
from drstrat.runs import Runs
from drstrat.simulators.outputs import fail_infinite, one_for_each, unfit_outputs
from inner_solvers.arrays import Array

Outputs = Array | Mapping[str, Array]  # of a batch: one for each run, or several by name


class ServedProblem(Protocol):
    """What a simulator may ask of any problem. Every `Problem` is one."""

    name: str
    input_names: tuple[str, ...]

    @property
    def level_count(self) -> int:
        """0 unless the problem is multilevel."""
        ...


@dataclass(frozen=True, kw_only=True)
class Finished:
    """One run that has ended for good, after any retries.

    Args:
        row: its place in the batch, from 0.
        output: its Y, or NaN if it failed.
        errors: the cause of each attempt that failed.
        seconds: the wall time of all its attempts.
        named: every output by its name, if the simulator gives several. The study then chooses `output` from them.
    """

    row: int
    output: float
    errors: Sequence[str] = ()
    seconds: float = 0.0
    named: Mapping[str, float] = field(default_factory=dict)


class Simulator(ABC):
    """Turns runs into outputs. A subclass needs only `__call__`.

    Attributes:
        stand_in: set if it only imitates a real simulator. This sentence is printed with every result.
        external: whether its runs are dear, so that they always go into a ledger on disk.
        deterministic: whether the inputs alone decide the output, whatever the seed.
        version: if it is text, a ledger knows the simulator's code by it. Change it whenever the outputs may.

    Examples:
        >>> import numpy as np
        >>> class Square(Simulator):
        ...     def __call__(self, runs):
        ...         return runs.inputs[:, 0] ** 2
        >>> runs = Runs(np.array([[2.0], [3.0]]), seeds=np.array([1, 2]))
        >>> [finished.output for finished in Square().each(runs)]
        [4.0, 9.0]
    """

    stand_in: str | None = None
    external: bool = False
    deterministic: bool = False
    version: str | None = None

    @abstractmethod
    def __call__(self, runs: Runs) -> Outputs:
        """Make a batch of runs.

        Args:
            runs: the inputs and the seed of each.

        Returns:
            The output Y of each run, of shape (runs,). NaN marks a run that failed, and so do infinity,
                None, pandas' NA and a masked value.
        """

    def checked_call(self, runs: Runs) -> Array:
        """Make a batch of runs, and check what comes back. A wrong shape is refused.

        Args:
            runs: the inputs and the seed of each.

        Returns:
            A float64 for each run: finite, or NaN if it failed.
        """
        return fail_infinite(one_for_each(self(runs), len(runs), _named(self)))

    def checked_each(self, runs: Runs) -> Generator[Finished, None, None]:
        """Go through `each`, and check what comes back. A run that is left out or repeated is refused.

        Args:
            runs: the inputs and the seed of each.

        Yields:
            One record for each run, whose output is finite, or NaN if it failed.
        """
        awaited = set(range(len(runs)))
        arrivals = self.each(runs)
        try:
            for end in arrivals:
                if not isinstance(end, Finished) or end.row not in awaited:
                    raise PluginError(
                        f"{_named(self)} yielded {end!r}. Yield one Finished for each row from 0 to {len(runs) - 1}."
                    )
                awaited.remove(end.row)
                is_plain = isinstance(end.output, float) and not math.isinf(end.output)
                yield end if is_plain else _with_plain_output(end, _named(self))
        finally:
            getattr(arrivals, "close", lambda: None)()
        if awaited:
            raise PluginError(
                f"{_named(self)} gave {len(runs) - len(awaited)} outputs for {len(runs)} runs. Give one for each."
            )

    def serving(self, problem: ServedProblem) -> Self:
        """Get ready for a problem. Settings that do not fit it are refused here, before any run.

        Args:
            problem: the problem whose runs will be asked for.

        Returns:
            This simulator, or a copy that knows the problem.
        """
        return self

    def keeping_in(self, folder: Path, lineage: str) -> Self:
        """Learn where the study's ledger is, for whatever must outlive this process, such as queued jobs.

        Args:
            folder: that of the ledger. It belongs to this study alone, and is the same when it resumes.
            lineage: what was kept under another such name belongs to other settings, and must not be used.

        Returns:
            This simulator, or a copy that knows the folder.
        """
        return self

    def resuming(self) -> Self:
        """Learn that the study's ledger already holds outputs, which an earlier process made.

        Returns:
            This simulator, or a copy that knows it has worked before.
        """
        return self

    def each(self, runs: Runs) -> Iterator[Finished]:
        """Make a batch of runs, and hand over each as soon as it ends.

        Closing the iterator stops whatever is still running.

        Args:
            runs: the inputs and the seed of each.

        Yields:
            One record for each run, in any order.
        """
        given, reasons = self._outputs_and_reasons(runs)
        if isinstance(given, Mapping) and given:
            columns = {
                str(name): one_for_each(one, len(runs), _named(self)).tolist() for name, one in given.items()
            }
            for row in range(len(runs)):
                yield Finished(
                    row=row, output=math.nan, named={name: one[row] for name, one in columns.items()}
                )
            return
        for row, output in enumerate(one_for_each(given, len(runs), _named(self)).tolist()):
            yield Finished(row=row, output=output, errors=(reasons[row],) if row in reasons else ())

    def _outputs_and_reasons(self, runs: Runs) -> tuple[Outputs, Mapping[int, str]]:
        """With the cause of failure for each row where it is known."""
        return self(runs), {}

    def identity(self) -> Mapping[str, Any]:
        """Describe this simulator to a ledger, which refuses to mix the runs of two.

        The ledger follows a subclass's code unless it has a `version`, and its attributes unless it overrides
        this method.

        Returns:
            Plain data that changes if the outputs may, and not with workers or timeouts.
        """
        return {"kind": type(self).__name__}


def checked_version(version: object) -> str | None:
    """A whole number counts as its text. Any other does not, since 1.1 and 1.10 would be one version."""
    if version is None or type(version) is int or (isinstance(version, str) and version.strip()):
        return None if version is None else str(version)
    raise DrstratError(f"simulator.version is {version!r}. Give text, in quotes, such as '1.10'.")


def with_chosen_output(end: Finished, wanted: Sequence[str]) -> Finished:
    """Its `output` is the first of those `wanted`. It has failed if any of them has no value."""
    if not end.named and (not wanted or math.isnan(end.output)):
        return end
    finite = {name: value if math.isfinite(value) else math.nan for name, value in end.named.items()}
    named = with_largest(finite, wanted)
    if not wanted or not set(wanted) <= named.keys():
        raise DrstratError(unfit_outputs(list(end.named), wanted))
    if absent := [name for name in wanted if math.isnan(named[name])]:
        return replace(
            end, output=math.nan, named=named, errors=(*end.errors, f"gave no value for {absent[0]}")
        )
    return replace(end, output=named[wanted[0]], named=named)


def _named(simulator: Simulator) -> str:
    return f"The simulator {type(simulator).__name__}"


def _with_plain_output(end: Finished, who: str) -> Finished:
    output = one_for_each(end.output, 1, who).item()
    if math.isinf(output):
        return replace(end, output=math.nan, errors=(*end.errors, f"gave {output}"))
    return replace(end, output=output)
