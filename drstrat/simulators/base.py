"""What every simulator offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

from drstrat.runs import Runs
from inner_solvers.arrays import Array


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
    """

    row: int
    output: float
    errors: Sequence[str] = ()
    seconds: float = 0.0


class Simulator(ABC):
    """Turns runs into outputs. A subclass needs only `__call__`.

    Attributes:
        stand_in: set if it only imitates a real simulator. This sentence is printed with every result.
        external: whether its runs are dear, so that they always go into a ledger on disk.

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

    @abstractmethod
    def __call__(self, runs: Runs) -> Array:
        """Make a batch of runs.

        Args:
            runs: the inputs and the seed of each.

        Returns:
            The output Y of each run, of shape (runs,). NaN marks a run that failed.
        """

    def serving(self, problem: ServedProblem) -> Self:
        """Get ready for a problem. Settings that do not fit it are refused here, before any run.

        Args:
            problem: the problem whose runs will be asked for.

        Returns:
            This simulator, or a copy that knows the problem.
        """
        return self

    def keeping_in(self, folder: Path) -> Self:
        """Learn where the study's ledger is, for whatever must outlive this process, such as queued jobs.

        Args:
            folder: that of the ledger. It belongs to this study alone, and is the same when it resumes.

        Returns:
            This simulator, or a copy that knows the folder.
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
        for row, output in enumerate(self(runs).tolist()):
            yield Finished(row=row, output=output)

    def identity(self) -> Mapping[str, Any]:
        """Describe this simulator to a ledger, which refuses to mix the runs of two.

        Returns:
            Plain data that changes if the outputs may, and not with workers or timeouts.
        """
        return {"kind": type(self).__name__}
