"""A site that has no density ratio with the study's inputs, read on cells. It is not unbiased.

Each cell's runs share the site's mass there, in proportion to their own weights. Where there are forecasts, the site's
mean of them is taken at its own points, and the cells carry only the runs' errors g − π.
"""

from dataclasses import replace

import numpy as np

from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.sample import Control, Forecast, Sample
from drstrat.problems.spaces.pool import Pool
from drstrat.runs import Runs
from inner_solvers.arrays import Array, IntArray

LEAST_RUNS = 5  # in a cell that has any of the site's mass: 2 scatter more, and 12 have more bias
LEAST_SHARE = 0.25  # of a cell's runs, on either side of a cut if that can be
STIFFNESS = 0.05  # keeps the tilt finite if the site's mean lies outside the runs'; else it undoes about 95%
MOST_POINTS = 2**14  # of a site, each of which is looked up in each pool


class OnCells:
    """`points` and `masses` stand for the site. Only the `columns` count. `table` is the study's, if it has one."""

    def __init__(self, points: Array, masses: Array, columns: IntArray, table: Pool | None) -> None:
        is_known = np.isfinite(points[:, columns]).all(axis=1) & (masses > 0)
        points, masses = points[is_known][:, columns], masses[is_known] / masses[is_known].sum()
        if len(points) > MOST_POINTS:
            points = points[np.cumsum(masses).searchsorted((np.arange(MOST_POINTS) + 0.5) / MOST_POINTS)]
            masses = np.full(MOST_POINTS, 1 / MOST_POINTS)
        self._points, self._masses, self._columns, self._table = points, masses, columns, table
        self._on_pools: dict[Pool, Array] = {}

    def sample(self, runs: WeightedRuns, *, uses_forecasts: bool) -> Sample:
        """All the runs as one batch, weighted for the site. `runs` has them as they were drawn."""
        drawn, weights = runs.sample, self._weights(runs)
        controls = (
            [self._control(drawn, weights)] if uses_forecasts else Forecast.none(len(weights), 1).controls
        )
        forecast = Forecast(controls=controls, of_y=_laws_of_y(runs), unit=runs.unit)
        (batch,) = Sample.of_weights(
            Runs.joined([each.runs for each in drawn.batches]), np.ones(len(weights))
        ).batches
        leverages = np.array([weights @ weights])
        batch = replace(batch, shares=weights, leverages=leverages, strata=runs.groups, forecasts=[forecast])
        return replace(drawn, batches=[batch])

    def _weights(self, runs: WeightedRuns) -> Array:
        weights = np.zeros(len(runs.whole_weights))
        used = np.flatnonzero(runs.whole_weights > 0)
        inputs = runs.sample.inputs[used][:, self._columns]
        weights[used] = cell_weights(inputs, runs.whole_weights[used], self._points, self._masses)
        return weights

    def _control(self, drawn: Sample, weights: Array) -> Control:
        """Each batch's forecast counts for as much as its runs do. A batch that only trained takes the next one's."""
        first = next(batch.survey for batch in drawn.batches if batch.survey is not None)
        ends = np.cumsum([len(batch.runs) for batch in drawn.batches])
        means, offset, variance = [], 0.0, 0.0
        for batch, own in zip(drawn.batches, np.split(weights, ends[:-1]), strict=True):
            if not own.any():
                means.append(np.zeros(len(own)))
                continue
            survey = batch.survey or first
            outlook, pool = survey.outlooks[0][0], survey.pool or self._table
            assert pool is not None
            means.append(outlook.means[batch.rows])
            offset += own.sum() * float(self._moved_onto(pool) @ outlook.means)
            variance += float(own**2 @ outlook.deviations[batch.rows] ** 2)
        return Control(
            means=np.concatenate(means), offsets=np.array([[offset]]), variances=np.array([variance])
        )

    def _moved_onto(self, pool: Pool) -> Array:
        """The site's masses, each at the nearest input of the pool."""
        from scipy.spatial import KDTree

        if pool not in self._on_pools:
            inputs = pool.inputs[:, self._columns]
            scales = scales_of(inputs)
            nearest = KDTree(inputs / scales).query(self._points / scales)[1]
            self._on_pools[pool] = np.bincount(nearest, self._masses, len(pool)).astype(np.float64)
        return self._on_pools[pool]


def _laws_of_y(runs: WeightedRuns) -> Array | None:
    """Those of all the batches, end to end, with NaN for a batch that had none."""
    if all(each.of_y is None for each in runs.forecasts):
        return None
    pairs = zip(runs.sample.batches, runs.forecasts, strict=True)
    return np.hstack(
        [
            np.full((3, len(batch.runs)), np.nan)
            if each.of_y is None
            else each.of_y * (each.unit / runs.unit)
            for batch, each in pairs
        ]
    )


def scales_of(inputs: Array) -> Array:
    deviations = inputs.std(axis=0)
    return np.where(np.ptp(inputs, axis=0) > 0, deviations, 1.0)


def cell_weights(inputs: Array, weights: Array, points: Array, masses: Array) -> Array:
    """New weights for the runs at `inputs`, under which every cell has the site's mass.

    A cell is cut where the site and the runs differ most, again and again, while the runs suffice. No output has a say.
    """
    scales = scales_of(inputs)
    inputs, points = inputs / scales, points / scales
    found = np.zeros(len(weights))
    waiting = [(np.arange(len(inputs)), np.arange(len(points)))]
    while waiting:
        runs, own = waiting.pop()
        if not len(own):
            continue
        cut = _best_cut(inputs[runs], weights[runs], points[own], masses[own])
        if cut is None:
            found[runs] = weights[runs] * masses[own].sum() / weights[runs].sum()
            continue
        runs_below, own_below = (each[:, cut[0]] <= cut[1] for each in (inputs[runs], points[own]))
        waiting += [(runs[runs_below], own[own_below]), (runs[~runs_below], own[~own_below])]
    return _tilted(found, inputs - masses @ points)


def _tilted(weights: Array, offsets: Array) -> Array:
    """The weights times exp(λ · offsets), with the λ that brings the runs' mean inputs to the site's.

    Within a cell at the edge of the runs, they all lie on one side of the site. This mends that to first order.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp

    def cost(tilt: Array) -> tuple[float, Array]:
        logs = offsets @ tilt
        total = logsumexp(logs, b=weights)
        return total + STIFFNESS * tilt @ tilt / 2, at(tilt) @ offsets + STIFFNESS * tilt

    def at(tilt: Array) -> Array:
        logs = np.where(weights > 0, offsets @ tilt, -np.inf)
        tilted = weights * np.exp(logs - logs.max())
        return tilted / tilted.sum()

    return at(minimize(cost, np.zeros(offsets.shape[1]), jac=True, method="L-BFGS-B").x)


def _best_cut(inputs: Array, weights: Array, points: Array, masses: Array) -> tuple[int, float] | None:
    """A column, and the value midway between two runs at which the two distribution functions differ most.

    It is the column with the largest area between them, which bounds the error of an output with a given slope.
    """
    if len(inputs) <= LEAST_RUNS:
        return None
    runs_below = np.arange(1, len(inputs))
    is_central = np.minimum(runs_below, runs_below[::-1]) >= LEAST_SHARE * len(inputs)
    best, largest = None, 0.0
    for column, (of_runs, of_site) in enumerate(zip(inputs.T, points.T, strict=True)):
        order = np.argsort(of_runs, kind="stable")
        lows, highs = of_runs[order[:-1]], of_runs[order[1:]]
        cuts = lows / 2 + highs / 2
        sides = cuts.searchsorted(of_site)
        points_below = np.cumsum(np.bincount(sides, minlength=len(inputs)))[:-1]
        site_below = np.cumsum(np.bincount(sides, masses, len(inputs)))[:-1] / masses.sum()
        is_allowed = (
            (cuts < highs)
            & ((runs_below >= LEAST_RUNS) | (points_below == 0))
            & ((runs_below[::-1] >= LEAST_RUNS) | (points_below == len(points)))
        )
        gaps = np.abs(site_below - np.cumsum(weights[order])[:-1] / weights.sum())
        area = gaps @ (highs - lows)
        # A narrow site would otherwise be cut down to a few runs at once, before its other inputs are looked at.
        if (is_gradual := is_allowed & is_central).any():
            is_allowed = is_gradual
        if area > largest and gaps @ is_allowed:
            best, largest = (column, float(cuts[(gaps * is_allowed).argmax()])), area
    return best
