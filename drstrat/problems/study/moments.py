"""E[g | x] and Var[g | x] on a grid, from runs in its cells, erring towards more variance.

A process for Y's mean and one for its log variance come first. For an event they suggest a chance at each
point, even where no run crossed the threshold, and a third process corrects that from the counts.
"""

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.special import expit, logit, stdtr

from drstrat.bo.latent import Likelihood, posterior
from drstrat.bo.seeding import one_thread
from drstrat.problems.study.fitted import Moments
from inner_solvers.arrays import Array, IntArray

MOST_SITES = 150  # more occupied cells than this are pooled with their neighbors
PRIOR_WEIGHT = 0.5  # each point starts from a vague prior worth half a run, beside the runs near it
NEAR = 0.2  # as a share of the grid's diagonal
TAIL_FREEDOM = 8  # of the Student's law that suggests a chance: a normal tail is too sure of itself
LEAST_NOISE = 1e-4  # as a share of Y's whole variance
Z = 1.96  # of the 95% band
LEAST_EVENTS = 0.1  # no suggested chance is nearer to 0 or 1 than this many events in the whole pilot
SLOPE_SCALE = 0.3  # how freely the counts may steepen the suggested log odds, beside 1 for shifting them
HERMITE_NODES = 15  # for the mean of a chance over its uncertain log odds
FIRST_NOISE = 0.3  # as a share of Y's whole variance: the guess that weighs the sites in the first round
POOLED_NOISE = 0.1  # the share of a site's noise that is taken from all the sites
MOST_LOG_VARIANCE = 2  # of log σ²: it limits how far uncertainty inflates the noise, to a factor of e


def fit_mean(support: Array, cells: IntArray, outputs: Array) -> Moments:
    """For g = Y. Run j gave outputs[j] in the cell of support[cells[j]]."""
    with one_thread():
        sites = _Sites(support, cells)
        center, scale = _units(outputs)
        mean, unsure, noise = _location_and_scale(sites, (outputs - center) / scale)
    unsure = unsure + sites.prior_share  # Y's whole variance is 1 here
    mean = center + scale * mean
    reach = Z * scale * np.sqrt(unsure)
    variance = scale**2 * (noise + unsure)
    return Moments(mean=mean, variance=variance, low=mean - reach, high=mean + reach, nearby=sites.nearby)


def fit_chance(support: Array, cells: IntArray, outputs: Array, below: float, above: float) -> Moments:
    """For the event Y < `below` or Y > `above`, either of which may be infinite."""
    with one_thread():
        sites = _Sites(support, cells)
        events = sites.sums((outputs < below) | (outputs > above))
        if np.ptp(outputs) > 0:
            suggested = _suggest_chances(sites, outputs, below, above)
        else:
            suggested = np.full((3, len(sites.places)), events.sum() / len(outputs))
        least = LEAST_EVENTS / (len(outputs) + 1)
        lower, offset, higher = logit(np.clip(suggested, least, 1 - least))
        at_sites = offset[: sites.count]
        at_points = offset[sites.count :]
        # The counts may shift the suggested log odds, and flatten or steepen them.
        middle = np.average(at_sites, weights=sites.runs)
        trends = np.column_stack([np.ones_like(offset), SLOPE_SCALE * (offset - middle)])
        shift, unsure = sites.posterior(_binomial(sites.runs, events, at_sites), trends)
    odds = at_points + shift[sites.count :]
    spread = np.sqrt(unsure[sites.count :])
    nodes, weights = np.polynomial.hermite_e.hermegauss(HERMITE_NODES)
    chance = expit(odds[:, None] + spread[:, None] * nodes) @ weights / weights.sum()
    reach = Z * np.hypot(spread, (higher - lower)[sites.count :] / 2)  # the suggestion has an error too
    trust = 1 - sites.prior_share
    chance = trust * chance + sites.prior_share / 2
    return Moments(
        mean=chance,
        variance=chance * (1 - chance),
        low=np.clip(expit(odds - reach) - sites.prior_share, 0, chance),
        high=np.maximum(trust * expit(odds + reach) + sites.prior_share, chance),
        nearby=sites.nearby,
    )


class _Sites:
    """The runs, pooled at a few sites, so that the cost does not grow with their number."""

    def __init__(self, support: Array, cells: IntArray) -> None:
        span = np.ptp(support, axis=0)
        points = (support - support.min(axis=0)) / np.where(span > 0, span, 1)
        occupied, self.of_run = np.unique(cells, return_inverse=True)
        if len(occupied) > MOST_SITES:
            _, site_of_cell = KDTree(_farthest_points(points[occupied])).query(points[occupied])
            self.of_run = site_of_cell[self.of_run]
        self.runs = np.bincount(self.of_run).astype(np.float64)
        self.count = len(self.runs)
        sites = np.column_stack([self.sums(column) / self.runs for column in points[cells].T])
        self.places = np.concatenate([sites, points])
        distances = torch.cdist(torch.tensor(points), torch.tensor(sites)).numpy()
        self.nearby = np.exp(-0.5 * (distances / NEAR) ** 2 / points.shape[1]) @ self.runs
        self.prior_share = PRIOR_WEIGHT / (PRIOR_WEIGHT + self.nearby)

    def sums(self, values: np.ndarray) -> Array:
        return np.bincount(self.of_run, values).astype(np.float64)

    def posterior(self, likelihood: Likelihood, trends: Array) -> tuple[Array, Array]:
        """At as many of `places` as `trends` has rows: first the sites, then the grid."""
        places = torch.tensor(self.places[: len(trends)])
        columns = torch.tensor(trends)
        mean, variance = posterior(places[: self.count], places, likelihood, columns[: self.count], columns)
        return mean.numpy(), variance.numpy()


def _suggest_chances(sites: _Sites, outputs: Array, below: float, above: float) -> Array:
    """(3, places): the event's chance under Student's law, with Y's mean moved by −1, 0 and 1 errors."""
    center, scale = _units(outputs)
    mean, unsure, noise = _location_and_scale(sites, (outputs - center) / scale, everywhere=True)
    means = center + scale * (mean + np.outer([-1, 0, 1], np.sqrt(unsure)))
    spread = scale * np.sqrt((noise + unsure) * (1 - 2 / TAIL_FREEDOM))  # so that the variances agree
    return stdtr(TAIL_FREEDOM, np.array([below - means, means - above]) / spread).sum(axis=0)


def _location_and_scale(sites: _Sites, y: Array, everywhere: bool = False) -> tuple[Array, Array, Array]:
    """Y's mean, the variance of that mean, and Y's own variance: on the grid, or at all `places`."""
    n = sites.runs
    count = sites.count
    averages = sites.sums(y) / n
    noise = np.full(count, FIRST_NOISE)
    for size in (count, len(sites.places)):  # the first round only weighs the sites for the second
        level = np.ones((size, 1))
        # A skewed Y looks quiet where its tail was missed, so no site is trusted without limit.
        pooled = np.average(noise[:count], weights=n)
        errors = ((1 - POOLED_NOISE) * noise[:count] + POOLED_NOISE * pooled) / n
        mean, unsure = sites.posterior(_normal(averages, errors), level)
        squares = (y - mean[sites.of_run]) ** 2 + unsure[sites.of_run] + LEAST_NOISE
        # Heavy tails make a variance harder to learn: Var(s²) = σ⁴ (kurtosis − 1) / n.
        ratios = squares / noise[sites.of_run]
        excess = max(float(ratios.var() / ratios.mean() ** 2) / 2, 1)
        typical = squares.mean()
        logs, vague = sites.posterior(_log_variance(n / excess, sites.sums(squares) / n / typical), level)
        noise = typical * np.exp(logs + np.minimum(vague, MOST_LOG_VARIANCE) / 2)
    first = 0 if everywhere else count
    return mean[first:], unsure[first:], noise[first:]


def _normal(averages: Array, errors: Array) -> Likelihood:
    seen = torch.tensor(averages)
    precision = torch.tensor(1 / errors)
    return lambda f: (-precision * (seen - f) ** 2 / 2, precision * (seen - f), precision)


def _log_variance(runs: Array, mean_squares: Array) -> Likelihood:
    """For f = log σ²: log L = −n (f + s² / σ²) / 2."""
    half = torch.tensor(runs / 2)
    seen = torch.tensor(mean_squares)

    def likelihood(f: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        ratio = seen * torch.exp(-f)
        return -half * (f + ratio), half * (ratio - 1), half * ratio

    return likelihood


def _binomial(runs: Array, events: Array, offset: Array) -> Likelihood:
    n, k, start = map(torch.tensor, (runs, events, offset))

    def likelihood(f: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        odds = start + f
        chance = odds.sigmoid()
        return (
            k * odds - n * torch.nn.functional.softplus(odds),
            k - n * chance,
            n * chance * (-odds).sigmoid(),
        )

    return likelihood


def _units(outputs: Array) -> tuple[float, float]:
    """Y's center and scale. If Y never varied, its size stands in for the scale, or else 1."""
    size = float(np.abs(outputs).max()) or 1.0
    scaled = outputs / size  # so that the squares cannot overflow
    return size * float(scaled.mean()), size * (float(scaled.std()) or 1.0)


def _farthest_points(points: Array) -> Array:
    """MOST_SITES of the points, each the farthest from those before it."""
    chosen = [0]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < MOST_SITES:
        gaps = np.minimum(gaps, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(gaps.argmax()))
    return points[chosen]
