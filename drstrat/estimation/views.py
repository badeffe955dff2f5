"""One sample as each law sees it. The runs and the forecasts stay, and their weights and sums change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from drstrat.estimation.sample import Control, DrawnBatch, Forecast, Sample
from drstrat.estimation.survey import Outlook, Survey
from drstrat.memory import storable
from drstrat.problems.models.cells import TreeCells
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.task import Task
from drstrat.result import Finding
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Views(Finding):
    """The sample under each input model. On a support, they are all the same one."""

    samples: Mapping[str, Sample]

    @classmethod
    def of(cls, task: Task, sample: Sample) -> "Views":
        population = task.population
        if population is None or population.own_space is not None:
            return cls(samples=dict.fromkeys(task.models, sample))
        return cls(
            samples={name: under(population, model, sample) for name, model in population.models.items()}
        )

    def first(self, count: int) -> "Views":
        """As they stood after `count` batches."""
        return Views(samples=self.each(lambda sample: sample.first(count)))

    def each(self, change: Callable[[Sample], Any]) -> dict[str, Any]:
        """`change` of each model's sample. Models that share a sample share the result."""
        changed = {sample: change(sample) for sample in dict.fromkeys(self.samples.values())}
        return {name: changed[sample] for name, sample in self.samples.items()}

    def as_details(self) -> dict[str, Any]:
        return {}


@storable("batch view")
@dataclass(frozen=True, kw_only=True, eq=False)
class BatchView:
    """The part of a batch that changes with the law. The forecasts at its runs do not, and are left out."""

    shares: Array
    leverages: Array
    least_rate: float
    failures: Control | None
    controls: Sequence[Sequence[Control]]  # for each quantity

    @classmethod
    def of(cls, batch: DrawnBatch) -> Self:
        return cls(
            shares=batch.shares,
            leverages=batch.leverages,
            least_rate=batch.least_rate,
            failures=batch.failures,
            controls=[[_with_means_of(None, one) for one in each.controls] for each in batch.forecasts],
        )

    def onto(self, batch: DrawnBatch) -> DrawnBatch:
        """The batch, however it was weighed, as this view's law weighs it."""
        forecasts = [
            replace(each, controls=list(map(_with_means_of, each.controls, own)))
            for each, own in zip(batch.forecasts, self.controls, strict=True)
        ]
        return replace(
            batch,
            forecasts=forecasts,
            shares=self.shares,
            leverages=self.leverages,
            least_rate=self.least_rate,
            failures=self.failures,
            survey=None,
        )


def _with_means_of(source: Control | None, control: Control) -> Control:
    """`control` with the forecasts at the runs that `source` has, or with none."""
    lost = control.lost and _with_means_of(source and source.lost, control.lost)
    return replace(control, means=np.empty(0) if source is None else source.means, lost=lost)


def under(
    population: Population,
    model: InputModel,
    sample: Sample,
    *,
    place: Array | None = None,
    cells: TreeCells | None = None,
) -> Sample:
    """The sample under the model, or under the member at a `place` in its box. `cells` parts it among them."""

    def as_seen(pool: Pool) -> Pool:
        blocks = None if population.is_exact(model, pool) else pool.blocks
        own = replace(pool, shares=population.masses(model, pool, place), blocks=blocks)
        return own if cells is None else _parted(own, cells)

    return reweighed(sample, as_seen, None if population.is_drawn else population.whole, cells)


def reweighed(
    sample: Sample, as_seen: Callable[[Pool], Pool], table: Pool | None, cells: TreeCells | None = None
) -> Sample:
    """The sample under the law that `as_seen` gives each pool. `table` is the batches' pool, if they share one."""
    seen = table and as_seen(table)
    batches = []
    for batch in sample.batches:
        if batch.survey is None:
            batches.append(_training(batch, seen, cells))
            continue
        pool = seen if batch.survey.pool is None else as_seen(batch.survey.pool)
        assert pool is not None
        batches.append(weighed(batch, batch.survey, pool))
    return replace(sample, batches=batches)


def weighed(batch: DrawnBatch, survey: Survey, pool: Pool) -> DrawnBatch:
    """`batch` with the weights of its runs, and the sums of its forecasts, under the law of `pool`."""
    rows = batch.rows
    leverages = pool.shares * survey.rarities
    none = Forecast.none(len(rows), pool.cell_count).controls
    forecasts = [
        replace(forecast, controls=[control_of(each, survey, pool, rows) for each in outlooks] or none)
        for forecast, outlooks in zip(batch.forecasts, survey.outlooks, strict=True)
    ]
    failures = None
    if survey.failures is not None:
        certain = Outlook(means=np.ones(len(pool)), deviations=np.zeros(len(pool)))
        failures = _summed(certain.failing(survey.failures), survey, pool, rows)
    return replace(
        batch,
        forecasts=forecasts,
        cells=pool.cells[rows],
        shares=pool.shares[rows],
        leverages=pool.cell_sums(leverages),
        cell_runs=np.bincount(pool.cells, survey.expected, pool.cell_count).astype(np.float64),
        failures=failures,
        least_rate=1 / float(leverages.max()) if batch.least_rate and leverages.any() else 0.0,
        survey=None,
    )


def control_of(outlook: Outlook, survey: Survey, pool: Pool, rows: IntArray) -> Control:
    lost = None if survey.failures is None else _summed(outlook.failing(survey.failures), survey, pool, rows)
    return replace(_summed(outlook, survey, pool, rows), threshold=outlook.threshold, lost=lost)


def _summed(outlook: Outlook, survey: Survey, pool: Pool, rows: IntArray) -> Control:
    """An input that cannot be drawn is known, and counts by its own output."""
    return Control(
        means=outlook.means[rows],
        offsets=pool.block_means(outlook.means * (survey.expected > 0)),
        variances=pool.cell_sums(pool.shares * survey.rarities * outlook.deviations**2),
    )


def _parted(pool: Pool, cells: TreeCells) -> Pool:
    """With each input's share of its own cell. A random pool's cells have their stated masses only on average."""
    places = cells.holding(pool.inputs)
    return replace(pool, cells=places, shares=pool.shares / cells.masses[places], known_cells=len(cells))


def _training(batch: DrawnBatch, table: Pool | None, cells: TreeCells | None) -> DrawnBatch:
    """It has no weight of its own, but a row of a table that it ran may count exactly in later batches."""
    runs, count = len(batch.runs), len(cells) if cells else 1
    return replace(
        batch,
        forecasts=[Forecast.none(runs, count)] * len(batch.forecasts),
        cells=cells.holding(batch.runs.inputs) if cells else batch.cells,
        shares=np.zeros(runs) if table is None else table.shares[batch.rows],
        leverages=np.ones(count),
        cell_runs=np.zeros(count),
    )
