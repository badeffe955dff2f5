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

from inner_solvers.arrays import Array, BoolArray, IntArray, best_of_cells, row_blocks
from inner_solvers.form import VarianceForm

MOST_NODES = 400_000  # kept at one depth; more only where nearly all triples tie
BLOCK = 2_000
MOST_KEPT = 64
COARSE_POINTS, MOST_REFINED = 200, 24
COARSE_SHORTFALL = 0.98  # a coarse answer this near the best known may yet beat it
SLACK = 1e-10  # round-off allowed in a mass or a moment
_HALVES = np.array(list(itertools.product((0, 1), repeat=3)))
_OTHERS = ((1, 2), (0, 2), (0, 1))


class TripleSearch:
    """For distinct points `z`, and (m, s) in R = {|m| ≤ √mean_radius, low + 2m² ≤ s ≤ high}."""

    def __init__(self, z: Array, mean_radius: float, low: float, high: float) -> None:
        self._order, self._points = np.argsort(z), len(z)
        self._z = z[self._order]
        self._low, self._high = low, high
        self._widest = w = float(np.sqrt(min(mean_radius, (high - low) / 2)))
        self._corners = [(m, s) for m in (-w, w) for s in (low + 2 * w**2, high)]
        self._polygon = [
            *self._corners,
            (-w / 2, low),
            (w / 2, low),
        ]  # holds R: the arc's tangents meet there

    def leads(self, form: VarianceForm, known: Array, merits: Array) -> Array:
        """Members near the maximum, at a cost that hardly grows with the support. `known` is the best so far.

        The search is run on the point of most merit in each of a few cells, and then again on all the points
        around each of its best answers. This finds the maxima with two heavy points, which an ascent misses.
        """
        edges, sites = best_of_cells(merits[self._order], COARSE_POINTS)
        sites = np.union1d(sites, [0, self._points - 1, *np.flatnonzero(known[self._order])[:3]])
        found = [known[None], self._among(sites, form, COARSE_SHORTFALL * float(form.value(known)))]
        width = min(edges[1], COARSE_POINTS // 6)
        for pmf in found[1][:MOST_REFINED]:
            around = np.flatnonzero(pmf[self._order])[:, None] + np.arange(-width, width + 1)
            around = np.union1d(np.clip(around, 0, self._points - 1), [0, self._points - 1])
            found.append(self._among(around, form, float(form.value(np.vstack(found)).max())))
        return np.vstack(found)

    def _among(self, ranks: IntArray, form: VarianceForm, known: float) -> Array:
        """`better_than`, with mass on these few points alone."""
        part = copy.copy(self)
        part._order, part._z = self._order[ranks], self._z[ranks]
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
        nodes = np.zeros((1, 3), dtype=np.int64)
        for depth in reversed(range((len(self._z) - 1).bit_length())):
            starts = np.arange(0, len(self._z), 2**depth)
            nodes = (2 * nodes[:, None] + _HALVES).reshape(-1, 3)
            ordered = (np.diff(nodes, axis=1) >= (depth == 0)).all(axis=1)
            nodes = nodes[ordered & (nodes[:, 2] < len(starts))]
            ranges = (
                self._z[starts],
                np.maximum.reduceat(self._z, starts),
                np.maximum.reduceat(heights[self._order], starts),
            )
            blocks = itertools.takewhile(lambda _: time.monotonic() < deadline, _blocks(nodes))
            bounds = [self._bound(*(each.take(block.T) for each in ranges)) for block in blocks]
            if time.monotonic() >= deadline:
                return None
            nodes = nodes[np.concatenate(bounds) > known * (1 + 1e-10)]
            if len(nodes) > most_nodes:
                return None
        points = len(self._z)
        strong = self._strong_pairs(form, known * (1 + 1e-10))
        if len(strong) * points > most_nodes:
            return None
        more = np.column_stack([np.repeat(strong, points, axis=0), np.tile(np.arange(points), len(strong))])
        more.sort(axis=1)
        nodes = np.vstack([nodes, more[(np.diff(more, axis=1) > 0).all(axis=1)]])
        nodes = nodes[np.unique(nodes @ points ** np.arange(3), return_index=True)[1]]
        # Many triples share each pair of points, and one of them is enough to try that pair.
        pairs = np.column_stack([nodes[:, i] * len(self._z) + nodes[:, j] for i, j in _OTHERS])
        tries_pairs = np.zeros(len(nodes), dtype=bool)
        tries_pairs[np.unique(pairs, return_index=True)[1] // 3] = True
        work = [(block, flag) for flag in (True, False) for block in _blocks(nodes[tries_pairs == flag])]
        nodes = np.vstack([block for block, _ in work])
        solved = [self._solve(form, *each) for each in work if time.monotonic() < deadline]
        if len(solved) < len(work):
            return None
        values, masses = map(np.concatenate, zip(*solved, strict=True))
        kept = np.argsort(-values, kind="stable")[: np.count_nonzero(values >= 0)]
        # Triples that differ only in their light points make nearly the same cut, so one stands for all.
        shares = heights[self._order[nodes[kept]]] * masses[kept] ** 2
        heavy = np.sort(
            np.where(shares >= shares.max(axis=1, keepdims=True) / 10, nodes[kept] + 1, 0), axis=1
        )
        firsts = np.unique(heavy @ (len(self._z) + 1) ** np.arange(3), return_index=True)[1]
        kept = kept[np.sort(firsts)[:MOST_KEPT]]
        pmfs = np.zeros((len(kept), self._points))
        np.put_along_axis(pmfs, self._order[nodes[kept]], np.maximum(masses[kept], 0.0), axis=1)
        return pmfs / pmfs.sum(axis=1, keepdims=True)

    def _strong_pairs(self, form: VarianceForm, known: float) -> IntArray:
        """The pairs a < b on which V exceeds `known` somewhere in the polygon: (count, 2)."""
        z, w, strata = self._z, self._widest, form.strata[self._order]
        diagonal, mean = (
            form.diagonal[self._order],
            (form.mean / np.sqrt(form.allocation[form.strata]))[self._order],
        )
        floor = self._low - 2 * w**2
        sides = [(0, 1, self._high), (0, -1, -self._low), (4 * w, -1, -floor), (-4 * w, -1, -floor)]
        lefts, rights = np.flatnonzero(z <= w + 1e-8), np.flatnonzero(z >= -w - 1e-8)
        found = [np.empty((0, 2), dtype=np.int64)]
        for rows in row_blocks(len(lefts), len(rights) + 1):
            i, j = np.nonzero(lefts[rows, None] < rights)
            i, j = lefts[rows][i], rights[j]
            a, b = z[i], z[j]
            least, most = np.maximum(a, -w - 1e-8), np.minimum(b, w + 1e-8)
            for per_m, per_s, limit in sides:  # per_m · m + per_s · s ≤ limit, with s = (a + b) m − a b
                slope = per_m + per_s * (a + b)
                edge = (limit + 1e-8 + per_s * a * b) / np.where(slope == 0, 1e-100, slope)
                least = np.where(slope < 0, np.maximum(least, edge), least)
                most = np.where(slope < 0, most, np.minimum(most, edge))
            inside = least <= most
            i, j, q = i[inside], j[inside], (np.array([least, most]) - a)[:, inside] / (b - a)[inside]
            cross = 2 * mean[i] * mean[j] * (strata[i] == strata[j])
            values = diagonal[i] * (1 - q) ** 2 + diagonal[j] * q**2 - cross * q * (1 - q)
            found.append(np.column_stack([i, j])[values.max(axis=0) > known])
        return np.vstack(found)

    def _bound(self, lows: Array, highs: Array, heights: Array) -> Array:
        """A bound on each node's V at the vertices, or −1 if it reaches none. The arguments are (3, nodes)."""
        m, s = np.array(self._polygon).T[:, :, None]
        spread, below, above = s - m**2, lows[:, None] - m, highs[:, None] - m  # (slot, vertex, node)
        # By Cantelli's inequality, no point holds more than this.
        masses = (np.abs(spread) + 1e-9) / (
            np.abs(spread) + 1e-9 + np.maximum(below, np.minimum(above, 0.0)) ** 2
        )
        for slot, (i, j) in enumerate(_OTHERS):
            sign, extreme = (-1, np.minimum) if slot == 1 else (1, np.maximum)
            products = [b * c for b in (below[i], above[i]) for c in (below[j], above[j])]
            numerator = sign * (spread + functools.reduce(extreme, products)) + SLACK
            gaps = [np.maximum(lows[max(slot, k)] - highs[min(slot, k)], 1e-50) for k in (i, j)]
            np.minimum(masses[slot], numerator / (gaps[0] * gaps[1]), out=masses[slot])
        reached = masses.min(axis=0) >= 0
        masses *= reached
        jointly = (heights[:, None] * masses**2).sum(axis=0).max(axis=0)
        # With each mass capped, D p² ≤ (D cap) p. For any price λ ≥ 0 on the total, that sums to at most
        # λ + Σ cap · max(D cap − λ, 0).
        caps = masses.max(axis=1)
        slopes = heights * caps
        prices = np.vstack([slopes, np.zeros_like(slopes[0])])
        apart = (prices + (caps * np.maximum(slopes - prices[:, None], 0)).sum(axis=1)).min(axis=0)
        return np.where(reached.any(axis=0), np.minimum(jointly, apart), -1.0)

    def _solve(self, form: VarianceForm, triples: IntArray, with_pairs: bool) -> tuple[Array, Array]:
        """The largest V on each triple (−1 if it has no member), with its masses."""
        points, z = self._order[triples], self._z[triples]
        strata, mean = form.strata[points], form.mean[points]
        matrix = -mean[:, :, None] * mean[:, None] * (strata[:, :, None] == strata[:, None])
        matrix = (matrix + np.eye(3) * form.square_weights[points][:, None]) / form.allocation[strata][
            :, None
        ]
        b, c = np.roll(z, 1, axis=1), np.roll(z, 2, axis=1)
        # The masses are base + m · per_m + s · per_s.
        base, per_m, per_s = np.array([b * c, -(b + c), np.ones_like(z)]) / ((z - b) * (z - c))
        arc = np.array([base + self._low * per_s, per_m, 2 * per_s])  # the masses' powers of m along the arc
        m = self._arc_peak(np.einsum("itu,tuv,jtv->ijt", arc, matrix, arc, optimize=True))[:, None]
        candidates = np.array(
            [
                *(base + m * per_m + s * per_s for m, s in self._corners),
                arc[0] + m * arc[1] + m**2 * arc[2],
                *(masses for pair in _OTHERS if with_pairs for masses in self._on_pair(z, *pair)),
            ]
        )
        values = np.einsum("tcv,ctv->ct", candidates.transpose(1, 0, 2) @ matrix, candidates)
        values = np.where(self._are_members(candidates, z), np.maximum(values, 0.0), -1.0)
        best, rows = values.argmax(axis=0), np.arange(len(triples))
        return values[best, rows], candidates[best, rows]

    def _arc_peak(self, products: Array) -> Array:
        """Along the arc V is a quartic in m. Its one possible peak lies where V'' < 0; bisect V' there."""
        c1, c2, c3, c4 = (
            2 * products[0, 1],
            products[1, 1] + 2 * products[0, 2],
            2 * products[1, 2],
            products[2, 2],
        )
        roots = _roots(np.maximum(12 * c4, 1e-300), 6 * c3, 2 * c2)
        left, right = np.clip(np.sort(np.nan_to_num(roots), axis=0), -self._widest, self._widest)
        for _ in range(40):
            m = (left + right) / 2
            rising = c1 + m * (2 * c2 + m * (3 * c3 + m * 4 * c4)) > 0
            left, right = np.where(rising, m, left), np.where(rising, right, m)
        return left

    def _on_pair(self, z: Array, i: int, j: int) -> Array:
        """The pmfs on two of the three points whose moments lie on R's boundary, or that are one point."""
        a, b = z[:, i], z[:, j]
        with np.errstate(divide="ignore", invalid="ignore"):  # on the chord, s = (a + b) m − a b
            at_top = (self._high + a * b) / (a + b)
        sides = [np.full(len(z), m) for m in (-self._widest, self._widest)]
        means = np.array([a, b, at_top, *sides, *_roots(np.full(len(z), 2.0), -(a + b), self._low + a * b)])
        masses = np.zeros((len(means), len(z), 3))
        masses[:, :, j] = np.clip(np.nan_to_num((means - a) / (b - a)), 0, 1)
        masses[:, :, i] = 1 - masses[:, :, j]
        return masses

    def _are_members(self, masses: Array, z: Array) -> BoolArray:
        m, s = np.einsum("ctu,tu->ct", masses, z), np.einsum("ctu,tu->ct", masses, z**2)
        excess = np.max([np.abs(m) - self._widest, s - self._high, self._low + 2 * m**2 - s], axis=0)
        return (excess <= 10 * SLACK) & (masses * (1 + z**2) >= -SLACK).all(axis=-1)


def _roots(a: Array, b: Array, c: Array) -> Array:
    """Both roots of a x² + b x + c, without cancellation. NaN if they are not real."""
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
        return np.array([q / a, c / q])


def _blocks(nodes: IntArray) -> list[IntArray]:
    return np.array_split(nodes, 1 + len(nodes) // BLOCK)
