"""From the rows that were drawn from a pool to a batch, for any backend. A round is the batches that share a weight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.estimation.sample import DrawnBatch, Forecast
from drstrat.estimation.survey import Outlook, Survey
from drstrat.estimation.terms import Term
from drstrat.estimation.views import weighed
from drstrat.problems.spaces.kinds import Explored
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.task import Task
from drstrat.runs import Runs, draw_seeds
from inner_solvers.arrays import Array, IntArray


def survey_of(
    task: Task,
    pool: Pool,
    expected: Array,
    outlooks: Sequence[Sequence[Outlook]],
    failures: Array | None = None,
) -> Survey:
    """`expected` is how often each input of `pool` is drawn on average, and `outlooks` are the control variates."""
    is_the_table = task.population is not None and not task.population.is_drawn
    return Survey(
        pool=None if is_the_table else replace(pool, scores=None),
        expected=expected,
        is_finite=task.deterministic and pool.is_whole_law,
        outlooks=outlooks,
        failures=failures,
    )


def drawn_batch(
    task: Task,
    pool: Pool,
    survey: Survey,
    rows: IntArray,
    forecasts: Sequence[Forecast],
    experience: float,
    rng: np.random.Generator,
    strata: IntArray | None = None,
) -> DrawnBatch:
    """A run at each of `rows`. The `forecasts`, one for each quantity, get their controls from the survey."""
    unweighed = DrawnBatch(
        runs=Runs(pool.inputs[rows], draw_seeds(rng, len(rows))),
        experience=experience,
        forecasts=forecasts,
        rows=rows,
        cells=pool.cells[rows],
        shares=pool.shares[rows],
        expected=survey.expected[rows],
        unsure=survey.unsure[rows],
        strata=strata,
        leverages=np.empty(0),
        cell_runs=np.empty(0),
    )
    return replace(weighed(unweighed, survey, pool), survey=survey if task.population else None)


def training_batch(
    explored: Explored, cell_shares: Array, quantities: int, rng: np.random.Generator
) -> DrawnBatch:
    """A batch with no forecast would add next to nothing to the estimate, so it gets no weight."""
    inputs, cells, rows, shares = explored
    count, ones = len(rows), np.ones(len(rows))
    return DrawnBatch(
        runs=Runs(inputs, draw_seeds(rng, count)),
        experience=0.0,
        forecasts=[Forecast.none(count, len(cell_shares))] * quantities,
        rows=rows,
        cells=cells,
        shares=shares,
        expected=ones,
        unsure=ones,
        leverages=np.ones(len(cell_shares)),
        cell_runs=count * cell_shares,
    )


def round_of(batches: Sequence[DrawnBatch], terms: Sequence[Term], costs: Array) -> list[DrawnBatch]:
    """Each batch becomes samples of its term: its inputs and seeds at each of the term's levels in turn.

    The coefficients of the terms must sum to 1 for the finest level, and to 0 for every other.
    """
    cost = sum(len(batch.runs) * term.cost(costs) for batch, term in zip(batches, terms, strict=True))
    found = []
    for place, (batch, term) in enumerate(zip(batches, terms, strict=True)):
        count = len(batch.runs)
        repeated = batch.of_runs(np.tile(np.arange(count), len(term.levels)))
        tags = {"level": np.repeat(term.levels, count), "term": np.full(len(repeated.runs), place + 1)}
        found.append(
            replace(
                repeated,
                runs=replace(repeated.runs, tags=tags),
                coefficients=np.array(term.coefficients),
                round_cost=0.0 if place else cost,
            )
        )
    return found
