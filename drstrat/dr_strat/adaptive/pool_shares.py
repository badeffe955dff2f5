"""The min-max over the inputs of a pool, for input models that are weights on it.

Runs that are drawn with the chances r give a law q the variance Σ q² σ² / r. Among finitely many laws with scales s,
the largest variance over its scale is least for r ∝ σ √(Σ λ q² / s), with the λ that make that largest. Each model's
set supplies its worst laws as cuts.

The root is the laws' envelope. Under `absolute`, the runs that trust only the forecast's ranking follow it too, or an
adversary would find the inputs whose σ the forecast understates. Otherwise they serve every model alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.dr_strat.adaptive.doubts import Doubt, WorstLaw
from drstrat.dr_strat.adaptive.shares import Tilt
from drstrat.problems.models.population import Population
from drstrat.problems.spaces.pool import Pool
from inner_solvers.arrays import TINY, Array

STEPS = 30  # of the multiplicative search for λ, after each round of cuts
ROUNDS = 4  # of cuts, at most
TRUST = 0.8  # the power of σ that is planned for against a set, under `absolute`; see docs/evidence/farm.md
MOST_SEARCHED = 16  # sets in each round but the first: those whose models are worst off


@dataclass(frozen=True, kw_only=True, eq=False)
class PoolMinMax:
    population: Population
    doubts: Sequence[Doubt]  # one for each model, or none to trust them as they are
    balance: str
    defensive: float
    gap: float

    def tilt(
        self, pool: Pool, within: Array, plain: Array, deviations: Array, rng: np.random.Generator
    ) -> Tilt:
        """`within` is the density that would serve the pool's own law, and `plain` that of the defensive runs."""
        nominal = self.population.nominal_masses(pool)
        trust = TRUST if self.doubts and self.balance == "absolute" else 1.0
        tempering = np.divide(plain, within, out=np.zeros(len(pool)), where=within > 0) ** (1 - trust)
        aimed = within * tempering
        game = _Game(
            pool.shares, aimed, self.defensive * plain, 1 - self.defensive, deviations ** (2 * trust)
        )
        adversaries = [each.adversary(pool) for each in self.doubts]
        parts = []
        if self.balance != "regret":
            parts.append(self._solve(game, nominal, adversaries, np.ones(len(nominal)), rng)[0])
        if self.balance != "absolute":  # a blend's other half already guards against the sets
            guarded = adversaries if self.balance == "regret" else []
            alone = [
                self._solve(game, own[None], guarded[place : place + 1], np.ones(1), rng)[1]
                for place, own in enumerate(nominal)
            ]
            parts.append(self._solve(game, nominal, guarded, np.array(alone), rng)[0])
        factors = np.linalg.norm(parts, axis=0)
        envelope = pool.shares * factors / (pool.shares @ factors or 1.0)
        return Tilt(factors * tempering, envelope[None] if self.balance == "absolute" else None, [])

    def _solve(
        self,
        game: "_Game",
        nominal: Array,
        adversaries: Sequence[WorstLaw],
        scales: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, float]:
        """The factors √(Σ λ q² / s) / u, and the largest variance over its scale."""
        scales = np.maximum(scales, TINY)
        cuts, owners = game.squares(nominal) / scales[:, None], np.arange(len(nominal))
        weights, factors, values = game.solve(cuts, np.ones(len(cuts)))
        for number in range(ROUNDS if adversaries else 0):
            worst_off = np.array([values[owners == each].max() for each in range(len(nominal))])
            searched = np.argsort(-worst_off)[: MOST_SEARCHED if number else None]
            variances = game.variances(factors)
            laws = np.array([adversaries[each](variances, rng) for each in searched])
            found = laws**2 @ variances / scales[searched]
            is_new = found > (1 + self.gap) * worst_off[searched]
            if found.max() <= (1 + self.gap) * values.max():
                break
            cuts = np.vstack([cuts, game.squares(laws[is_new]) / scales[searched[is_new], None]])
            owners = np.r_[owners, searched[is_new]]
            weights, factors, values = game.solve(cuts, np.r_[weights, np.full(is_new.sum(), 1 / len(cuts))])
        return factors, float(values.max())


@dataclass(frozen=True, eq=False)
class _Game:
    """The runs follow r = defended + aimed · within · factors, where within · factors sums to 1."""

    shares: Array  # u, the pool's own law
    within: Array
    defended: Array
    aimed: float
    squared_deviations: Array

    def squares(self, laws: Array) -> Array:
        """(q / u)²."""
        return np.divide(laws, self.shares, out=np.zeros(laws.shape), where=self.shares > 0) ** 2

    def variances(self, factors: Array) -> Array:
        """σ² / r."""
        density = self.defended + self.aimed * self.within * factors
        return np.divide(self.squared_deviations, density, out=np.zeros(len(density)), where=density > 0)

    def solve(self, cuts: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Find the weights λ on the cuts under which the largest variance is least, starting from `weights`.

        Each step gives more weight to each cut whose variance is above the mean. It returns λ, the factor by which each
        input's density is multiplied, and each cut's variance.
        """
        for _ in range(STEPS if len(cuts) > 1 else 1):
            weights = weights / weights.sum()
            factors = np.sqrt(weights @ cuts)
            factors /= self.within @ factors or 1.0
            values = cuts @ (self.shares**2 * self.variances(factors))
            if values.any():
                weights = weights * values / (weights @ values or 1.0) + TINY
        return weights, factors, values
