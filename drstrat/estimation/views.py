"""One sample as each law sees it. The runs and the forecasts stay, and their weights and sums change."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.estimation.sample import Control, DrawnBatch, Forecast, Sample
from drstrat.estimation.survey import Outlook, Survey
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


def under(
    population: Population,
    model: InputModel,
    sample: Sample,
    *,
    place: Array | None = None,
    cells: TreeCells | None = None,
) -> Sample:
    """The sample under the model, or under the member at a `place` in its box. `cells` parts it among them."""
    seen: dict[Pool, Pool] = {}

    def as_seen(pool: Pool) -> Pool:
        if pool not in seen:
            blocks = None if population.is_exact(model, pool) else pool.blocks
            own = replace(pool, shares=population.masses(model, pool, place), blocks=blocks)
            seen[pool] = own if cells is None else _parted(own, cells)
        return seen[pool]

    batches = []
    for batch in sample.batches:
        if batch.survey is not None:
            batches.append(weighed(batch, batch.survey, as_seen(batch.survey.pool or population.whole)))
        else:
            batches.append(
                _training(batch, None if population.is_drawn else as_seen(population.whole), cells)
            )
    return replace(sample, batches=batches)


def weighed(batch: DrawnBatch, survey: Survey, pool: Pool) -> DrawnBatch:
    """`batch` with the weights of its runs, and the sums of its forecasts, under the law of `pool`."""
    rows = batch.rows
    leverages = pool.shares * survey.rarities
    forecasts = [
        replace(forecast, controls=[control_of(each, survey, pool, rows) for each in outlooks])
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
