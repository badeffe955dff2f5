"""Adding the sampling error of measured records to what weighted runs say of any quantity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.estimation.answers import Answer
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.quantities.base import Reading
from drstrat.estimation.record_error import RecordScatter
from drstrat.estimation.sample import DrawnBatch, Forecast, Sample
from drstrat.estimation.views import weighed
from drstrat.estimation.widening import allowing_for
from drstrat.problems.models.population import Population
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.study.bootstrap import Points, Record
from drstrat.problems.task import Task
from inner_solvers.arrays import Array, IntArray

NEIGHBOURS = 4  # runs that forecast another


def with_record_errors(task: Task, answer: Answer, sample: Sample) -> Answer:
    """`answer`, with `interval_with_inputs` under each model that comes from a record.

    `sample` is that of its one quantity, before it was weighed for any model. The quantity reads the runs a second
    time, with the record's error in every average.
    """
    readings = dict(answer.readings)
    for model, pmf in task.models.items():
        runs = answer.runs[model]
        if model in task.records:
            runs = runs.of(runs.sample, RecordScatter(task.records[model], len(pmf)))
        elif task.population and (found := _in_a_population(task.population, model, runs, sample)):
            runs, pmf = found
        else:
            continue
        readings[model] = _allowing_for(readings[model], answer.quantity.read(runs, pmf), runs.unit)
    return answer._replace(readings=readings)


def with_new_record(answer: Answer, model: str, inputs: Array, times: IntArray) -> Answer:
    """The same for a record that the study never forecast. Each of its rows takes the g of the nearest run.

    `inputs` has NaN for what the record does not tell.
    """
    from scipy.spatial import KDTree

    runs = answer.runs[model]
    finished = np.flatnonzero(~np.isnan(runs.outputs))
    of_runs = runs.sample.inputs
    columns = np.isfinite(inputs).any(axis=0) & (np.ptp(of_runs, axis=0) > 0)
    known = np.isfinite(inputs[:, columns]).all(axis=1)
    if len(finished) <= NEIGHBOURS or not columns.any() or not known.any():
        return answer
    scales = of_runs[:, columns].std(axis=0)
    of_runs, inputs = of_runs[:, columns] / scales, inputs[known][:, columns] / scales
    tree = KDTree(of_runs[finished])
    nearest = finished[tree.query(of_runs, NEIGHBOURS + 1)[1]]
    itself_last = np.argsort(nearest == np.arange(len(nearest))[:, None], axis=1, kind="stable")
    neighbours = np.take_along_axis(nearest, itself_last, axis=1)[:, :-1]
    record = Record(finished[tree.query(inputs)[1]], times[known], Points(of_runs))
    runs = runs.of(runs.sample, RecordScatter(record, len(of_runs), neighbours))
    readings = _allowing_for(answer.readings[model], answer.quantity.read(runs, np.ones(1)), runs.unit)
    return answer._replace(readings={**answer.readings, model: readings})


def _allowing_for(readings: Sequence[Reading], wider: Sequence[Reading], unit: float) -> list[Reading]:
    return [
        own._replace(estimate=allowing_for(own.estimate, other.estimate.times(unit)))
        for own, other in zip(readings, wider, strict=True)
    ]


def _in_a_population(
    population: Population, name: str, runs: WeightedRuns, sample: Sample
) -> tuple[WeightedRuns, Array] | None:
    """The runs with a cell for each row of the model's record, and the rows' chances. None if it is no record."""
    model = population.models[name]
    if model.times is None or model.rows is None or model.weights is None or population.table is None:
        return None
    count = len(model.rows)
    record = Record(np.arange(count), model.times, Points(population.table[model.rows]))
    batches = [_by_row(batch, population, model.rows) for batch in sample.batches]
    return runs.of(replace(sample, batches=batches), RecordScatter(record, count)), model.weights


def _by_row(batch: DrawnBatch, population: Population, rows: IntArray) -> DrawnBatch:
    """Every pool starts with the table. Its inputs outside `rows` count for nothing."""
    pool = (batch.survey and batch.survey.pool) or population.whole
    cells, shares = np.zeros(len(pool), dtype=np.int64), np.zeros(len(pool))
    cells[rows], shares[rows] = np.arange(len(rows)), 1.0
    if batch.survey is not None:
        parted = Pool(inputs=pool.inputs, cells=cells, shares=shares, known_cells=len(rows))
        return weighed(batch, batch.survey, parted)
    # It only trained, but a row that it ran counts exactly if the table is all that later batches draw from.
    places = np.zeros_like(batch.rows) if population.is_drawn else batch.rows
    return replace(
        batch,
        forecasts=[Forecast.none(len(places), len(rows))],
        cells=cells[places],
        shares=shares[places] * (not population.is_drawn),
        leverages=np.ones(len(rows)),
        cell_runs=np.zeros(len(rows)),
    )
