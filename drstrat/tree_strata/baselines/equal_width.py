"""Equi-SS: halve the range of every input, and share the runs among the 2^d cells."""

from collections.abc import Sequence

import numpy as np

from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.estimation.failures import learnable_runs
from drstrat.helpers import checks
from drstrat.memory import settle
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.guard import cut_cells
from drstrat.problems.scale import Scale
from drstrat.sampling.allocation import allocate_runs
from drstrat.sampling.batches import outcome, stratified_batch
from drstrat.sampling.continuous import ContinuousBackend, RunLog
from drstrat.sampling.drawn import PILOT, StratifiedRuns
from drstrat.sampling.estimator import stratum_means
from inner_solvers.arrays import Array, IntArray

LEAST = 2  # runs in each cell, both in the pilot and after it


class EqualWidth(ContinuousBackend):
    """Equi-SS: halve the range of every input, and give the 2^d cells Neyman's allocation from a pilot.

    Args:
        pilot_share: the share of the budget that the pilot takes. Its runs are left out of the estimate.
    """

    name = "equal_width"

    def __init__(self, *, pilot_share: float = 0.15) -> None:
        self.pilot_share = checks.number("backend.pilot_share", pilot_share, least=0, most=0.5)

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        dimensions = problem.law.dimensions
        if 2 * LEAST * 2**dimensions > budget:
            raise DrstratError(
                f"Halving {dimensions} inputs makes {2**dimensions:,} cells of {2 * LEAST} runs or more each, "
                f"and the budget is {budget:,}. Raise it, or use backend=tree, which cuts only where it helps."
            )
        return ()

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        cells = cut_cells(problem.law, *halves(problem.law), rng)
        p = cells.probabilities

        def draw_pilot() -> StratifiedRuns:
            per_cell = max(LEAST, int(self.pilot_share * budget) // int(np.count_nonzero(p)))
            return StratifiedRuns.draw(cells, per_cell * (p > 0), rng, PILOT)

        def draw_batch() -> StratifiedRuns:
            rows, known = learnable_runs(Scale.of(problem.output, pilot).g(pilot))
            deviations = _deviations(piloted.strata[rows], known, len(p))
            counts = allocate_runs(p, deviations, budget - len(pilot), defensive=0.0, least=LEAST)
            return StratifiedRuns.draw(cells, counts, rng, 1)

        log = RunLog(problem)
        piloted = settle("pilot", draw_pilot, rng)
        pilot = yield from log.simulate(piloted.runs)
        drawn = settle("batch", draw_batch, rng)
        outputs = yield from log.simulate(drawn.runs)
        scale = Scale.of(problem.output, pilot, outputs)
        batch = stratified_batch(drawn, drawn.counts, scale.g(outputs))
        return outcome(problem, [batch], scale=scale, pilot=pilot)


def halves(law: InputLaw) -> tuple[Array, Array]:
    """The lows and highs of the cells. An endless range is taken to end at the normal scores ±5."""
    columns = np.arange(law.dimensions)
    ends = np.array([-WIDEST_SCORE, WIDEST_SCORE])
    middles = np.array([law.value_at(int(j), ends).mean() for j in columns])
    upper = (
        np.arange(2**law.dimensions)[:, None] >> columns
    ) % 2 == 1  # bit j of a cell's number is its side
    return np.where(upper, middles, -np.inf), np.where(upper, np.inf, middles)


def _deviations(cell: IntArray, g: Array, cells: int) -> Array:
    """Each cell is credited half the largest squared residual, so that one with no event yet is not starved."""
    counts = np.maximum(np.bincount(cell, minlength=cells), 1)
    squares = (g - stratum_means(g, cell, counts)[cell]) ** 2
    return np.sqrt((np.bincount(cell, squares, cells) + squares.max() / 2) / counts)
