"""The mixture that a pool is drawn from, in the standard normal space of the inputs.

A rare event has next to no points in a plain pool. So its pool mixes the law, a widened law, and unit normals at the
clusters where the forecast puts the event. The mixture is known, so the pool's weights are exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.memory import storable
from inner_solvers.arrays import Array

WIDTH = 2.0  # of the widened law: an event of 1e-7 along one input is then met once in 200 points
CLUSTERS = 8  # the law and the widened law each count as one more


@storable("pool focus")
@dataclass(frozen=True, kw_only=True, eq=False)
class Focus:
    """Where a quantity wants the pool's points."""

    centers: Array  # (clusters, inputs)
    weights: Array
    points: float  # the effective number of the last pool's points that it rests on


NOT_FOUND = Focus(centers=np.empty((0, 0)), weights=np.empty(0), points=0.0)  # only widens the pool


class Mixture(NamedTuple):
    """Normal laws, each with one width in all directions."""

    centers: Array
    widths: Array
    weights: Array

    @classmethod
    def of(cls, focuses: Sequence[Focus | None], dimensions: int) -> "Mixture":
        """Each quantity gets an equal part. One with no focus, such as a mean, takes the law itself."""
        law, wide = 0.0, 0.0
        centers, weights = [np.zeros((2, dimensions))], []
        for focus in focuses:
            if focus is None:
                law += 1
                continue
            clusters = CLUSTERS if len(focus.weights) else 0
            law += 1 / (clusters + 2)
            wide += 1 / (clusters + 2)
            centers.append(focus.centers.reshape(-1, dimensions))
            weights += (focus.weights * clusters / (clusters + 2)).tolist()
        widths = np.r_[1.0, WIDTH, np.ones(len(weights))]
        shares = np.r_[law, wide, weights] / len(focuses)
        return cls(np.vstack(centers)[shares > 0], widths[shares > 0], shares[shares > 0])

    def from_unit(self, unit: Array) -> Array:
        """The first coordinate of each point of the cube picks a part of the mixture."""
        from scipy.special import ndtri

        parts = np.cumsum(self.weights)[:-1].searchsorted(unit[:, 0])
        return self.centers[parts] + self.widths[parts, None] * ndtri(unit[:, 1:])

    def likelihood_ratios(self, scores: Array) -> Array:
        """The standard normal density over the mixture's."""
        lengths = np.square(scores).sum(axis=1)
        distances = lengths[:, None] - 2 * scores @ self.centers.T + np.square(self.centers).sum(axis=1)
        heights = np.log(self.weights) - scores.shape[1] * np.log(self.widths)
        with np.errstate(over="ignore"):  # the ratio is then 0
            return 1 / np.exp(heights + lengths[:, None] / 2 - distances / (2 * self.widths**2)).sum(axis=1)


def find_focus(scores: Array, masses: Array, rng: np.random.Generator) -> Focus:
    """The clusters of a pool's points, each of which counts for its mass."""
    from scipy.cluster.vq import kmeans, vq

    if not masses.any():
        return NOT_FOUND
    masses = masses / masses.max()
    points = scores[rng.choice(len(scores), len(scores) // CLUSTERS, p=masses / masses.sum())]
    centers, _ = kmeans(points, CLUSTERS, iter=1, thresh=1e-3, rng=rng)
    roots = np.sqrt(
        np.bincount(vq(points, centers)[0], minlength=len(centers))
    )  # a lesser region keeps its points
    return Focus(
        centers=centers, weights=roots / roots.sum(), points=float(masses.sum() ** 2 / (masses @ masses))
    )
