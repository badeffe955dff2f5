"""A study's runs with all that their estimates need: each run's weight, and each quantity's forecast of it.

A run's input has the share u of its cell, and is drawn e times on average. The forecast of its g is π ± σ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from drstrat.estimation.survey import Survey
from drstrat.memory import storable
from drstrat.problems.spaces.focus import Focus
from drstrat.result import Finding
from drstrat.runs import Runs
from inner_solvers.arrays import Array, BoolArray, IntArray


@storable("control variate")
@dataclass(frozen=True, kw_only=True, eq=False)
class Control:
    """A forecast π ± σ of some g, whose sums over the pool are known."""

    means: Array  # π at each run
    offsets: Array  # Σ u π in each cell, from each block of the pool alone: (blocks, cells). A whole law is one block.
    variances: Array | None  # Σ f u² σ² / e in each cell
    threshold: float | None = None  # that of its g, if the forecast chose it
    lost: "Control | None" = None  # of π times whether the run fails, once any run has

    def plus(self, other: "Control | None", factor: float = 1.0) -> "Control":
        """The forecast of this g plus `factor` times the other's. Their variances are added."""
        if other is None or self.variances is None or other.variances is None:
            return self
        return Control(
            means=self.means + factor * other.means,
            offsets=self.offsets + factor * other.offsets,
            variances=self.variances + factor**2 * other.variances,
        )


@storable("batch forecast")
@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """What was expected of one quantity before a batch was run."""

    controls: Sequence[Control]  # the first is of the g that the batch was designed for
    of_y: Array | None = None  # the rows of the runs' `LawOfY`, if the regression gives one
    pace: float = 0.0  # of the learning, which sets the batch's weight: see `weights`
    unit: float = 1.0  # what Y was divided by. It is the same in every batch that counts.
    # For the next batch:
    focus: Focus | None = None
    state: Any = None  # the regression's

    @classmethod
    def none(cls, runs: int, cells: int) -> Self:
        return cls(controls=[Control(means=np.zeros(runs), offsets=np.zeros((1, cells)), variances=None)])


@storable("drawn batch")
@dataclass(frozen=True, kw_only=True, eq=False)
class DrawnBatch:
    """One batch, as it was fixed before any of its runs was made."""

    runs: Runs
    experience: float  # the runs that its forecasts had learnt from; 0 for a batch that only trains
    forecasts: Sequence[Forecast]  # one for each quantity
    # One entry for each run:
    rows: IntArray  # in its pool
    cells: IntArray
    shares: Array  # u
    expected: Array  # e
    unsure: Array  # f: 1, or the finite-population correction 1 − e for a row of a deterministic simulator
    strata: IntArray | None = None  # if the runs were drawn stratum by stratum, and not one from each slice
    replicates: IntArray | None = None  # if they came in independent sets, each of which follows the design
    # One entry for each cell, summed over the inputs that could be drawn:
    leverages: Array  # Σ f u² / e
    cell_runs: Array  # Σ e
    # The earlier runs of a deterministic simulator, which count exactly and could not be drawn again:
    known: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    failures: Control | None = None  # of whether a run fails, once any has
    least_rate: float = 0.0  # min e / (q u): a region is due this many runs, times its probability
    notes: Sequence[str] = ()
    survey: Survey | None = None  # kept if the batch is to be weighed for other laws than its pool's own
    # With levels, a batch is samples of one term, and its runs are those samples at each of its levels in turn:
    coefficients: Array | None = None  # of each level's g in the term
    round_cost: float | None = None  # of its whole round, or 0 if it shares the weight of the batch before it

    @property
    def is_census(self) -> bool:
        """Whether it ran every input of a deterministic simulator that was left."""
        return not self.leverages.any()

    @property
    def size(self) -> float:
        """What its round costs, in runs of the finest level."""
        return len(self.runs) if self.round_cost is None else self.round_cost

    @property
    def level_count(self) -> int:
        return 1 if self.coefficients is None else len(self.coefficients)

    def of_runs(self, places: IntArray) -> "DrawnBatch":
        """With these of its runs, and its sums over the pool as they were."""

        def taken(control: Control | None) -> Any:
            return control and replace(control, means=control.means[places], lost=taken(control.lost))

        forecasts = [
            replace(
                each,
                controls=list(map(taken, each.controls)),
                of_y=None if each.of_y is None else each.of_y[:, places],
            )
            for each in self.forecasts
        ]
        names = ("rows", "cells", "shares", "expected", "unsure", "strata", "replicates")
        columns = {name: column[places] for name in names if (column := getattr(self, name)) is not None}
        runs = self.runs.take(places)
        return replace(self, runs=runs, forecasts=forecasts, failures=taken(self.failures), **columns)

    def thinned(self, kept: BoolArray) -> "DrawnBatch":
        """With only the `kept` runs, as if chance alone had chosen them."""
        if kept.all():
            return self
        share, batch = max(kept.sum(), 1) / len(kept), self.of_runs(np.flatnonzero(kept))

        def thin(control: Control) -> Control:
            variances = None if control.variances is None else control.variances / share
            return replace(control, variances=variances, lost=None)

        return replace(
            batch,
            forecasts=[replace(each, controls=list(map(thin, each.controls))) for each in batch.forecasts],
            expected=share * batch.expected,
            unsure=1 - share * (1 - batch.unsure),
            leverages=self.leverages / share,
            failures=None,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample(Finding):
    """The whole study so far. A top-up goes on from it, and result.json's `plan` stores its batches."""

    batches: Sequence[DrawnBatch]
    outputs: Array  # (runs, quantities), with NaN for a run that failed
    awaited: Sequence[Runs] = ()  # chosen, and still under way while the next batch is chosen

    @classmethod
    def of_weights(cls, runs: Runs, weights: Array, strata: IntArray | None = None) -> "Sample":
        """Runs of continuous inputs, with no forecasts and no outputs yet. A pilot comes first, with weights of 0."""
        pilot = int(np.argmax(weights > 0))
        batches = [
            DrawnBatch(
                runs=runs.take(rows),
                experience=float(weights[rows].any()),
                forecasts=[Forecast.none(len(rows), 1)],
                rows=rows,
                cells=np.zeros_like(rows),
                shares=weights[rows],
                expected=np.ones(len(rows)),
                unsure=np.ones(len(rows)),
                strata=None if strata is None else strata[rows],
                leverages=np.array([weights @ weights]),
                cell_runs=np.array([float(len(rows))]),
            )
            for rows in np.split(np.arange(len(runs)), [pilot])
            if len(rows)
        ]
        return cls(batches=batches, outputs=np.full((len(runs), 1), np.nan))

    def __len__(self) -> int:
        return len(self.outputs)

    def as_details(self) -> dict[str, Any]:
        return {}

    @property
    def cost(self) -> float:
        """In runs of the finest level."""
        return sum(batch.size for batch in self.batches)

    @property
    def round_ends(self) -> list[int]:
        """How many batches there were after each round."""
        starts = [place for place, batch in enumerate(self.batches) if batch.round_cost != 0]
        return [*starts[1:], len(self.batches)][: len(starts)]

    def add(self, batches: Sequence[DrawnBatch], outputs: Array) -> "Sample":
        return Sample(batches=[*self.batches, *batches], outputs=np.vstack([self.outputs, outputs]))

    def first(self, count: int) -> "Sample":
        """The study as it stood after `count` batches."""
        batches = self.batches[:count]
        return Sample(batches=batches, outputs=self.outputs[: sum(len(batch.runs) for batch in batches)])

    def of_quantity(self, place: int) -> "Sample":
        batches = [
            replace(
                batch,
                forecasts=[batch.forecasts[place]],
                survey=batch.survey and replace(batch.survey, outlooks=[batch.survey.outlooks[place]]),
            )
            for batch in self.batches
        ]
        return Sample(batches=batches, outputs=self.outputs[:, [place]])

    def without_forecasts_of_y(self) -> "Sample":
        """For outputs that are not those which were forecast."""
        batches = [
            replace(batch, forecasts=[replace(each, of_y=None) for each in batch.forecasts])
            for batch in self.batches
        ]
        return replace(self, batches=batches)

    def without_failed_runs(self) -> "Sample":
        """The study as if runs failed at random: each batch's finished runs are then a smaller batch of its design."""
        ends = np.cumsum([len(batch.runs) for batch in self.batches])
        finished = np.concatenate(  # a sample needs its run at every level
            [
                np.tile(own.reshape(batch.level_count, -1).all(axis=0), batch.level_count)
                for batch, own in zip(self.batches, np.split(self.is_finished, ends[:-1]), strict=True)
            ]
        )
        new_places = np.cumsum(finished) - 1
        batches = [
            replace(batch.thinned(kept), known=new_places[batch.known[finished[batch.known]]])
            for batch, kept in zip(self.batches, np.split(finished, ends[:-1]), strict=True)
        ]
        return Sample(batches=batches, outputs=self.outputs[finished])

    @property
    def has_forecasts(self) -> bool:
        """False for the runs of a backend that weights them, and uses no control variate."""
        return any(batch.forecasts[0].controls[0].variances is not None for batch in self.batches)

    def joined(self, name: str) -> np.ndarray:
        """A field of the batches that has an entry for each run."""
        return np.concatenate([getattr(batch, name) for batch in self.batches])

    @property
    def inputs(self) -> Array:
        return np.vstack([batch.runs.inputs for batch in self.batches])

    @property
    def is_finished(self) -> BoolArray:
        """Which runs have their outputs. A run that failed for one quantity failed for all."""
        return ~np.isnan(self.outputs.sum(axis=1))

    @property
    def is_counted(self) -> BoolArray:
        """Which runs are part of the estimate. The others only trained."""
        sizes = [len(batch.runs) for batch in self.batches]
        counts = np.array([batch.experience > 0 for batch in self.batches], dtype=bool)
        return counts.repeat(np.array(sizes, dtype=np.int64))
