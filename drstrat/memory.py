"""What a backend has settled, so that a resumed study reads it and does not work it out again.

Another CPU or library rounds differently, and would choose other runs. So a backend passes each choice that
shapes its runs through `settle`. The ledger stores the answer, and gives it back when the study is resumed.
With no ledger, `settle` only calls the function.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

Answer = TypeVar("Answer")
Kind = TypeVar("Kind", bound=type)

STORABLE: dict[str, type] = {}


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """How one stage of a study is run, for a backend that can suit its batches to that."""

    workers: int = 1  # the runs that it is planned to keep under way at once
    is_open_ended: bool = False  # whether it began with a `precision`, and so may end after any batch
    is_former: bool = False  # whether it keeps format 2's batches, which never learn first or overlap
    is_enough: Callable[[Sequence[Any]], bool] | None = None  # says from the estimates so far whether to stop
    is_closed: bool = False  # whether a later stage has begun, so that no batch may be added to this one


class Memory:
    """The choices of one plan or one replication. This one keeps nothing; the ledger's keeps them all."""

    def __init__(self, *, began_in_format_1: bool = False) -> None:
        self.began_in_format_1 = began_in_format_1
        self.interim: Callable[[], Any] | None = None
        self.unsaved: list[Any] = []  # the choices that are not yet in the ledger
        self.conditions: Callable[[], Conditions] = Conditions  # settled only if a backend asks
        self.ahead: Any = None  # the runs that will be asked for next, if they are already chosen

    @property
    def has_more(self) -> bool:
        """Whether the next choice is stored."""
        return False

    def settle(self, name: str, work_out: Callable[[], Answer], rng: np.random.Generator | None) -> Answer:
        return work_out()


_in_use: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextmanager
def using(memory: Memory) -> Iterator[None]:
    token = _in_use.set(memory)
    try:
        yield
    finally:
        _in_use.reset(token)


def settle(name: str, work_out: Callable[[], Answer], rng: np.random.Generator | None = None) -> Answer:
    """Make a choice once in a study's life.

    Choices are matched by their order and their names. `work_out` is skipped on resuming, so everything that
    the estimate needs from it must be in its answer, and nothing later may depend on its side effects.

    Args:
        name: what is chosen, such as "batch". It is stored, so it must stay as it is.
        work_out: makes the choice. It returns numbers, text, arrays, `Runs`, `storable` records, or lists,
            tuples and dicts (with text keys) of those.
        rng: the generator that `work_out` draws from. On resuming it is put where `work_out` left it.

    Returns:
        The stored answer if there is one, and otherwise that of `work_out`.
    """
    memory = _in_use.get()
    return work_out() if memory is None else memory.settle(name, work_out, rng)


def storable(name: str) -> Callable[[Kind], Kind]:
    """Let `settle` store a dataclass. `name` and the fields' names are part of the ledger's format."""

    def register(kind: Kind) -> Kind:
        STORABLE[name] = kind
        return kind

    return register


def began_in_format_1() -> bool:
    """Such a ledger holds no choices. It resumes only if its runs are chosen by the rules that it began with."""
    memory = _in_use.get()
    return memory is not None and memory.began_in_format_1


def conditions() -> Conditions:
    """Those of the stage that is being planned."""
    memory = _in_use.get()
    return Conditions() if memory is None else memory.conditions()


def has_stored_choices() -> bool:
    """Whether an earlier process had come further, so that the next `settle` reads its answer back."""
    memory = _in_use.get()
    return memory is not None and memory.has_more


def offer_ahead(runs: Any) -> None:
    """Name the batch that follows the one about to be yielded, whatever its outputs. Idle workers may begin it."""
    if (memory := _in_use.get()) is not None:
        memory.ahead = runs


def offer_interim(outcome: Callable[[], Any]) -> None:
    """Say what the batches so far estimate, for a study that is stopped during the next and never resumed.

    `outcome` gives an `Outcome`. It is called, if at all, when the next batch has been yielded.
    """
    if (memory := _in_use.get()) is not None:
        memory.interim = outcome
