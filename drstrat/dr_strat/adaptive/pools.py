"""A weighted pool of candidates that follows a rare event, in the standard normal space of the inputs.

It is drawn from a known mixture, so its weights are exact: the law, a widened law, and unit normals at the clusters
where the forecast puts the event. It costs no run of the simulator.
"""

from dataclasses import dataclass

import numpy as np

from drstrat.estimates import POOL_BLOCKS
from drstrat.memory import storable
from drstrat.problems.candidates import Candidates
from drstrat.problems.laws.base import HALF_SOBOL_STEP
from inner_solvers.arrays import Array

LAW_SHARE, WIDE_SHARE = 0.1, 0.2  # the clusters have the rest
WIDTH = 2.0
CLUSTERS = 8
RESAMPLED = 2000  # points that the clusters are found among
EVEN_CLUSTERS = 0.3  # of their weight, so that a lesser failure region keeps its points


@storable("pool focus")
@dataclass(frozen=True, kw_only=True, eq=False)
class Focus:
    centers: Array  # (clusters, inputs)
    weights: Array
    points: float  # the effective number of the last pool's that it rests on


def draw_weighted_pool(
    focus: Focus | None, dimensions: int, count: int, rng: np.random.Generator, cells: int = 1
) -> Candidates:
    """Its `inputs` are normal scores. `count` are drawn in each cell, and must be a power of 2.

    Each block of a cell is a scrambled Sobol net, whose first coordinate picks the part of the mixture.
    """
    from scipy.special import logsumexp, ndtri
    from scipy.stats import qmc

    centers, widths, weights = (
        np.zeros((2, dimensions)),
        np.array([1.0, WIDTH]),
        np.array([LAW_SHARE, WIDE_SHARE]),
    )
    if focus is not None:
        centers = np.vstack([centers, focus.centers])
        widths = np.append(widths, np.ones(len(focus.centers)))
        weights = np.append(weights, (1 - weights.sum()) * focus.weights)
    weights = weights / weights.sum()
    in_a_block = cells * count // POOL_BLOCKS
    power = (in_a_block - 1).bit_length()
    nets = [qmc.Sobol(dimensions + 1, rng=rng).random_base2(power)[:in_a_block] for _ in range(POOL_BLOCKS)]
    unit = np.vstack(nets) + HALF_SOBOL_STEP
    parts = np.cumsum(weights)[:-1].searchsorted(unit[:, 0])
    scores = centers[parts] + widths[parts, None] * ndtri(unit[:, 1:])
    lengths = np.square(scores).sum(axis=1)
    distances = lengths[:, None] - 2 * scores @ centers.T + np.square(centers).sum(axis=1)
    log_mixture = logsumexp(
        np.log(weights) - dimensions * np.log(widths) - distances / (2 * widths**2), axis=1
    )
    return Candidates(
        inputs=scores,
        scores=scores,
        cells=np.tile(np.arange(cells).repeat(count // POOL_BLOCKS), POOL_BLOCKS),
        shares=np.exp(-lengths / 2 - log_mixture) / count,
        blocks=np.arange(POOL_BLOCKS).repeat(in_a_block),
    )


def find_focus(pool: Candidates, chances: Array, rng: np.random.Generator) -> Focus | None:
    """The clusters of the pool, weighted by the event's chance. None if it has none anywhere."""
    from scipy.cluster.vq import kmeans, vq

    masses = pool.shares * chances
    if not masses.any():
        return None
    masses = masses / masses.max()
    assert pool.scores is not None
    points = pool.scores[rng.choice(len(pool), RESAMPLED, p=masses / masses.sum())]
    centers, _ = kmeans(points, CLUSTERS, iter=1, thresh=1e-3, rng=rng)
    counts = np.bincount(vq(points, centers)[0], minlength=len(centers))
    return Focus(
        centers=centers,
        weights=(1 - EVEN_CLUSTERS) * counts / RESAMPLED + EVEN_CLUSTERS / len(centers),
        points=float(masses.sum() ** 2 / (masses @ masses)),
    )
