"""Grow a tree on weighted points whose moments h = E[g | x] and t = E[g² | x] are known or modelled."""

from dataclasses import dataclass

import numpy as np

from drstrat.sampling.trees.growth import Offer, centered_terms, grow_best_first, spread
from drstrat.sampling.trees.tree import Tree
from inner_solvers.arrays import Array, IntArray


def grow_from_moments(bins: IntArray, weights: Array, mean: Array, second_moment: Array, leaves: int) -> Tree:
    """Make the split that lowers Σ p σ most, until there are `leaves` leaves or no leaf can be split.

    `bins` is (points, inputs), each input's bin numbered from 0. A cut c parts bins ≤ c from the rest.
    """
    return grow_from_terms(bins, centered_terms(weights, mean, second_moment), leaves)


def grow_from_terms(bins: IntArray, terms: Array, leaves: int) -> Tree:
    """The same from each point's terms of the sums that `spread` takes, so that one tree may serve several g."""
    points = _Points(np.ascontiguousarray(bins.T), terms, width=int(bins.max()) + 1)
    rows = np.arange(len(bins))
    root = _Leaf(points, rows, points.tabulate(rows))
    return grow_best_first(root, bins.shape[1], leaves).tree


@dataclass(frozen=True)
class _Points:
    columns: IntArray  # the bins, as (inputs, points)
    terms: Array  # (terms, points)
    width: int  # the number of bins

    def tabulate(self, rows: IntArray) -> Array:
        """The sums, and last the count, of these points in each bin of each input: (terms + 1, inputs, bins)."""
        terms = [*self.terms[:, rows], None]
        by_input = [[np.bincount(bins, term, self.width) for term in terms] for bins in self.columns[:, rows]]
        return np.array(by_input).swapaxes(0, 1)


class _Leaf:
    def __init__(self, points: _Points, rows: IntArray, table: Array) -> None:
        self._points = points
        self._rows = rows
        self._table = table
        self.offer = _best_split(table)

    @property
    def priority(self) -> tuple[float, ...]:
        return self.offer  # of equal gains, the last input and then the highest cut

    def split(self) -> tuple["_Leaf", "_Leaf"]:
        above = self._points.columns[self.offer.column, self._rows] > self.offer.cut
        left, right = self._rows[~above], self._rows[above]
        small = self._points.tabulate(min(left, right, key=len))
        large = self._table - small
        left_table, right_table = (small, large) if len(left) <= len(right) else (large, small)
        return _Leaf(self._points, left, left_table), _Leaf(self._points, right, right_table)


def _best_split(table: Array) -> Offer:
    left = table.cumsum(axis=2)
    whole = left[:, :, -1:]
    right = whole - left
    both_hold_points = (left[-1] > 0) & (right[-1] > 0)
    gains = np.where(both_hold_points, spread(whole[:-1]) - spread(left[:-1]) - spread(right[:-1]), -np.inf)
    column, cut = np.unravel_index(gains.argmax(), gains.shape)
    return Offer(float(gains[column, cut]), int(column), int(cut))
