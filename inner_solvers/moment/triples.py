"""The exact worst case over a one-dimensional moment set, by branch and bound.

An extreme point of the set has at most three support points a < b < c. Given (m, s) = (E z, E z²), each
mass is the mean of a Lagrange polynomial, such as p_a = (s − (b + c) m + b c) / ((a − b)(a − c)). The
moments lie in a region R, inside a polygon. On one triple, V is largest over the polygon at one of its
vertices, or where a mass is 0. So a triple can beat the best value known only at a vertex, which the search
rules out by halving three ranges of points, or through one of its pairs, which are all tried. The triples
that are left are solved over R in closed form.
"""

import copy
import functools
import itertools
import time

import numpy as np

from inner_solvers.arrays import Array, IntArray, best_of_cells, first_of_each, row_blocks
from inner_solvers.form import VarianceForm
from inner_solvers.moment.region import OTHERS, SLACK, Region, solve_triples

MOST_NODES = 400_000  # kept at one depth; more only where nearly all triples tie
BLOCK = 2_000  # nodes at a time, so that their arrays stay in cache
MOST_KEPT = 64  # returned as cuts
HEAVY_ONE_IN = 10  # a point is heavy if it adds one part in this many of what the heaviest adds to V
COARSE_POINTS = 200  # of the coarse search, which takes little time on so few
MOST_REFINED = 24  # of its answers
COARSE_SHORTFALL = 0.98  # a coarse answer this near the best known may yet beat it
LEAST_RISE = 1e-10  # a smaller share above the best known is round-off
POLYGON_MARGIN = 1e-8  # widens the polygon, so that round-off rules out no pair
SPREAD_MARGIN = 1e-9  # widens a variance of z likewise
LEAST_GAP = 1e-50  # stands for the gap between two ranges that touch
LEAST_SLOPE = 1e-100  # stands for the slope of a chord that is parallel to a side
_HALVES = np.array(list(itertools.product((0, 1), repeat=3)))


class TripleSearch:
    """For distinct points `z`, whose moments must lie in `region`. Points are numbered by their rank in z."""

    def __init__(self, z: Array, region: Region) -> None:
        self._order = np.argsort(z)
        self._points = len(z)
        self._z = z[self._order]
        self._region = region

    def leads(self, form: VarianceForm, known: Array, merits: Array) -> Array:
        """Members near the maximum, at a cost that hardly grows with the support. `known` is the best so far.

        The search is run on the point of most merit in each of a few cells, and then again on all the points
        around each of its best answers. This finds the maxima with two heavy points, which an ascent misses.
        """
        edges, sites = best_of_cells(merits[self._order], COARSE_POINTS)
        ends = [0, self._points - 1]
        known_triple = np.flatnonzero(known[self._order])[:3]
        sites = np.union1d(sites, [*ends, *known_triple])
        found = [known[None], self._among(sites, form, COARSE_SHORTFALL * float(form.value(known)))]
        width = min(edges[1], COARSE_POINTS // 6)  # on both sides of three points
        for pmf in found[1][:MOST_REFINED]:
            around = np.flatnonzero(pmf[self._order])[:, None] + np.arange(-width, width + 1)
            around = np.union1d(np.clip(around, 0, self._points - 1), ends)
            best = float(form.value(np.vstack(found)).max())
            found.append(self._among(around, form, best))
        return np.vstack(found)

    def _among(self, ranks: IntArray, form: VarianceForm, known: float) -> Array:
        """`better_than`, with mass on these few points alone."""
        part = copy.copy(self)
        part._order = self._order[ranks]
        part._z = self._z[ranks]
        found = part.better_than(form, known, len(ranks) ** 3)
        assert found is not None
        return found

    def better_than(
        self, form: VarianceForm, known: float, most_nodes: int = MOST_NODES, deadline: float = np.inf
    ) -> Array | None:
        """Members among which is the maximum, if that is above `known`.

        None if too many triples tie, or if `time.monotonic()` passes `deadline`.
        """
        mixed_signs = form.mean.min() < 0 < form.mean.max()
        # V ≤ Σ D_i p_i², because the terms −2 h_i h_j p_i p_j are negative unless the signs differ.
        heights = form.square_weights / form.allocation[form.strata] if mixed_signs else form.diagonal
        heights = heights[self._order]
        level = known * (1 + LEAST_RISE)
        triples = self._branch(heights, level, most_nodes, deadline)
        if triples is None:
            return None
        pairs = self._find_strong_pairs(form, level)
        if len(pairs) * len(self._z) > most_nodes:
            return None
        work = self._plan_blocks(self._add_triples_through(pairs, triples))
        solved = []
        for block, with_pairs in work:
            if time.monotonic() >= deadline:
                return None
            solved.append(solve_triples(form, self._region, self._order[block], self._z[block], with_pairs))
        values, masses = map(np.concatenate, zip(*solved, strict=True))
        triples = np.vstack([block for block, _ in work])
        return self._keep_best(triples, values, masses, heights)

    def _branch(self, heights: Array, level: float, most_nodes: int, deadline: float) -> IntArray | None:
        """The triples that may exceed `level` at a vertex. A node is three ranges of 2^depth points."""
        nodes = np.zeros((1, 3), dtype=np.int64)
        for depth in reversed(range((len(self._z) - 1).bit_length())):
            starts = np.arange(0, len(self._z), 2**depth)
            nodes = (2 * nodes[:, None] + _HALVES).reshape(-1, 3)
            least_step = 1 if depth == 0 else 0  # ranges may coincide, but points may not
            ordered = (np.diff(nodes, axis=1) >= least_step).all(axis=1)
            nodes = nodes[ordered & (nodes[:, 2] < len(starts))]
            ranges = (
                self._z[starts],
                np.maximum.reduceat(self._z, starts),
                np.maximum.reduceat(heights, starts),
            )
            bounds = []
            for block in _split(nodes):
                if time.monotonic() >= deadline:
                    return None
                bounds.append(self._bound(*(each.take(block.T) for each in ranges)))
            nodes = nodes[np.concatenate(bounds) > level]
            if len(nodes) > most_nodes:
                return None
        return nodes

    def _add_triples_through(self, pairs: IntArray, triples: IntArray) -> IntArray:
        """`triples` and every triple that holds one of `pairs`, once each."""
        points = len(self._z)
        thirds = np.tile(np.arange(points), len(pairs))
        more = np.column_stack([np.repeat(pairs, points, axis=0), thirds])
        more.sort(axis=1)
        is_triple = (np.diff(more, axis=1) > 0).all(axis=1)
        triples = np.vstack([triples, more[is_triple]])
        return triples[first_of_each(triples @ points ** np.arange(3))]

    def _plan_blocks(self, triples: IntArray) -> list[tuple[IntArray, bool]]:
        """Blocks of triples, and whether each tries its pairs. Of the many that share a pair, one is enough."""
        pair_codes = np.column_stack([triples[:, i] * len(self._z) + triples[:, j] for i, j in OTHERS])
        tries_pairs = np.zeros(len(triples), dtype=bool)
        tries_pairs[first_of_each(pair_codes) // len(OTHERS)] = True
        return [(block, flag) for flag in (True, False) for block in _split(triples[tries_pairs == flag])]

    def _keep_best(self, triples: IntArray, values: Array, masses: Array, heights: Array) -> Array:
        """The pmfs of the best triples that have a member, largest first."""
        kept = np.argsort(-values, kind="stable")[: np.count_nonzero(values >= 0)]
        # Triples that differ only in their light points make nearly the same cut, so one stands for all.
        shares = heights[triples[kept]] * masses[kept] ** 2
        is_heavy = shares >= shares.max(axis=1, keepdims=True) / HEAVY_ONE_IN
        heavy = np.sort(np.where(is_heavy, triples[kept] + 1, 0), axis=1)
        firsts = first_of_each(heavy @ (len(self._z) + 1) ** np.arange(3))
        kept = kept[np.sort(firsts)[:MOST_KEPT]]
        pmfs = np.zeros((len(kept), self._points))
        np.put_along_axis(pmfs, self._order[triples[kept]], np.maximum(masses[kept], 0.0), axis=1)
        return pmfs / pmfs.sum(axis=1, keepdims=True)

    def _find_strong_pairs(self, form: VarianceForm, level: float) -> IntArray:
        """The pairs a < b on which V exceeds `level` somewhere in the polygon: (count, 2)."""
        z = self._z
        strata = form.strata[self._order]
        diagonal = form.diagonal[self._order]
        mean = (form.mean / np.sqrt(form.allocation[form.strata]))[self._order]
        widest = self._region.widest + POLYGON_MARGIN
        lefts, rights = np.flatnonzero(z <= widest), np.flatnonzero(z >= -widest)
        found = [np.empty((0, 2), dtype=np.int64)]
        for rows in row_blocks(len(lefts), len(rights) + 1):
            i, j = np.nonzero(lefts[rows, None] < rights)
            i, j = lefts[rows][i], rights[j]
            means = self._clip_chords(z[i], z[j])
            inside = means[0] <= means[1]
            i, j = i[inside], j[inside]
            q = (means[:, inside] - z[i]) / (z[j] - z[i])  # the mass on b, at either end
            cross = 2 * mean[i] * mean[j] * (strata[i] == strata[j])
            values = diagonal[i] * (1 - q) ** 2 + diagonal[j] * q**2 - cross * q * (1 - q)
            found.append(np.column_stack([i, j])[values.max(axis=0) > level])
        return np.vstack(found)

    def _clip_chords(self, a: Array, b: Array) -> Array:
        """The least and the most m at which the chord s = (a + b) m − a b is in the polygon: (2, pairs)."""
        widest = self._region.widest + POLYGON_MARGIN
        least, most = np.maximum(a, -widest), np.minimum(b, widest)
        for per_m, per_s, limit in self._region.sides:
            slope = per_m + per_s * (a + b)
            edge = (limit + POLYGON_MARGIN + per_s * a * b) / np.where(slope == 0, LEAST_SLOPE, slope)
            least = np.where(slope < 0, np.maximum(least, edge), least)
            most = np.where(slope < 0, most, np.minimum(most, edge))
        return np.array([least, most])

    def _bound(self, lows: Array, highs: Array, heights: Array) -> Array:
        """A bound on each node's V at the vertices, or −1 if it reaches none. The arguments are (3, nodes)."""
        m, s = np.array(self._region.vertices).T[:, :, None]
        spread = s - m**2
        below, above = lows[:, None] - m, highs[:, None] - m  # (slot, vertex, node)
        # By Cantelli's inequality, no point holds more than this.
        variance = np.abs(spread) + SPREAD_MARGIN
        distance = np.maximum(below, np.minimum(above, 0.0))
        masses = variance / (variance + distance**2)
        # Nor more than its Lagrange polynomial allows. The middle point's has a negative denominator.
        for slot, (i, j) in enumerate(OTHERS):
            sign, extreme = (-1, np.minimum) if slot == 1 else (1, np.maximum)
            products = [b * c for b in (below[i], above[i]) for c in (below[j], above[j])]
            numerator = sign * (spread + functools.reduce(extreme, products)) + SLACK
            gaps = [np.maximum(lows[max(slot, k)] - highs[min(slot, k)], LEAST_GAP) for k in (i, j)]
            np.minimum(masses[slot], numerator / (gaps[0] * gaps[1]), out=masses[slot])
        reached = masses.min(axis=0) >= 0
        masses *= reached
        jointly = (heights[:, None] * masses**2).sum(axis=0).max(axis=0)
        # With each mass capped, D p² ≤ (D cap) p. For any price λ ≥ 0 on the total, that sums to at most
        # λ + Σ cap · max(D cap − λ, 0).
        caps = masses.max(axis=1)
        slopes = heights * caps
        prices = np.vstack([slopes, np.zeros_like(slopes[0])])
        surplus = (caps * np.maximum(slopes - prices[:, None], 0)).sum(axis=1)
        apart = (prices + surplus).min(axis=0)
        return np.where(reached.any(axis=0), np.minimum(jointly, apart), -1.0)


def _split(nodes: IntArray) -> list[IntArray]:
    return np.array_split(nodes, 1 + len(nodes) // BLOCK)
