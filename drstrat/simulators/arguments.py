"""The names under which a user's simulator gets a run's values."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.input_types import REAL, InputTypes
from drstrat.runs import Runs
from drstrat.simulators.base import ServedProblem


class ArgumentNames:
    """What a simulator can be told about a run of one problem.

    Attributes:
        inputs: the problem's own names.
        aliases: `x` for the only input, if there is just one.
        counters: the whole numbers that come with each run.
        all: every name, once.
    """

    def __init__(self, problem: ServedProblem) -> None:
        self.inputs: tuple[str, ...] = tuple(problem.input_names)
        self.types: InputTypes = getattr(problem, "input_types", ()) or (REAL,) * len(self.inputs)
        self.levels = problem.level_count
        self.counters = ("seed", "run", *(("level", "response") if self.levels else ()))
        self.aliases = {"x": self.inputs[0]} if len(self.inputs) == 1 else {}
        if clash := set(self.inputs) & set(self.counters):
            raise DrstratError(
                f"An input is named {clash.pop()}, which a simulator needs for itself. Rename it."
            )
        self.all = tuple(dict.fromkeys([*self.inputs, *self.aliases, *self.counters]))

    def require_use(self, used: Collection[str], who: str, spelling: str = "{}") -> None:
        """A simulator that ignores these would give a confident answer to another question."""
        needed = [*self.inputs, *self.aliases] or ["seed"]
        if not set(used) & set(needed):
            raise DrstratError(
                f"{who} never uses its inputs, so every run would be of the same case. "
                f"Add {', '.join(map(spelling.format, self.inputs or needed))}."
            )
        if self.levels > 1 and "level" not in used:
            raise DrstratError(
                f"{who} never uses the level, so all {self.levels} levels would be the same. "
                f"Add {spelling.format('level')}."
            )

    def examples(self) -> dict[str, Any]:
        """A value of the right type under each name."""
        run = Runs(
            np.zeros((1, len(self.inputs))),
            np.ones(1, dtype=np.int64),
            dict.fromkeys(self.counters, np.ones(1)),
        )
        return {name: column.tolist()[0] for name, column in self.columns(run).items()}

    def columns(self, runs: Runs) -> dict[str, np.ndarray]:
        """The values of every run, under each name."""
        columns = dict(zip(self.inputs, replace(runs, types=self.types).columns(), strict=True))
        columns |= {alias: columns[name] for alias, name in self.aliases.items()}
        tags = {
            "run": np.arange(1, len(runs) + 1),
            "response": np.zeros(len(runs)),
            **runs.tags,
            "seed": runs.seeds,
        }
        return columns | {name: tags[name].astype(np.int64) for name in self.counters}
