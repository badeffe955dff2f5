"""The stratified estimator's variance, as a quadratic form in the input pmf."""

import copy
from typing import Self

import numpy as np

from inner_solvers.arrays import Array, IntArray


class VarianceForm:
    """V(p) = Σ_k a_k(p) / n_k, with a_k(p) = w_k Σ_{i in k} t_i p_i² / r_i − (Σ_{i in k} h_i p_i)².

    This is equation 4.3 of Baik, Byon and Ko for any g: h = E[g | x], t = E[g² | x], r is the
    reference pmf, w_k its mass in stratum k, and n the allocation. V is convex in p. It is a diagonal
    less one rank-one term for each stratum, so every product costs O(points).

    Methods take one pmf (points,) or a batch (..., points). `strata` numbers the strata from 0, with
    none empty. A pmf must be 0 wherever the reference is.

    Args:
        strata: The stratum of each point: (points,).
        reference: The pmf r that the inputs are drawn from: (points,).
        mean: h at each point: (points,).
        second_moment: t at each point: (points,).
        allocation: The runs n in each stratum, which need not be whole: (strata,).

    Examples:
        Ten tosses of a fair coin, as one stratum with two points, have the variance ¼ / 10.

        >>> heads = [0.0, 1.0]
        >>> form = VarianceForm(
        ...     strata=[0, 0], reference=[0.5, 0.5], mean=heads, second_moment=heads, allocation=[10]
        ... )
        >>> float(form.value(np.array([0.5, 0.5])))
        0.025
    """

    def __init__(
        self, *, strata: IntArray, reference: Array, mean: Array, second_moment: Array, allocation: Array
    ) -> None:
        self.strata = np.asarray(strata)
        self.mean = np.asarray(mean, dtype=np.float64)
        self.second_moment = np.asarray(second_moment, dtype=np.float64)
        self.allocation = np.asarray(allocation, dtype=np.float64)
        reference = np.asarray(reference, dtype=np.float64)
        masses = np.bincount(self.strata, weights=reference)
        self.square_weights = np.divide(
            masses[self.strata] * second_moment, reference, out=np.zeros(len(self.mean)), where=reference > 0
        )
        order = np.argsort(self.strata, kind="stable")
        self._starts = np.searchsorted(self.strata[order], np.arange(len(masses)))
        self._order = slice(None) if np.all(np.diff(self.strata) >= 0) else order

    def at(self, allocation: Array | IntArray) -> Self:
        """The same form under another allocation.

        Args:
            allocation: The runs in each stratum: (strata,).

        Returns:
            A new form, which shares this one's arrays.
        """
        other = copy.copy(self)
        other.allocation = np.asarray(allocation, dtype=np.float64)
        return other

    def stratum_sums(self, values: Array) -> Array:
        """Sum the last axis within each stratum.

        Args:
            values: A number for each point: (..., points).

        Returns:
            The sums: (..., strata).
        """
        return np.add.reduceat(values[..., self._order], self._starts, axis=-1)

    def cuts(self, pmfs: Array) -> Array:
        """The variance that one run in each stratum contributes.

        Args:
            pmfs: One pmf or a batch: (..., points).

        Returns:
            a_k(p): (..., strata).
        """
        work = np.square(pmfs, dtype=np.float64)
        work *= self.square_weights
        squares = self.stratum_sums(work)
        means = self.stratum_sums(np.multiply(self.mean, pmfs, out=work))
        return np.maximum(squares - means**2, 0.0)

    def value(self, pmfs: Array) -> Array:
        """The estimator's variance, if the input follows each pmf.

        Args:
            pmfs: One pmf or a batch: (..., points).

        Returns:
            V(p): (...,).
        """
        return self.cuts(pmfs) @ (1.0 / self.allocation)

    def gradient(self, pmfs: Array) -> Array:
        """How the variance changes with the mass on each point.

        Args:
            pmfs: One pmf or a batch: (..., points).

        Returns:
            ∇V(p): (..., points).
        """
        work = self.mean * pmfs
        scale = 2.0 / self.allocation[self.strata]
        means = self.stratum_sums(work).take(self.strata, axis=-1)
        means *= self.mean * scale
        np.multiply(self.square_weights * scale, pmfs, out=work)
        return np.subtract(work, means, out=work)

    @property
    def diagonal(self) -> Array:
        """V(e_i) for each point i."""
        return np.maximum(self.square_weights - self.mean**2, 0.0) / self.allocation[self.strata]
