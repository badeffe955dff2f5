"""What a new site's mean is measured from, if no forecast serves.

Ratios of densities have a mean of 1 only on average, so the error grows with the output's distance from that center.
"""

from dataclasses import replace

import numpy as np

from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.replicates import of_the_others
from drstrat.estimation.sample import Control
from drstrat.problems.output import Output
from drstrat.reuse.planned import Planned
from inner_solvers.arrays import TINY, Array, IntArray


def from_the_others(runs: WeightedRuns, output: Output, planned: Planned) -> WeightedRuns:
    """Measure each run from the site's mean as the runs that are independent of it have it, which adds no bias.

    If some runs only trained, the later ones were chosen from them, so the typical output of those first ones stays.
    Runs in independent sets are measured so by any mean that reads them.
    """
    if runs.replicates or not runs.sample.is_counted.all():
        return runs
    g = output(runs.outputs)
    weights = runs.weights * ~np.isnan(g)
    groups = _independent_groups(planned)
    sums, totals = (of_the_others(groups, terms) for terms in (weights * np.nan_to_num(g), weights))
    centers = np.divide(sums, totals, out=np.full(len(g), np.nanmedian(g)), where=totals > 0)
    as_drawn = np.ones(len(g)) if planned.sample is None else planned.sample.joined("shares") + TINY
    return _measured_from(runs, output, centers, as_drawn)


def from_their_mean(runs: WeightedRuns, output: Output) -> WeightedRuns:
    """For weights whose sum is 1. The center then moves only the standard error, and the value of a failed run."""
    g = output(runs.outputs)
    center = np.average(np.nan_to_num(g), weights=(runs.weights + TINY) * ~np.isnan(g))
    return _measured_from(runs, output, np.full(len(g), center), np.ones(len(g)))


def _measured_from(runs: WeightedRuns, output: Output, centers: Array, as_drawn: Array) -> WeightedRuns:
    """`as_drawn` are the runs' weights under the law that they were drawn for."""
    ends = np.cumsum([len(batch.runs) for batch in runs.sample.batches])
    batches = []
    for batch, rows in zip(runs.sample.batches, np.split(np.arange(len(centers)), ends[:-1]), strict=True):
        offset = np.average(centers[rows], weights=as_drawn[rows])
        control = Control(means=centers[rows], offsets=np.array([[offset]]), variances=None)
        batches.append(replace(batch, forecasts=[replace(batch.forecasts[0], controls=[control])]))
    return WeightedRuns(
        replace(runs.sample, batches=batches), runs.sample_size, aimed_at=output, unit=runs.unit
    )


def _independent_groups(planned: Planned) -> IntArray:
    """Each run by itself, or each scramble of Sobol's points."""
    scrambles = planned.runs.tags.get("stratum", np.zeros(1))
    if planned.sample is None and len(np.unique(scrambles)) > 1:
        return np.unique(scrambles, return_inverse=True)[1]
    return np.arange(len(planned.runs))
