"""The size at which each kind of set holds the law behind a record, at a stated confidence.

The record's pmf plays the true law, and each resample plays the nominal pmf around which the set is drawn.
"""

from collections.abc import Callable

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.study.bootstrap import Points, Record
from drstrat.problems.study.grid import Grid
from inner_solvers.arrays import Array

SETS = ("l2", "wasserstein", "moment", "total_variation", "chi2", "kl")
LEAST_MASS = 1e-12  # a smaller slice between two cdfs is round-off
LEAST_VARIANCE = 1e-13  # on a unit range: a direction with less does not vary


def measured_sizes(
    record: Record, kind: str, confidence: float, rng: np.random.Generator, order: float = 1.0
) -> dict[str, float]:
    """`order` is that of a Wasserstein distance."""
    widening = record.widening(confidence)
    needed = np.concatenate(
        [needed_sizes(kind, record.pmf, centers, record.grid, order) for centers in record.resampled(rng)]
    )
    if kind != "moment":
        power = 2 if kind in ("chi2", "kl") else 1  # a divergence is a squared distance
        return {"radius": float(np.quantile(needed, confidence)) * widening**power}
    # All three bounds must hold at once: take each at the rank that the worst of the three reaches.
    ranks = needed.argsort(axis=0).argsort(axis=0).max(axis=1)
    rank = int(np.quantile(ranks, confidence))
    shift, fall, rise = np.maximum(np.sort(needed, axis=0)[rank], 0.0)
    return {
        "mean_radius": float(shift * widening**2),
        "variance_low": float(max(1 - fall * widening, 0.0)),
        "variance_high": float(1 + rise * widening),
    }


def needed_sizes(kind: str, truth: Array, centers: Array, grid: Grid | Points, order: float = 1.0) -> Array:
    """For each row of `centers`, the least size at which the set around it holds `truth`."""
    if kind == "moment":
        return _moment_gaps(truth, centers, grid.support)
    if kind == "wasserstein":
        return _transport(truth, centers, grid, order)
    return _DISTANCES[kind](truth, centers)


def _ratios(truth: Array, centers: Array) -> Array:
    """truth / center, given the cells that the center has seen: no radius reaches the others."""
    seen = np.where(centers > 0, truth, 0.0)
    return seen / seen.sum(axis=1, keepdims=True) / np.where(centers > 0, centers, 1.0)


def _kl(truth: Array, centers: Array) -> Array:
    ratios = _ratios(truth, centers)
    return np.maximum((centers * ratios * np.log(np.where(ratios > 0, ratios, 1.0))).sum(axis=1), 0.0)


_DISTANCES: dict[str, Callable[[Array, Array], Array]] = {
    "l2": lambda truth, centers: np.linalg.norm(centers - truth, axis=1),
    "total_variation": lambda truth, centers: np.abs(centers - truth).sum(axis=1) / 2,
    "chi2": lambda truth, centers: (centers * (_ratios(truth, centers) - 1) ** 2).sum(axis=1),
    "kl": _kl,
}


def _transport(truth: Array, centers: Array, grid: Grid | Points, order: float) -> Array:
    """Exact for one input. For more, the cost of a flow along one axis after another: an upper bound."""
    if not grid.axes:
        return _along_a_tree(centers - truth, grid.support, order)
    if order != 1:
        if len(grid.axes) > 1:
            raise DrstratError(
                "With several inputs, only a Wasserstein set of order 1 is sized from the data. "
                "Set ambiguity.radius, or ambiguity.order=1."
            )
        return np.array([_on_line(truth, center, order) for center in centers]) * grid.axes[0].step
    costs = np.zeros(len(centers))
    excess = centers - truth
    rest = truth
    for axis in grid.axes:
        rest = rest.reshape(axis.bins, -1).sum(axis=0)  # the pmf of the later inputs, along which mass moves
        excess = excess.reshape(len(centers), -1, axis.bins, len(rest))
        marginal = excess.sum(axis=3)
        costs += axis.step * np.abs(marginal.cumsum(axis=2)).sum(axis=(1, 2))
        excess = excess - marginal[..., None] * rest
    return costs


def _along_a_tree(excesses: Array, support: Array, order: float) -> Array:
    """For cells that are no grid: the cost of a flow along their shortest spanning tree. It is exact on a line."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
    from scipy.spatial.distance import cdist

    if order != 1:
        raise DrstratError(
            "On continuous inputs, only a Wasserstein set of order 1 is sized from a record. "
            "Set ambiguity.radius, or ambiguity.order=1."
        )
    lengths = cdist(support, support)
    cells, parents = breadth_first_order(minimum_spanning_tree(lengths), 0, directed=False)
    excesses, costs = excesses.copy(), np.zeros(len(excesses))
    for cell in cells[:0:-1]:
        costs += lengths[cell, parents[cell]] * np.abs(excesses[:, cell])
        excesses[:, parents[cell]] += excesses[:, cell]
    return costs


def _on_line(first: Array, second: Array, order: float) -> float:
    """(∫ |F⁻¹(u) − G⁻¹(u)|^order du)^(1/order), in bins."""
    cdfs = np.cumsum(first), np.cumsum(second)
    levels = np.sort(np.r_[0.0, *cdfs])
    middles = (levels[1:] + levels[:-1]) / 2
    masses = np.diff(levels)
    real = masses > LEAST_MASS
    moves = np.abs(np.searchsorted(cdfs[0], middles) - np.searchsorted(cdfs[1], middles))[real]
    longest = max(int(moves.max()), 1)  # so that a high order cannot overflow
    return longest * float(masses[real] @ (moves / longest) ** order) ** (1 / order)


def _moment_gaps(truth: Array, centers: Array, support: Array) -> Array:
    """‖m‖², 1 − λmin(S − 2 m mᵀ) and λmax(S) − 1, with m and S as in `MomentSet`."""
    points = (support - truth @ support) / np.maximum(np.ptp(support, axis=0), np.finfo(float).tiny)
    spread = (points.T * truth) @ points
    gaps = np.zeros((len(centers), 3))
    for row, center in enumerate(centers):
        mean = center @ points
        variances, axes = np.linalg.eigh((points.T * center) @ points - np.outer(mean, mean))
        if (varies := variances > LEAST_VARIANCE).any():
            whiten = axes[:, varies] / np.sqrt(variances[varies])
            shift = mean @ whiten
            covariance = whiten.T @ spread @ whiten
            outer = np.outer(shift, shift)
            lowest = np.linalg.eigvalsh(covariance - outer)[0]
            highest = np.linalg.eigvalsh(covariance + outer)[-1]
            gaps[row] = shift @ shift, 1 - lowest, highest - 1
    return gaps
