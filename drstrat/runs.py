"""A batch of simulator runs: what a backend asks for and a simulator receives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drstrat.helpers.input_types import REAL, InputTypes
from inner_solvers.arrays import Array, IntArray

MOST_SEED = 2**31 - 1  # many simulators hold their seed in a signed 32-bit integer
MOST_RUNS = 10_000_000


@dataclass(frozen=True, eq=False)
class Runs:
    """A batch of runs, with one row for each. A simulator's output must depend on nothing but its row.

    Args:
        inputs: (runs, inputs), in the order of the problem's `input_names`.
        seeds: (runs,), for the simulator's own randomness.
        tags: more columns, such as the stratum or the level.
        types: of the inputs, if any is an integer or a category. A study sets them, so a backend need not.
    """

    inputs: Array
    seeds: IntArray
    tags: Mapping[str, np.ndarray] = field(default_factory=dict)
    types: InputTypes = ()

    def __len__(self) -> int:
        return len(self.seeds)

    def columns(self) -> list[np.ndarray]:
        """Give the inputs their own types. In `inputs`, a category stands as its number, from 0.

        Returns:
            For each input, its value in every run: floats, integers or labels.
        """
        types = self.types or [REAL] * self.inputs.shape[1]
        return [kind.values(column) for kind, column in zip(types, self.inputs.T, strict=True)]

    def take(self, rows: IntArray | slice) -> "Runs":
        """Select some of the runs.

        Args:
            rows: their places in the batch.

        Returns:
            Those runs, with their tags.
        """
        tags = {name: tag[rows] for name, tag in self.tags.items()}
        return Runs(self.inputs[rows], self.seeds[rows], tags, self.types)

    def numbered(self, first: int) -> "Runs":
        """Give each run its number in the study.

        Args:
            first: the number of the first.

        Returns:
            The same runs, with the tag `run`.
        """
        return replace(self, tags={**self.tags, "run": first + np.arange(len(self))})

    @staticmethod
    def joined(batches: Sequence["Runs"]) -> "Runs":
        """Put batches end to end.

        Args:
            batches: at least one, all with the same tags.

        Returns:
            One batch that holds all their runs.
        """
        return Runs(
            np.concatenate([batch.inputs for batch in batches]),
            np.concatenate([batch.seeds for batch in batches]),
            {name: np.concatenate([batch.tags[name] for batch in batches]) for name in batches[0].tags},
            batches[0].types,
        )


def draw_seeds(rng: np.random.Generator, count: int) -> IntArray:
    """Draw a seed for each run of a batch.

    Args:
        rng: the replication's generator.
        count: the number of runs.

    Returns:
        Distinct positive seeds that fit a signed 32-bit integer.
    """
    return 1 + rng.choice(MOST_SEED, count, replace=False)
