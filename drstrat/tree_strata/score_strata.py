"""Strata that are slices of a large pool of inputs, sorted by the output that a metamodel predicts."""

from dataclasses import dataclass

import numpy as np

from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import PoolCells
from drstrat.problems.laws.kinds import Observed
from drstrat.sampling.batches import allocated
from drstrat.sampling.modelled import BLOCKS, ModelledBackend, Pool, Strata, defended
from inner_solvers.arrays import Array, IntArray


class ScoreStrata(ModelledBackend):
    """Two runs in each slice, with slices so cut that two runs is Neyman's share."""

    name = "score_strata"
    pool_per_run, pool_events = 32, 400

    def stratify(
        self, law: InputLaw, pool: Pool, runs: int, is_event: bool, rng: np.random.Generator
    ) -> Strata:
        slices, size = runs // 2, len(pool.order)
        needs = pool.deviations if is_event else _with_slope(pool, slices)
        density = defended(needs, self.defensive)
        starts = np.unique(np.searchsorted(density.cumsum(), np.arange(slices) * size / slices))
        sizes = np.diff(starts, append=size)
        # The pool's error is common to all batches, so `pool_errors` reports it in place of the cells.
        cells = PoolCells(pool.inputs, np.split(pool.order, starts[1:]), exact=True)
        shares = np.add.reduceat(density, starts) / sizes
        return _Slices(
            cells=cells,
            counts=allocated(cells.probabilities, shares, runs, defensive=0.0, least=2),
            deviations=np.add.reduceat(pool.deviations, starts) / sizes,
            sizes=sizes,
            blocks=None if isinstance(law, Observed) else pool.order // (size // BLOCKS),
        )


@dataclass(frozen=True, kw_only=True)
class _Slices(Strata):
    sizes: IntArray
    blocks: IntArray | None  # of each row in sorted order; None if the pool is the whole law

    def pool_errors(self, means: Array) -> Array:
        if self.blocks is None:
            return super().pool_errors(means)
        centered = np.repeat(means - self.cells.probabilities @ means, self.sizes)
        return np.bincount(self.blocks, centered) * BLOCKS / len(centered)


def _with_slope(pool: Pool, slices: int) -> Array:
    """The deviation of Y within a slice, where the mean's own rise adds to the noise.

    A slice of probability w across a slope b adds w b / √12. With w = c / need, that term alone gives
    need = √(c b / √12), the rule of Dalenius and Hodges. The constant c = mean(need) / slices is iterated.
    """
    root_slope = np.sqrt(np.abs(np.gradient(pool.means)) * len(pool.means) / np.sqrt(12))
    noise, rise = pool.deviations.mean(), root_slope.mean()
    c = (noise + rise**2) / slices
    for _ in range(8):
        c = np.hypot(noise, np.sqrt(c) * rise) / slices
    return np.sqrt(pool.deviations**2 + c * root_slope**2)
