"""New starts for the search over a convex set, bred from its best maxima.

A maximum is the center with mass piled on a few points. A child takes one parent's piles, and may resize
them, move or drop one, take on a second parent's, concentrate them, and add new ones. The chances below
bear only on how soon the search finds the maximum, which experiments/inner_solvers/reliability.py measures.
"""

import numpy as np

from inner_solvers.arrays import TINY, Array, IntArray, first_of_each
from inner_solvers.form import VarianceForm

PARENT_SPREAD = 3.0  # the mean rank of a first parent
PARTNER_SPREAD = 12.0  # and of a second, which should differ from it
RESIZE_DEVIATION = 0.4  # of the logarithm of a pile's new size over its old
PARTNER_SIZES = (0.3, 1.2)  # the range of the factor on a second parent's piles
NEW_PILE_SIZES = (0.1, 1.0)  # the range of a new pile, as a share of what fits on its point
FRESH_ONE_IN = 8  # of the children, which owe nothing to the maxima so far

# The chance that a child ...
CHAMPION_CHANCE = 0.6  # has as its parent the best maximum with some main pile
RESIZE_CHANCE = 0.5  # has its piles resized
LIFT_CHANCE = 0.5  # has one pile lifted
LAND_CHANCE = 0.5  # has that pile put down nearby, and not dropped
PARTNER_CHANCE = 0.3  # has a second parent
CONCENTRATE_CHANCE = 0.15  # has its small piles shrunk
NEW_PILE_CHANCES = (0.5, 0.15)  # has a first and a second new pile


class Breeder:
    """Breeds `count` children at once. Without a `support`, points are near if their indices are."""

    def __init__(self, center: Array, support: Array | None, count: int, rng: np.random.Generator) -> None:
        self._center = center
        self._support = np.arange(len(center))[:, None] if support is None else support
        self._count = count
        self._shape = (count, len(center))
        self._rng = rng

    def breed(self, form: VarianceForm, maxima: Array, gains: Array, reach: Array) -> Array:
        """Directions to climb from. `gains` weighs the points as new piles, and `reach` caps their mass."""
        known_piles = np.maximum(maxima - self._center, 0.0)
        # Variants of the best would crowd out the rest, so the best with each main pile breeds as well.
        main_piles = (form.diagonal * known_piles**2).argmax(axis=1)
        champions = np.sort(first_of_each(main_piles))

        piles = self._draw_parents(known_piles, champions, PARENT_SPREAD)
        self._resize(piles)
        self._move_one(piles)
        partners = self._draw_parents(known_piles, champions, PARTNER_SPREAD)
        partners *= self._draw_sizes(PARTNER_CHANCE, PARTNER_SIZES)[:, None]
        piles = np.maximum(piles, partners)
        self._concentrate(piles)
        room = reach - self._center
        for chance in NEW_PILE_CHANCES:
            sites = self._pick(gains)
            piles[np.arange(self._count), sites] += self._draw_sizes(chance, NEW_PILE_SIZES) * room[sites]

        directions = form.gradient(self._center + piles)
        fresh = self._count // FRESH_ONE_IN
        directions[:fresh] = self._rng.standard_normal((fresh, len(self._center))) * np.sqrt(form.diagonal)
        return directions

    def _draw_parents(self, piles: Array, champions: IntArray, spread: float) -> Array:
        ranks = self._rng.exponential(spread, self._count).astype(int)
        is_champion = self._rng.random(self._count) < CHAMPION_CHANCE
        return piles[np.where(is_champion, champions[ranks % len(champions)], ranks % len(piles))]

    def _resize(self, piles: Array) -> None:
        deviations = RESIZE_DEVIATION * self._toss(RESIZE_CHANCE)[:, None]
        piles *= np.exp(deviations * self._rng.standard_normal(self._shape))

    def _move_one(self, piles: Array) -> None:
        rows = np.arange(self._count)
        sources = self._pick(np.sqrt(piles))
        lifted = piles[rows, sources] * self._toss(LIFT_CHANCE)
        piles[rows, sources] -= lifted
        targets = self._pick_near(sources)
        piles[rows, targets] += lifted * self._toss(LAND_CHANCE)

    def _concentrate(self, piles: Array) -> None:
        """This frees the allowance that the small piles hold."""
        shares = piles / np.maximum(piles.max(axis=1, keepdims=True), TINY)
        piles *= shares ** self._toss(CONCENTRATE_CHANCE)[:, None]

    def _toss(self, chance: float) -> Array:
        """For each child, 1 with this chance and otherwise 0."""
        return (self._rng.random(self._count) < chance).astype(float)

    def _draw_sizes(self, chance: float, sizes: tuple[float, float]) -> Array:
        """For each child, a number in the range `sizes` with this chance and otherwise 0."""
        return self._toss(chance) * self._rng.uniform(*sizes, self._count)

    def _pick(self, weights: Array) -> IntArray:
        """For each child, a point drawn in proportion to `weights`."""
        return np.argmax(weights / self._rng.exponential(size=self._shape), axis=1)

    def _pick_near(self, sites: IntArray) -> IntArray:
        """For each site, one of the few points nearest to it."""
        support = self._support
        points, dimensions = support.shape
        offsets = (support[sites, None] - support) / np.maximum(np.ptp(support, axis=0), TINY)
        nearest_first = np.argsort((offsets**2).sum(axis=2), axis=1, kind="stable")
        neighbours = 2 + 4 * dimensions  # on a grid, two steps each way along each axis, and two more
        ranks = np.minimum(self._rng.integers(1, neighbours + 1, len(sites)), points - 1)
        return nearest_first[np.arange(len(sites)), ranks]
