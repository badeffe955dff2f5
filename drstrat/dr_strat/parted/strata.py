"""The strata of one batch, as parts of its pool: what is expected in each, and how its runs are drawn."""

from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.learning import Expectation
from drstrat.estimation.quantities.base import Aim
from drstrat.problems.spaces.slices import Slices, cut_slices
from drstrat.regression.base import Posterior
from drstrat.sampling.allocation import round_to_total
from inner_solvers.arrays import Array, IntArray

LEAST_SHARE = 1e-100  # of a stratum, so that the runs over its share stay finite


@dataclass(frozen=True, eq=False)
class Strata:
    labels: IntArray  # the stratum of each input of the pool
    order: IntArray  # of the pool. A stratum's runs are spread evenly along it.

    def sums(self, values: Array) -> Array:
        """For each input, the sum over its stratum."""
        return np.bincount(self.labels, values).astype(np.float64)[self.labels]

    def means(self, values: Array, masses: Array) -> Array:
        """For each input, the mean over its stratum; 0 in one with no mass."""
        totals = self.sums(masses)
        return np.divide(self.sums(masses * values), totals, out=np.zeros(len(totals)), where=totals > 0)

    def pooled(self, expectation: Expectation, masses: Array) -> Expectation:
        """What is expected of a run of which only the stratum is known."""

        def pool(posterior: Posterior) -> Posterior:
            mean = self.means(posterior.mean, masses)
            variance = self.means(posterior.deviation**2 + (posterior.mean - mean) ** 2, masses)
            return Posterior(mean=mean, deviation=np.sqrt(variance))

        posterior, ranks, further = expectation.aim
        aim = Aim(pool(posterior), ranks, [(threshold, pool(each)) for threshold, each in further])
        return expectation._replace(aim=aim)

    def rescaled(self, density: Array, wanted: Array) -> Array:
        """`density` within each stratum, with the shares that `wanted` gives the strata."""
        totals = self.sums(density)
        return np.divide(density * self.sums(wanted), totals, out=wanted.copy(), where=totals > 0)

    def slices(self, density: Array, runs: int, *, least: int, distinct: bool) -> Slices:
        """Each stratum gets a whole number of runs, at least `least`, and is cut into as many slices."""
        order = self.order[density[self.order] > 0]
        if not len(order):
            return cut_slices(density, order, runs, distinct=distinct)
        order = order[np.argsort(self.labels[order], kind="stable")]
        parts = np.split(order, np.flatnonzero(np.diff(self.labels[order])) + 1)
        most = np.array([min(len(rows), runs) if distinct else runs for rows in parts])
        shares = np.array([density[rows].sum() for rows in parts])
        counts = bounded_counts(shares, runs, np.minimum(most, least), most)
        cut = [cut_slices(density, rows, n, distinct=distinct) for rows, n in zip(parts, counts, strict=True)]
        firsts = np.cumsum(counts) - counts
        return replace(
            cut[0],
            rows=np.concatenate([each.rows for each in cut]),
            numbers=np.concatenate([each.numbers + first for each, first in zip(cut, firsts, strict=True)]),
            chances=np.concatenate([each.chances for each in cut]),
        )


def bounded_counts(shares: Array, runs: int, least: IntArray, most: IntArray) -> IntArray:
    """clip(c · shares, least, most) in whole runs, with the c that spends `runs`, or as many as `most` allows."""
    shares = np.maximum(shares / shares.sum(), LEAST_SHARE)
    runs = min(runs, int(most.sum()))
    bends = np.unique(np.r_[least / shares, most / shares])  # between them, the sum is linear in c
    totals = np.clip(np.outer(bends, shares), least, most).sum(axis=1)
    return round_to_total(np.clip(np.interp(runs, totals, bends) * shares, least, most), runs)
