"""A new threshold for a finished study: moments of the new g, from the runs alone."""

import numpy as np

from drstrat.estimates import DOUBT, PRIOR_RUNS
from drstrat.helpers.units import unit_for
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.scale import Scale
from drstrat.problems.task import UNNAMED
from inner_solvers.arrays import Array, IntArray

LEAST_SCALE = 1e-30  # of the outputs, so that outputs that never varied cause no division by 0


def with_output(
    problem: DiscreteProblem, output: Output, points: IntArray, outputs: Array
) -> DiscreteProblem:
    """`problem` for another g, with moments from the runs alone: the planned ones belong to the old g.

    For an event, Y is taken as Student's t in each stratum, so that near misses show where an unseen one may fall.
    Only the errors use this.
    """
    finished = ~np.isnan(outputs)
    strata = problem.strata[points[finished]]
    scale = Scale.of(output, outputs)
    unit = unit_for(outputs)
    fitted = outputs / unit if output.is_event else scale.g(outputs)
    centers, variances, freedoms = _fit_student(fitted[finished], strata, len(problem.stratum_names))
    if output.is_event:
        chances = _event_chances(output, unit * centers, unit * np.sqrt(variances), freedoms)
        overall = np.bincount(problem.strata, problem.nominal.mean(axis=0)) @ chances
        means = np.minimum((1 - DOUBT) * chances + DOUBT * overall, 1.0)
        variances = means * (1 - means)
    else:
        means = centers
    asked = problem.asking({UNNAMED: output})
    asked.unit = scale.unit
    asked.mean = means[problem.strata]
    asked.variance = variances[problem.strata]
    asked.knows_scale = True
    return asked


def _fit_student(y: Array, strata: IntArray, count: int) -> tuple[Array, Array, Array]:
    """The law of a further run in each of `count` strata: its center, squared scale and degrees of freedom.

    Each stratum's variance starts from the pooled one, as a prior worth PRIOR_RUNS runs.
    """
    runs = np.bincount(strata, minlength=count)
    divisors = np.maximum(runs, 1)
    centers = np.where(runs > 0, np.bincount(strata, y, count) / divisors, y.mean())
    squares = np.bincount(strata, (y - centers[strata]) ** 2, count)
    own_freedoms = np.maximum(runs - 1, 0)
    pooled = squares.sum() / own_freedoms.sum() if own_freedoms.any() else y.var()
    freedoms = own_freedoms + PRIOR_RUNS
    variances = (squares + PRIOR_RUNS * pooled) / freedoms * (1 + 1 / divisors)
    return centers, variances, np.asarray(freedoms, dtype=np.float64)


def _event_chances(output: Output, centers: Array, deviations: Array, freedoms: Array) -> Array:
    from scipy.special import stdtr

    scales = np.maximum(deviations, LEAST_SCALE * (np.abs(centers).max() or 1.0))
    chances = np.zeros(len(centers))
    if output.above is not None:
        chances += stdtr(freedoms, (centers - output.above) / scales)
    if output.below is not None:
        chances += stdtr(freedoms, (output.below - centers) / scales)
    return chances
