"""The density of one batch: scores within the cells, the min-max across them, and a defensive share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.densities import Density, OptimalDensity, checked_scores
from drstrat.dr_strat.adaptive.learning import fallback_note
from drstrat.dr_strat.adaptive.pool_shares import PoolMinMax
from drstrat.dr_strat.adaptive.shares import MinMax
from drstrat.helpers.plugins import name_of
from drstrat.problems.spaces.pool import Pool
from drstrat.regression.base import Posterior
from inner_solvers.arrays import Array, IntArray

ENVELOPE_SHARE = 2 / 3  # of the defensive runs; see docs/evidence/farm.md
ROUNDS = 40  # of the multiplicative search for the quantities' weights


@dataclass(frozen=True, kw_only=True, eq=False)
class Aiming:
    """Each density here has an entry for each input of the pool, and sums to 1. Only `is_open` inputs can be run."""

    density: Density
    min_max: MinMax | PoolMinMax
    plain_shares: Array  # of the cells, for a g that varies alike in all; above 0 everywhere
    defensive: float

    def after(self, cells: IntArray) -> "Aiming":
        """For a study that has made runs in these cells."""
        if not isinstance(self.min_max, MinMax):
            return self
        cell_runs = np.bincount(cells, minlength=len(self.plain_shares))
        return replace(self, min_max=replace(self.min_max, cell_runs=cell_runs))

    def best_density(
        self, pool: Pool, posterior: Posterior, is_open: Array, notes: list[str], rng: np.random.Generator
    ) -> tuple[Array, Array | None]:
        """The density that serves one quantity best if its forecast is right.

        If the min-max serves only the worst laws, their masses on the pool come second, and otherwise None.
        """
        within = _within_cells(pool, is_open)  # with nothing to go by, follow the pool, which may be widened
        if _varies_in_a_cell(pool, posterior):
            scored = _within_cells(pool, is_open * pool.shares * self._scores(posterior, notes))
            within = np.where(np.bincount(pool.cells, scored)[pool.cells] > 0, scored, within)
        deviations = posterior.deviation / (posterior.deviation.max() or 1.0)
        tilt = self.min_max.tilt(pool, within, _within_cells(pool, is_open * pool.shares), deviations, rng)
        notes += tilt.notes
        return _normalized(tilt.factors * within), tilt.laws

    def defend(
        self, pool: Pool, densities: Sequence[Array], is_open: Array, envelopes: Sequence[Array] = ()
    ) -> Array:
        """δ · the plain design + (1 − δ) · what serves all the quantities.

        So no input is drawn less than δ times as often as in the plain design, whatever the forecasts and the pool.
        If the min-max serves only some laws, the plain design mostly follows their `envelopes`.
        """
        plain = self.plain_shares[pool.cells] * _within_cells(pool, is_open * pool.shares)
        if envelopes:
            plain = (1 - ENVELOPE_SHARE) * plain + ENVELOPE_SHARE * _normalized(
                is_open * np.sum(envelopes, axis=0)
            )
        aimed = is_open * serve_all(np.array(densities), self.defensive)
        return self.defensive * _normalized(plain) + (1 - self.defensive) * _normalized(aimed)

    def _scores(self, posterior: Posterior, notes: list[str]) -> Array:
        name = f"The density {name_of(self.density)}"
        own_copy = replace(posterior, mean=posterior.mean.copy(), deviation=posterior.deviation.copy())
        try:
            scores, was_mended = checked_scores(self.density, own_copy)
        except Exception as error:
            notes.append(fallback_note(name, error, "the optimal density"))
            return checked_scores(OptimalDensity(), posterior)[0]
        if was_mended:
            notes.append(
                f"{name} gave NaN, infinity or a number below 0. Those inputs got only defensive runs."
            )
        return scores


def serve_all(densities: Array, even_share: float) -> Array:
    """The density under which the quantity that loses most, against its own density r_k, loses least.

    Under r, a quantity's variance is Σ r_k² / r times that under r_k. For weights λ on the quantities, the best r is
    in proportion to √(Σ λ_k r_k²), and the min-max takes the λ that make it worst. A forecast of which quantity is
    worst off can be wrong, so `even_share` of the weight goes to all alike.
    """
    squares = densities**2
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(ROUNDS * (len(densities) > 1)):
        pooled = np.sqrt(weights @ squares)
        weights = _normalized(
            weights * (squares @ np.divide(1, pooled, out=np.zeros(len(pooled)), where=pooled > 0))
        )
    return _normalized(np.sqrt(((1 - even_share) * weights + even_share / len(weights)) @ squares))


def _normalized(masses: Array) -> Array:
    return masses / (masses.sum() or 1.0)


def _within_cells(pool: Pool, masses: Array) -> Array:
    """`masses`, scaled to sum to 1 in each cell that has any."""
    totals = np.bincount(pool.cells, masses)[pool.cells]
    return np.divide(masses, totals, out=np.zeros(len(pool)), where=totals > 0)


def _varies_in_a_cell(pool: Pool, posterior: Posterior) -> bool:
    """Whether the forecast tells any two inputs of one cell apart. Before the first fit it does not."""
    pairs = np.column_stack([posterior.mean, posterior.deviation])
    one_of_each = np.empty((pool.cells.max() + 1, 2))
    one_of_each[pool.cells] = pairs
    return bool(np.any(pairs != one_of_each[pool.cells]))
