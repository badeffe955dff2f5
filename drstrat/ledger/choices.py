"""The memory that keeps a backend's choices in the ledger."""

from collections.abc import Callable

import numpy as np

from drstrat.errors import DrstratError
from drstrat.ledger.store import Choice, Store
from drstrat.memory import Answer, Memory, using
from drstrat.results.files.codec import encode

BEGAN_IN_FORMAT_1 = "began_in_format_1"  # the name of a fact


class StoredChoices(Memory):
    """Reads the choices of one scope in turn. New ones wait in `unsaved` for the batch that they lead to."""

    def __init__(self, store: Store, scope: str) -> None:
        super().__init__(began_in_format_1=store.fact(BEGAN_IN_FORMAT_1, False))
        self._store = store
        self._scope = scope
        self._place = 0

    @property
    def position(self) -> dict[str, int]:
        """How many choices have been made so far, under the name of the scope."""
        return {self._scope: self._place}

    @property
    def has_more(self) -> bool:
        return self._store.has_choice(self._scope, self._place + 1)

    def settle(self, name: str, work_out: Callable[[], Answer], rng: np.random.Generator | None) -> Answer:
        self._place += 1
        stored = self._store.choice(self._scope, self._place)
        if stored is None:
            return self._work_out(name, work_out, rng)
        stored_name, (answer, random_state) = stored
        if stored_name != name:
            raise DrstratError(
                f"The study in {self._store.folder} cannot go on: the backend now settles {name!r} where it had "
                f"settled {stored_name!r}. Go back to the plug-ins with which it began. Its runs are all kept, "
                "and task=export writes them out."
            )
        if rng is not None:
            _restore(rng, *random_state)
        return answer

    def _work_out(self, name: str, work_out: Callable[[], Answer], rng: np.random.Generator | None) -> Answer:
        # A choice within this one is skipped with it, so it must not take a turn.
        with using(Memory(began_in_format_1=self.began_in_format_1)):
            answer = work_out()
        random_state = None if rng is None else (rng.bit_generator.state, _children(rng))
        self.unsaved.append(Choice(self._scope, self._place, name, encode((answer, random_state))))
        return answer


def _children(rng: np.random.Generator) -> int:
    return getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)


def _restore(rng: np.random.Generator, state: dict, children: int) -> None:
    rng.bit_generator.state = state
    rng.spawn(max(children - _children(rng), 0))  # the count cannot be set
