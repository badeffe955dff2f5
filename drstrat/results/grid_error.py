"""How far a study's estimates lie from those of the inputs themselves, because its runs are made at the bins' centers.

A regression of the runs is read at points within the bins, and at their centers. It takes no part in any estimate, and
has a random stream of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.errors import describe_failure
from drstrat.estimates import Estimate
from drstrat.estimation.names import estimate_name
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.study.grid import Axis, Grid
from drstrat.problems.study.other_inputs import ConditionalLaws
from drstrat.problems.study.within_bins import placed_in_bins
from drstrat.regression.between_bins import BetweenBins, Mixture
from drstrat.result import Finding, Result
from drstrat.simulators.replay import REPLAYS
from inner_solvers.arrays import Array, BoolArray

BLOCKS, BLOCK_POINTS = 8, 512  # independent Sobol nets, whose scatter shows how well the error is known
SURE = 2  # a warning needs the error less this many of its own standard errors
LEAST_RUNS = 10
ENOUGH_RUNS = 10 * LEAST_RUNS
# Runs that cover every bin of a noiseless simulator have no standard error. Even then, these shares get no warning:
LEAST_OF_A_CHANCE, LEAST_OF_A_SPREAD = 0.01, 0.001


@dataclass(frozen=True, kw_only=True, eq=False)
class GridError(Finding):
    """For each estimate, about how much it exceeds the value that the same model would give with no grid."""

    grid_errors: Mapping[str, float]


class Points(NamedTuple):
    """All the inputs of weighted points: at their bins' centers, and where they lie."""

    centered: Array
    placed: Array
    weights: Array


class Judged(NamedTuple):
    estimate: Estimate
    error: float
    passes: bool  # the standard error


def grid_error(result: Result) -> tuple[GridError | None, list[str]]:
    """The finding and its warning. There is none unless the result has runs, made at the centers of a grid."""
    problem, runs = result.problem, result.runs
    if not isinstance(problem, DiscreteProblem) or runs is None or result.outputs is None:
        return None, []
    grid = _grid_of(problem, runs.inputs)
    # A replay answers with a row from anywhere in the bin. Its note says so in a stored result too.
    if grid is None or any(note.startswith(REPLAYS) for note in result.notes):
        return None, []
    try:
        judged = list(_judged(result, problem, grid, runs.inputs, result.outputs))
    except Exception as error:  # a user's law of another input need hold only at the centers
        note = f"The grid's own error could not be estimated between its centers ({describe_failure(error)})."
        return GridError(grid_errors={}), [note]
    finding = GridError(grid_errors={each.estimate.name: each.error for each in judged})
    coarse = [
        f"{each.estimate.name} is about {abs(each.error):.2g} too {'high' if each.error > 0 else 'low'} (its "
        f"standard error is {each.estimate.standard_error:.2g})"
        for each in judged
        if each.passes
    ]
    warning = (
        "The grid's own error passes the standard error, and no interval allows for it. Runs are made at the bins' "
        f"centers, and by a regression between them, {some_of(coarse)}. Use a smaller step in problem.input, or state "
        "the inputs with no grid, as the models of a continuous problem."
    )
    return finding, [Note(warning, Kind.WARNING)] * bool(coarse)


def _grid_of(problem: DiscreteProblem, inputs: Array) -> Grid | None:
    """None if there is no grid, or if the runs are rows of a table or lie within their bins."""
    if not problem.findings.inputs or not isinstance(problem.other_inputs, ConditionalLaws | None):
        return None
    if not np.array_equal(inputs[:, : problem.support.shape[1]], problem.support[problem.points_at(inputs)]):
        return None
    binned = problem.findings.inputs
    return Grid(
        [Axis(each.name, each.low, each.high, round((each.high - each.low) / each.step)) for each in binned]
    )


def _judged(
    result: Result, problem: DiscreteProblem, grid: Grid, inputs: Array, outputs: Array
) -> Iterator[Judged]:
    """Other inputs whose laws are not at hand, as in a stored study, count as noise."""
    inputs = inputs if problem.other_inputs else inputs[:, : len(grid.axes)]
    axes = [(axis.low, axis.high, axis.bins) for axis in grid.axes]
    fits, is_fitted = {}, _of_one_level(result)
    for name, output in problem.task().outputs.items():
        own = result.named_outputs.get(output.of or "", outputs)
        done = np.isfinite(own) & is_fitted
        if done.sum() >= LEAST_RUNS and np.ptp(own[done]):
            fits[name] = output, BetweenBins(inputs[done], own[done], axes)
    estimates = {each.name: each for each in result.estimates}
    units = _nets(1 + len(grid.axes) + _random_inputs(problem))
    for model in problem.models if fits else ():
        blocks = list(_points(problem, grid, model, units))
        for quantity, (output, fit) in fits.items():
            centered = [fit.mixture(each.centered, each.weights) for each in blocks]
            placed = [fit.mixture(each.placed, each.weights) for each in blocks]
            statistics = ["quantile", "cvar"] if output.tail else ["mean"]
            names = estimate_name(quantity, statistics, model, problem.models)
            if set(names) <= set(estimates):  # a plugged-in backend may name its own
                yield from _compared([estimates[each] for each in names], output, centered, placed)


def _of_one_level(result: Result) -> BoolArray:
    """Which runs are of the finest level that has enough for a regression, or else of the level that has most."""
    assert result.runs is not None
    levels = result.runs.tags.get("level", np.ones(len(result.runs), dtype=np.int64))
    counts = np.bincount(levels)
    return levels == np.flatnonzero(counts >= min(ENOUGH_RUNS, counts.max()))[-1]


def _compared(
    estimates: Sequence[Estimate], output: Output, centered: Sequence[Mixture], placed: Sequence[Mixture]
) -> Iterator[Judged]:
    at_centers, whole = Mixture.joined(centered).statistics(output), Mixture.joined(placed)
    errors = at_centers - whole.statistics(output)
    in_blocks = [
        one.statistics(output) - other.statistics(output) for one, other in zip(centered, placed, strict=True)
    ]
    doubts = np.hypot.reduce(in_blocks - np.mean(in_blocks, axis=0)) / max(len(in_blocks) - 1, 1)
    for estimate, forecast, error, doubt in zip(estimates, at_centers, errors, doubts, strict=True):
        factor, least = 1.0, LEAST_OF_A_SPREAD * whole.spread
        if output.is_event:  # a regression knows how a rare chance changes better than how large it is
            rare, foretold = (min(each, 1 - each) for each in (np.clip(estimate.value, 0, 1), forecast))
            slack = max(estimate.standard_error, abs(error), np.finfo(float).tiny)
            factor, least = (rare + slack) / (foretold + slack), LEAST_OF_A_CHANCE * rare
        passes = factor * (abs(error) - SURE * doubt) > max(estimate.standard_error, least)
        yield Judged(estimate, float(factor * error), bool(passes))


def _random_inputs(problem: DiscreteProblem) -> int:
    others = problem.other_inputs
    return others.random_count if isinstance(others, ConditionalLaws) else 0


def _nets(dimensions: int) -> list[Array]:
    from scipy.stats import qmc

    return [qmc.Sobol(dimensions, rng=seed).random(BLOCK_POINTS) for seed in range(BLOCKS)]


def _points(problem: DiscreteProblem, grid: Grid, model: str, units: Sequence[Array]) -> Iterator[Points]:
    """Any other inputs keep their chances as a point moves. They are drawn wide, which reaches their tails."""
    from scipy.special import ndtr, ndtri

    origin = next((each for each in problem.findings.sources if each.model == model), None)
    binned, others = len(grid.axes), problem.other_inputs
    is_count = [kind.is_integer for kind in problem.input_types[:binned]] or False
    blocks = placed_in_bins(grid, problem.models[model], origin, [unit[:, : 1 + binned] for unit in units])
    for (cells, inputs, weights), unit in zip(blocks, units, strict=False):
        centered, placed = problem.support[cells], np.where(is_count, inputs.round(), inputs)
        if isinstance(others, ConditionalLaws):
            width = 2 ** (1 / (1 + others.random_count))
            scores = width * ndtri(unit[:, 1 + binned :])
            weights = weights * np.exp((width**-2 - 1) * np.square(scores).sum(axis=1) / 2)
            centered, placed = (others.beside(each, ndtr(scores)) for each in (centered, placed))
        yield Points(centered, placed, weights)
