"""A study's exact variance, given the designs that it chose, for a simulator whose moments are known.

Each batch is unbiased given those before it, so the estimate's variance is the mean of this over studies. That mean is
far less noisy than the scatter of as many estimates, and it sees the rare heavy draws that they would miss.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.drawing import Design, observed_by
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.sample import Sample
from drstrat.result import Result
from inner_solvers.arrays import Array

Moments = Callable[[Array], tuple[Array, Array]]  # from inputs to the true mean and variance of g


@contextmanager
def batch_variances(moments: Moments | None, laws: Array | None = None) -> Iterator[list[Array]]:
    """A list that gains each batch's variance, as it is drawn, under each input model.

    Or under each of the `laws`, which are masses on the one table that every batch is drawn from. With no `moments`
    it stays empty.
    """
    found: list[Array] = []

    def observe(design: Design) -> None:
        if moments is not None:
            found.append(_variances(design, moments, laws))

    with observed_by(observe):
        yield found


def study_variances(result: Result, of_batches: list[Array]) -> Array | None:
    """Those of its first quantity's mean of g. None if the backend drew its runs in some other way."""
    sample = result.found(Sample)
    counted = [bool(batch.experience) for batch in sample.batches] if sample else []
    if sample is None or not of_batches or sum(counted) != len(of_batches) or result.problem.level_count:
        return None
    return counted_weights(sample) ** 2 @ of_batches


def counted_weights(sample: Sample) -> Array:
    """Those of the batches that were drawn from a design, and did not only learn."""
    return WeightedRuns(sample.of_quantity(0)).batch_weights[
        [bool(each.experience) for each in sample.batches]
    ]


def _variances(design: Design, moments: Moments, laws: Array | None) -> Array:
    """Each slice adds E[t²] − E[t]², where t = q (g − π) / e is the term of its one run."""
    from scipy import sparse

    pool, slices = design.pool, design.slices
    laws = design.beliefs.learner.task.masses(pool) if laws is None else laws
    means, variances = moments(pool.inputs)
    errors = means - design.control_variate(design.expectations[0].aim.posterior)
    rows, rarities = slices.rows, 1 / slices.expected[slices.rows]
    squares = np.bincount(rows, slices.chances * rarities**2 * (errors**2 + variances)[rows], len(pool))
    shape = (slices.numbers.max(initial=0) + 1, len(pool))
    firsts = sparse.csr_array((slices.chances * rarities * errors[rows], (slices.numbers, rows)), shape)
    of_runs = np.maximum(laws**2 @ squares - np.square(firsts @ laws.T).sum(axis=0), 0)
    return of_runs if pool.is_whole_law else of_runs + _of_the_pool(design, means, laws)


def _of_the_pool(design: Design, means: Array, laws: Array) -> Array:
    """That of a random pool's own sums, which is estimated from its independent blocks."""
    pool, task = design.pool, design.beliefs.learner.task
    if task.population is None:
        blocks = pool.block_means(means) @ np.transpose(list(task.models.values()))
    else:
        blocks = np.hstack([replace(pool, shares=law).block_means(means) for law in laws])
    return blocks.var(axis=0, ddof=1) / len(blocks)
