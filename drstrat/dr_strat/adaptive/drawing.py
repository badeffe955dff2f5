"""Drawing a batch from its design, and keeping what its estimate will need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.pools import Focus
from drstrat.dr_strat.adaptive.records import DrawnBatch
from drstrat.problems.candidates import Candidates
from drstrat.runs import Runs, draw_seeds
from drstrat.sampling.forecaster import Posterior
from drstrat.sampling.slices import Slices
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """All that is fixed before a batch is drawn."""

    candidates: Candidates
    posterior: Posterior
    slices: Slices
    deterministic: bool
    known: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    state: Any = None
    notes: tuple[str, ...] = ()
    focus: Focus | None = None
    to_inputs: Callable[[Array], Array] | None = None  # if the candidates are normal scores


def draw_batch(design: Design, weight: float, rng: np.random.Generator) -> DrawnBatch:
    rows = design.slices.draw(rng)
    drawn = design.candidates.inputs[rows]
    runs = Runs(design.to_inputs(drawn) if design.to_inputs else drawn, draw_seeds(rng, len(rows)))
    return batch_of(design, weight, rows, runs)


def batch_of(design: Design, weight: float, rows: IntArray, runs: Runs) -> DrawnBatch:
    candidates, expected = design.candidates, design.slices.expected
    mean, deviation = design.posterior.mean, design.posterior.deviation
    # A noiseless input that is sure to be run adds no error. In a random pool it stands for others, and does.
    is_census = design.deterministic and candidates.blocks is None
    unsure = np.maximum(1 - expected, 0) if is_census else np.ones(len(expected))
    leverage = unsure * np.divide(
        candidates.shares, expected, out=np.zeros(len(expected)), where=expected > 0
    )
    center = float(np.average(mean, weights=candidates.shares))
    return DrawnBatch(
        runs=runs,
        scores=candidates.inputs[rows] if design.to_inputs else None,
        focus=design.focus,
        least_rate=_least_rate(design),
        weight=weight,
        known=design.known,
        rows=rows,
        cells=candidates.cells[rows],
        shares=candidates.shares[rows],
        expected=expected[rows],
        unsure=unsure[rows],
        forecasts=mean[rows],
        deviations=deviation[rows],
        offsets=candidates.cell_sums(mean),
        variances=candidates.cell_sums(leverage * deviation**2),
        doubts=candidates.cell_sums(deviation**2),
        leverages=candidates.cell_sums(leverage),
        cell_runs=np.bincount(candidates.cells, expected).astype(np.float64),
        pool_offsets=pool_offsets(candidates, mean),
        input_variance=float(np.average((mean - center) ** 2, weights=candidates.shares)),
        state=design.state,
        notes=design.notes,
    )


def _least_rate(design: Design) -> float:
    if design.candidates.scores is None:
        return 0.0
    return 1 / float(np.max(design.candidates.shares / design.slices.expected))


def pool_offsets(candidates: Candidates, mean: Array) -> Array | None:
    if candidates.blocks is None:
        return None
    blocks, cells = candidates.blocks.max() + 1, candidates.cells.max() + 1
    sums = np.bincount(candidates.blocks * cells + candidates.cells, candidates.shares * mean, blocks * cells)
    return blocks * sums.reshape(blocks, cells)
