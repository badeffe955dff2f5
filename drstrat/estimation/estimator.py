"""A sample's runs with their weights, from which E[g] is estimated in each cell, for any function g of the output.

A batch estimates cell c's mean by  m_c = Σ u π + Σ_{runs in c} (g − π) u / e.  Its density and its control variate π
were fixed before its runs, so m_c is unbiased whatever they are. So was its weight in the average of the batches.
Under a pmf q on the cells, the estimate is Σ q_c m_c.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from drstrat.estimation.collapse import find_collapse
from drstrat.estimation.failures import nothing_finished
from drstrat.estimation.record_error import RecordScatter
from drstrat.estimation.redealing import Redealt, redeal_noise
from drstrat.estimation.replicates import Replicates
from drstrat.estimation.sample import Control, Sample
from drstrat.estimation.weights import batch_weights
from drstrat.problems.output import Output
from inner_solvers.arrays import Array, BoolArray, IntArray


class WeightedRuns:
    """The runs of a sample of one quantity, each with what it counts for in its cell.

    Args:
        sample: with one column of outputs.
        sample_size: of observed inputs, whose own sampling error then enters the variance.
        is_planned: whether the sample's control variates are of the quantity that is now read from it.
        threshold: the one that the runs were planned for, if it is in this output's units.
        aimed_at: the quantity that is read, which tells whether the size of a far output counts.
        unit: what Y is divided by. None takes that of the forecasts.
        record: the measured rows behind the pmf on the cells, whose sampling error then enters the intervals.
    """

    def __init__(
        self,
        sample: Sample,
        sample_size: int | None = None,
        *,
        is_planned: bool = True,
        threshold: float | None = None,
        aimed_at: Output | None = None,
        unit: float | None = None,
        record: RecordScatter | None = None,
    ) -> None:
        self.sample = sample
        self.sample_size = sample_size
        self.record = record
        self.is_planned = is_planned
        self._threshold = threshold
        self._aimed_at = aimed_at
        self.forecasts = [batch.forecasts[0] for batch in sample.batches]
        self.unit = unit or self.forecasts[-1].unit
        self.outputs = sample.outputs[:, 0] / self.unit
        self.cells = sample.joined("cells")
        self.cell_count = len(sample.batches[0].leverages)
        self._sizes = [len(batch.runs) for batch in sample.batches]
        self._shares = sample.joined("shares")
        self.batch_weights = self._batch_weights()
        self.weights = np.repeat(self.batch_weights, self._sizes) * self._shares / sample.joined("expected")
        self.weights[self._follows] = 0.0
        self.error_weights = self.weights * np.sqrt(
            sample.joined("unsure")
        )  # a run that was sure adds no error
        self._exact_weights = np.zeros(len(self.outputs))  # what a known row counts for in the later batches
        for weight, batch in zip(self.batch_weights, sample.batches, strict=True):
            self._exact_weights[batch.known] += weight * self._shares[batch.known]
        self.whole_weights = self.weights + self._exact_weights
        if np.isnan(self.outputs[sample.is_counted | (self._exact_weights > 0)]).all():
            raise nothing_finished(int(sample.is_counted.sum()))

    @cached_property
    def if_random(self) -> "WeightedRuns | None":
        """The finished runs alone, weighted as if the others had failed by chance. None if no run failed."""
        return None if self.sample.is_finished.all() else self.of(self.sample.without_failed_runs())

    def of(self, sample: Sample, record: RecordScatter | None = None) -> "WeightedRuns":
        """Another view of the same study, read in the same way."""
        return WeightedRuns(
            sample,
            self.sample_size,
            is_planned=self.is_planned,
            threshold=self._threshold,
            aimed_at=self._aimed_at,
            unit=self.unit,
            record=record,
        )

    def _batch_weights(self) -> Array:
        batches = self.sample.batches
        if batches[-1].is_census:  # it gives the exact answer, which the other batches could only blur
            return np.eye(len(batches))[-1]
        leads = [each for each in batches if each.round_cost != 0]
        of_rounds = batch_weights(
            *zip(*((e.size, e.experience, e.forecasts[0].pace) for e in leads), strict=True)
        )
        return np.repeat(of_rounds, np.diff(self.sample.round_ends, prepend=0))

    @cached_property
    def _follows(self) -> BoolArray:
        """Which runs are a further level of a sample, and so count through its first run."""
        pairs = zip(self._sizes, self.sample.batches, strict=True)
        return np.concatenate([np.arange(size) >= size // batch.level_count for size, batch in pairs])

    def terms(self, g: Array) -> Array:
        """`g`, with the first run of each multilevel sample holding that sample's whole term."""
        found, start = g, 0
        for size, batch in zip(self._sizes, self.sample.batches, strict=True):
            if batch.coefficients is not None and size:
                found = g.copy() if found is g else found
                by_level = g[start : start + size].reshape(batch.level_count, -1, *g.shape[1:])
                found[start : start + by_level.shape[1]] = np.tensordot(batch.coefficients, by_level, 1)
            start += size
        return found

    def cell_sums(self, terms: Array) -> Array:
        return np.bincount(self.cells, terms, self.cell_count).astype(np.float64)

    def cell_means(self, g: Array, controls: Sequence[Control]) -> Array:
        """m_c, from the g of every run and a control variate for each batch. A failed run takes its forecast."""
        known = np.where(
            np.isnan(g), np.nanmean(g), g
        )  # a known row may lack an output that was not planned for
        errors = np.nan_to_num(self.terms(g) - np.concatenate([each.means for each in controls]))
        offsets = self.batch_weights @ [each.offsets.mean(axis=0) for each in controls]
        return offsets + self.cell_sums(self.weights * errors + self._exact_weights * known)

    @property
    def planned_controls(self) -> list[Control]:
        return [each.controls[0] for each in self.forecasts]

    def constant_controls(self, center: float) -> list[Control]:
        """For a g that nothing forecast. The known rows, which count by themselves, are left out of its offsets."""
        controls = []
        for size, batch in zip(self._sizes, self.sample.batches, strict=True):
            known = np.bincount(self.cells[batch.known], self._shares[batch.known], self.cell_count).astype(
                float
            )
            own = center * (1.0 if batch.coefficients is None else batch.coefficients.sum())
            controls.append(
                Control(means=np.full(size, own), offsets=own * (1 - known)[None], variances=None)
            )
        return controls

    @property
    def typical_output(self) -> float:
        """A Y that moves with the output's origin, and does not depend on the runs that count."""
        if self._threshold is not None:
            return self._threshold / self.unit
        training = self.outputs[~self.sample.is_counted & ~np.isnan(self.outputs)]
        return float(np.median(training)) if len(training) else 0.0

    @cached_property
    def leverages(self) -> Array:
        """What a run at a random input of each cell counts for."""
        return self.batch_weights**2 @ [batch.leverages for batch in self.sample.batches]

    @cached_property
    def groups(self) -> IntArray:
        """A number for each run. Neighbours with one number were drawn alike: in one batch, and any one stratum."""
        strata = [
            np.zeros(size) if batch.strata is None else batch.strata
            for size, batch in zip(self._sizes, self.sample.batches, strict=True)
        ]
        batch_numbers = np.repeat(np.arange(len(self._sizes)), self._sizes)
        changes = (
            (np.diff(batch_numbers) != 0) | np.diff(self._follows) | (np.diff(np.concatenate(strata)) != 0)
        )
        return np.r_[0, np.cumsum(changes)]

    @cached_property
    def replicates(self) -> Replicates | None:
        return Replicates.of(self.sample, self.batch_weights)

    @cached_property
    def redealt(self) -> Redealt | None:
        unknown = [np.full((3, size), np.nan) for size in self._sizes]
        laws = [
            none if each.of_y is None else each.of_y * (each.unit / self.unit)
            for each, none in zip(self.forecasts, unknown, strict=True)
        ]
        centers, spreads, noises = np.hstack(laws)
        outputs = self.outputs
        if self._aimed_at is not None and (collapse := find_collapse(self._aimed_at, outputs)):
            mended = collapse.mended(outputs, centers[list(collapse.runs)])  # a collapse is no noise
            outputs = np.where(np.isnan(mended), outputs, mended)
        is_event = self._aimed_at is not None and self._aimed_at.is_event
        return redeal_noise(outputs, centers, spreads, noises, size_counts=not is_event)
