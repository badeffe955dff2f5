"""The runs as a new site weighs them, by the best way that the study and the site allow."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from drstrat.errors import DrstratError
from drstrat.estimation.sample import Forecast, Sample
from drstrat.estimation.views import reweighed
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.laws.densities import LOG_ATOM
from drstrat.problems.models.checking import effective_size
from drstrat.problems.spaces.pool import Pool
from drstrat.results.files.weighing import Weighing
from drstrat.reuse.sites.coverage import Reach, refuse_missed, shortfall, titled
from drstrat.reuse.sites.on_cells import OnCells
from drstrat.reuse.sites.reading import Site
from inner_solvers.arrays import Array

MOST_MISSED = 0.05  # of a site's mass: weights leave it out altogether
MOST_MISSED_ON_CELLS = 0.2  # cells give it to the nearest runs, and two records never share their ends
SAME_WEIGHT = 1e-9  # relative


class Way(StrEnum):
    PLANNED = "planned"
    POOL = "pool"
    ROWS = "rows"
    RATIO = "ratio"
    CELLS = "cells"


@dataclass(frozen=True, kw_only=True, eq=False)
class SiteView:
    way: Way
    sample: Sample  # on cells it is as it was drawn, since each quantity has its own weights to start from
    missed: float = 0.0  # the site's mass beyond the inputs from which runs were drawn
    planned_as: str | None = None  # the name of the planned model that it is
    cells: OnCells | None = None
    effective_rows: float | None = None  # if a law weighs a table of runs


class Weigher:
    """`sample` has its surveys, if the study kept any."""

    def __init__(self, weighing: Weighing, sample: Sample, types: InputTypes) -> None:
        self._weighing, self._sample = weighing, sample
        self._inputs = sample.inputs
        self._columns = np.delete(np.arange(self._inputs.shape[1]), weighing.derived)
        self._pools = weighing.pools or [_as_pool(self._inputs)]
        self._reach = Reach(self._pools, self._columns, types)
        table = weighing.table
        self._only_table = table if self._pools == [table] else None
        self._planned = weighing.planned_views(sample)
        self._planned_shares = {name: own.joined("shares") for name, own in self._planned.items()}

    def view(self, name: str, site: Site) -> SiteView:
        found = self._by_its_rows(site) if site.atoms is None else self._by_its_density(site)
        if found is None:
            if any(batch.coefficients is not None for batch in self._sample.batches):
                raise DrstratError(
                    f"With no ratio of densities, {titled(name)} would be read from its nearest runs, which "
                    "are of several levels. State it as a law with a density, or plan a study that includes it."
                )
            missed = self._reach.missed(site, is_jointly=True)
            refuse_missed(name, missed, MOST_MISSED_ON_CELLS)
            cells = OnCells(site.points, site.masses, self._columns, self._weighing.table)
            return SiteView(way=Way.CELLS, sample=self._sample, missed=missed, cells=cells)
        shares = found.sample.joined("shares")
        for planned in sorted(self._planned, key=lambda each: each != name):
            if np.allclose(shares, self._planned_shares[planned], rtol=SAME_WEIGHT, atol=0):
                return SiteView(way=Way.PLANNED, sample=self._planned[planned], planned_as=planned)
        if found.effective_rows is None:
            refuse_missed(name, found.missed, MOST_MISSED)
        elif not found.effective_rows:
            refuse_missed(name, 1.0, MOST_MISSED)
        return found

    def _by_its_rows(self, site: Site) -> SiteView | None:
        """It is exact if they are all rows of the study's own table."""
        table = self._weighing.table
        if table is None or site.rows is None:
            return None
        masses = _on_table(table.inputs[:, self._columns], site.points[:, self._columns], site.masses)
        if masses is None:
            return None

        def as_seen(pool: Pool) -> Pool:
            return replace(pool, shares=np.pad(masses, (0, len(pool) - len(masses))), blocks=None)

        return SiteView(way=Way.ROWS, sample=reweighed(self._sample, as_seen, self._only_table))

    def _by_its_density(self, site: Site) -> SiteView | None:
        if any(pool.log_volumes is None for pool in self._pools):
            return None
        if self._only_table is not None:
            return self._on_the_rows(site, self._only_table)
        seen = {pool: replace(pool, shares=np.exp(_log_masses(site, pool))) for pool in self._pools}
        missed = max(shortfall(list(seen.values())), self._reach.missed(site))
        if missed > MOST_MISSED and (site.atoms or 0) > self._least_atoms:
            return None  # it fixes an input that the study's laws spread out, so no run could hit it
        if self._weighing.log_densities is None:
            return SiteView(
                way=Way.POOL, sample=reweighed(self._sample, seen.__getitem__, None), missed=missed
            )
        is_possible = np.isfinite(self._weighing.log_densities)
        logs = site.log_density(self._inputs) - np.where(is_possible, self._weighing.log_densities, np.inf)
        if np.abs(logs[is_possible]).max() < SAME_WEIGHT:
            return SiteView(way=Way.PLANNED, sample=self._sample)
        ((reference, own),) = seen.items()
        ratios = np.divide(own.shares, reference.shares, out=np.zeros(len(own)), where=reference.shares > 0)
        sample = _by_ratios(self._sample, np.exp(logs), max(float(own.shares @ ratios), 1.0))
        return SiteView(way=Way.RATIO, sample=sample, missed=missed)

    def _on_the_rows(self, site: Site, table: Pool) -> SiteView:
        """The weighted rows are the population, as they are for the planned models."""
        logs = _log_masses(site, table)
        masses = np.exp(logs - logs.max()) if np.isfinite(logs).any() else np.zeros(len(table))
        own = replace(table, shares=masses / (masses.sum() or 1.0))
        return SiteView(
            way=Way.ROWS,
            sample=reweighed(self._sample, lambda pool: own, table),
            missed=self._reach.missed(site),
            effective_rows=effective_size(own.shares),
        )

    @property
    def _least_atoms(self) -> int:
        log_volumes = self._pools[0].log_volumes
        assert log_volumes is not None
        return round(-log_volumes.max() / LOG_ATOM)


def _log_masses(site: Site, pool: Pool) -> Array:
    assert pool.log_volumes is not None
    return site.log_density(pool.inputs) + pool.log_volumes


def _as_pool(inputs: Array) -> Pool:
    count = len(inputs)
    return Pool(inputs=inputs, cells=np.zeros(count, dtype=np.int64), shares=np.full(count, 1 / count))


def _on_table(table: Array, points: Array, masses: Array) -> Array | None:
    """The masses of the table's rows, or None if a point is not among them. Rows that are alike share theirs."""
    if np.array_equal(table, points):
        return masses
    points, masses = points[masses > 0], masses[masses > 0]
    kinds = np.unique(np.vstack([table, points]), axis=0, return_inverse=True)[1]
    of_table, of_points = kinds[: len(table)], kinds[len(table) :]
    if not np.isin(of_points, of_table).all():
        return None
    return np.bincount(of_points, masses, kinds.max() + 1)[of_table] / np.bincount(of_table)[of_table]


def _by_ratios(sample: Sample, ratios: Array, mean_square: float) -> Sample:
    """Each run's share times the ratio of the densities there. `mean_square` is the ratio's, under the planned law.

    The forecasts of g are dropped, since their sums are known only for that law.
    """
    ends = np.cumsum([len(batch.runs) for batch in sample.batches])
    batches = [
        replace(
            batch,
            shares=batch.shares * own,
            leverages=batch.leverages * mean_square,
            forecasts=[
                replace(each, controls=Forecast.none(len(own), 1).controls) for each in batch.forecasts
            ],
            failures=None,
            least_rate=0.0,
            survey=None,
        )
        for batch, own in zip(sample.batches, np.split(ratios, ends[:-1]), strict=True)
    ]
    return replace(sample, batches=batches)
