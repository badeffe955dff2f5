"""A regression that assumes nothing: the moments of the runs in each cell, drawn towards those of the cell around it.

The runs are halved again and again, so the cells are small where runs are many. On a support they end as its points.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drstrat.problems.output import Output
from drstrat.regression.base import LawOfY, Posterior
from inner_solvers.arrays import TINY, Array, IntArray

LEAST_HALVED = 12  # runs in a cell
MOST_HALVINGS = 7
NOISY_SHARE = 0.05  # of a cell's squares. A cut that explains less is made only if both halves keep
NOISY_RUNS = 30  # so many runs, which show a deviation to about a fifth.
AROUND = 2.0  # the runs that the cell around a cell counts for


class HalvingRegressor:
    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "Cells":
        return cells_of(features, outputs)


def cells_of(features: Array, outputs: Array) -> "Cells":
    holdings, parents, cuts = [np.zeros(len(outputs), dtype=np.int64)], [], []
    for _ in range(MOST_HALVINGS):
        cells = holdings[-1]
        members = np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])
        columns, values = map(np.array, zip(*(_cut(features[r], outputs[r]) for r in members), strict=True))
        is_cut = np.isfinite(values)
        if not is_cut.any():
            break
        cuts.append((columns, values))
        parents.append(np.repeat(np.arange(len(members)), 1 + is_cut))
        holdings.append(_halves(features, cells, columns, values))
    return Cells(outputs, holdings, parents, cuts)


@dataclass(frozen=True, eq=False)
class Cells:
    """Each list has an entry for each halving. `holdings` begins with the whole."""

    outputs: Array
    holdings: list[IntArray]  # the cell of each run
    parents: list[IntArray]  # of each cell
    cuts: list[tuple[IntArray, Array]]  # each parent's column and value, which is infinite if it stays whole

    state = None

    def at(self, features: Array) -> "CellPrediction":
        cells = np.zeros(len(features), dtype=np.int64)
        for columns, values in self.cuts:
            cells = _halves(features, cells, columns, values)
        return CellPrediction(self, cells)

    def moments(self, g: Array) -> tuple[Array, Array]:
        """The mean of g in each of the last cells, and the variance of a new run about it."""
        means, variances = np.array([g.mean()]), np.array([g.var()])
        for cells, parents in zip(self.holdings[1:], self.parents, strict=True):
            counts = np.bincount(cells)
            is_whole = np.bincount(parents)[parents] == 1
            own = np.bincount(cells, g) / counts
            squares = np.bincount(cells, (g - own[cells]) ** 2)
            # Where the runs agree, as those of a simulator with no noise do, their own mean is the better.
            around = AROUND * np.minimum(squares / counts / np.maximum(variances[parents], TINY), 1)
            halved = (counts * own + around * means[parents]) / (counts + around)
            means = np.where(is_whole, means[parents], halved)
            halved = (squares + AROUND * variances[parents]) / (counts - 1 + AROUND)
            variances = np.where(is_whole, variances[parents], halved)
        return means, variances * (1 + 1 / self.counts)

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.holdings[-1])

    @cached_property
    def law(self) -> LawOfY:
        means, variances = self.moments(self.outputs)
        spreads = np.sqrt(np.maximum(variances, TINY))
        return LawOfY(means, spreads, spreads)


@dataclass(frozen=True, eq=False)
class CellPrediction:
    fit: Cells
    cells: IntArray

    def posterior(self, output: Output) -> Posterior:
        from scipy.special import ndtr

        fit, cells = self.fit, self.cells
        means, variances = fit.moments(output(fit.outputs))
        if not output.is_event:
            return Posterior(mean=means[cells], deviation=np.sqrt(variances)[cells])
        above = -np.inf if output.above is None else fit.law.centers - output.above
        below = -np.inf if output.below is None else output.below - fit.law.centers
        margins = np.maximum(above, below) / fit.law.spreads
        # A normal law of Y speaks for the chances that a cell's runs are too few to show.
        trust = 1 / (1 + fit.counts * np.minimum(ndtr(-np.abs(margins)) + means * (1 - means), 1) / AROUND)
        means = trust * ndtr(margins) + (1 - trust) * means
        deviations = np.sqrt(np.maximum(variances, means * (1 - means)))
        return Posterior(mean=means[cells], deviation=deviations[cells], margin=margins[cells])

    def left_out(self, output: Output) -> Posterior:
        g, cells = output(self.fit.outputs), self.fit.holdings[-1]
        means, variances = (each[cells] for each in self.fit.moments(g))
        others = np.maximum(self.fit.counts[cells] - 1, 1)
        return Posterior(mean=means - (g - means) / others, deviation=np.sqrt(variances))

    def law_of_y(self) -> LawOfY:
        return LawOfY(*(each[self.cells] for each in self.fit.law))


def _cut(features: Array, outputs: Array) -> tuple[int, float]:
    """The column whose median parts the outputs, or their scatter, best; and that median."""
    count = len(outputs)
    if count < LEAST_HALVED:
        return 0, np.inf
    medians = np.partition(features, (count - 1) // 2, axis=0)[(count - 1) // 2]
    # A value that many runs share goes to whichever side leaves the halves more alike.
    lower, upper = (features < medians).sum(axis=0), (features > medians).sum(axis=0)
    values = np.where(lower > upper, np.where(features < medians, features, -np.inf).max(axis=0), medians)
    is_above, least = features > values, np.maximum(lower, upper)
    errors = outputs - outputs.mean()
    sizes = np.abs(errors) - np.abs(errors).mean()
    gains = (
        ((errors @ is_above) ** 2 + (sizes @ is_above) ** 2) * count / np.maximum(least * (count - least), 1)
    )
    least = np.minimum(least, count - least)
    is_worth = (least >= NOISY_RUNS) | (gains > max(NOISY_SHARE, 2 * AROUND / count) * (errors @ errors))
    gains = np.where(is_worth & (least > 1), gains, -1.0)
    column = int(gains.argmax())
    return column, float(values[column]) if gains[column] >= 0 else np.inf


def _halves(features: Array, cells: IntArray, columns: IntArray, values: Array) -> IntArray:
    """The cell of each input after one more halving."""
    is_cut = np.isfinite(values)
    firsts = np.cumsum(1 + is_cut) - 1 - is_cut
    return firsts[cells] + (features[np.arange(len(cells)), columns[cells]] > values[cells])
