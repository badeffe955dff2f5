"""Before each batch: fit every output to the runs so far, and forecast every quantity at a pool."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from drstrat.dr_strat.adaptive.predictions import FlatPrediction, SeenRows, StatedPrediction, WithinReach
from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH
from drstrat.errors import describe_failure
from drstrat.estimation.quantities.base import Aim, Quantity
from drstrat.estimation.sample import Sample
from drstrat.problems.spaces.features import Features
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.task import Task
from drstrat.regression.base import Belief, LawOfY, Prediction, Regressor
from inner_solvers.arrays import Array, IntArray


class Expectation(NamedTuple):
    """What is expected of one quantity at each input of a pool."""

    aim: Aim
    of_y: LawOfY | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Learner:
    task: Task
    quantities: Sequence[Quantity]
    regressor: Regressor | None  # None learns nothing
    name: str  # the regressor's, for a note if it fails
    features: Features
    inputs_seen: int | None  # how many of the first inputs the regressor sees; None is all

    def fit(self, sample: Sample, rng: np.random.Generator) -> "Beliefs":
        """One fit for each of the simulator's outputs, which all the quantities of that output share."""
        beliefs = Beliefs(self, sample)
        for place in dict.fromkeys(beliefs.fitted_places):
            inputs, outputs = self.training_runs(sample, place)
            if self.regressor is None or len(outputs) < LEAST_BATCH or not np.ptp(outputs):
                continue
            state = sample.batches[-1].forecasts[place].state if sample.batches else None
            try:
                beliefs.fits[place] = self.regressor.fit(self.seen_features(inputs), outputs, state, rng)
            except Exception as error:  # any forecast is unbiased, so the runs made need not be lost
                beliefs.note_failure(error)
        return beliefs

    def training_runs(self, sample: Sample, place: int) -> tuple[Array, Array]:
        """The inputs and the outputs of the finished runs. A pilot has only the first quantity's output."""
        parts = [self.task.pilot] if self.task.pilot is not None and place == 0 else []
        if sample.batches:
            parts.insert(0, (sample.inputs[sample.is_finished], sample.outputs[sample.is_finished, place]))
        inputs = np.vstack([np.empty((0, len(self.task.input_names))), *(inputs for inputs, _ in parts)])
        return inputs, np.concatenate([np.empty(0), *(outputs for _, outputs in parts)])

    def seen_features(self, inputs: Array) -> Array:
        return self.features(inputs)[:, : self.inputs_seen]


@dataclass(eq=False)
class Beliefs:
    """The fits before one batch, each under the place of the first quantity that reads its output."""

    learner: Learner
    sample: Sample
    fits: dict[int, Belief] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def fitted_places(self) -> list[int]:
        """For each quantity, the place of its fit."""
        names = [each.output.of for each in self.learner.quantities]
        return [names.index(name) for name in names]

    def state(self, place: int) -> Any:
        return self.fits[place].state if place in self.fits else None

    def expectations(self, pool: Pool) -> list[Expectation]:
        """One for each quantity."""
        features = self.learner.seen_features(pool.inputs)
        predictions = {place: fit.at(features) for place, fit in self.fits.items()}
        found = []
        for quantity, place in zip(self.learner.quantities, self.fitted_places, strict=True):
            try:
                found.append(self._expectation(quantity, place, predictions.get(place), pool))
            except Exception as error:
                if place not in predictions:
                    raise
                self.note_failure(error)
                found.append(self._expectation(quantity, place, None, pool))
        return found

    def _expectation(
        self, quantity: Quantity, place: int, fitted: Prediction | None, pool: Pool
    ) -> Expectation:
        task, sample = self.learner.task, self.sample
        _, outputs = self.learner.training_runs(sample, place)
        own_outputs = sample.outputs[sample.is_finished, place]
        fitted = fitted and WithinReach(fitted, outputs)
        prediction = fitted or FlatPrediction(outputs, len(pool))
        is_fitted_to_the_pilot = fitted and task.pilot  # the stated moments then add nothing
        if task.stated is not None and not is_fitted_to_the_pilot:
            prediction = StatedPrediction(task.stated, pool.cells, fitted, self._run_cells(), own_outputs)
        if pool.is_whole_law and sample.batches:
            rows = sample.joined("rows")[sample.is_finished]
            if task.deterministic or _repeats_agree(rows, own_outputs):
                prediction = SeenRows(prediction, rows, own_outputs)
        return Expectation(quantity.aim(prediction, pool.masses(task.models), outputs), prediction.law_of_y())

    def _run_cells(self) -> IntArray:
        sample = self.sample
        return sample.joined("cells")[sample.is_finished] if sample.batches else np.empty(0, dtype=np.int64)

    def note_failure(self, error: Exception) -> None:
        self.notes.append(fallback_note(f"The forecaster {self.learner.name}", error, "a flat forecast"))


def _repeats_agree(rows: IntArray, outputs: Array) -> bool:
    """Whether the simulator looks deterministic: an input that was run again gave the same one of many outputs."""
    inputs = len(np.unique(rows))
    is_a_function = len(np.unique(np.column_stack([rows, outputs]), axis=0)) == inputs
    return len(rows) > inputs and is_a_function and len(np.unique(outputs)) > inputs / 2


def fallback_note(who: str, error: Exception, instead: str) -> str:
    return (
        f"{who} failed before a batch ({describe_failure(error)}), which went by {instead}. "
        "The estimate is still unbiased, but may be less precise."
    )
