"""Before each batch: fit every output to the runs so far, and forecast every quantity at a pool."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from drstrat.dr_strat.adaptive.predictions import (
    FlatPrediction,
    MisplacedEdge,
    RareLabels,
    SeenRows,
    StatedPrediction,
    WithFittedTail,
    WithinReach,
)
from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH
from drstrat.errors import describe_failure
from drstrat.estimation.collapse import FAR, FAR_WITHOUT_NOISE, Collapse, find_collapse
from drstrat.estimation.extrapolation import fit_to
from drstrat.estimation.quantities import quantity_of
from drstrat.estimation.quantities.base import Aim, Quantity
from drstrat.estimation.sample import Sample
from drstrat.helpers.input_types import InputTypes
from drstrat.helpers.notes import FALLBACK
from drstrat.problems.output import Output
from drstrat.problems.spaces.features import Features
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.spaces.labels import Labels
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.task import GIVES_THE_EVENT, Task
from drstrat.regression.base import Belief, LawOfY, Prediction, Regressor
from drstrat.regression.gaussian import MOST_POINTS, GPRegressor
from drstrat.regression.halving import HalvingRegressor
from inner_solvers.arrays import Array, IntArray

MANY_REPEATS = 20  # runs of each input, on average
FLAT = "a flat forecast"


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
    labels: Labels
    is_noise_free: bool = False  # whether the study learns a deterministic simulator's threshold first

    @classmethod
    def of(
        cls,
        task: Task,
        space: InputSpace,
        types: InputTypes,
        *,
        regressor: Regressor | None,
        name: str,
        inputs_seen: int | None = None,
    ) -> "Learner":
        return cls(
            task=task,
            quantities=[quantity_of(output) for output in task.outputs.values()],
            regressor=regressor,
            name=name,
            features=space.features(stretches_ends=task.has_threshold),
            inputs_seen=inputs_seen,
            labels=Labels.of(space, np.mean(list(task.models.values()), axis=0), types),
        )

    def fit(self, sample: Sample, rng: np.random.Generator) -> "Beliefs":
        """One fit for each of the simulator's outputs, which all the quantities that see it alike share."""
        beliefs = Beliefs(self, sample)
        first_to_see: dict[tuple[str | None, Collapse | None, float], int] = {}
        for place, quantity in enumerate(self.quantities):
            _, outputs = self.training_runs(sample, place)
            beliefs.units.append(self._unit(sample, place, outputs))
            view = quantity.output.of, self._collapse(place, outputs), beliefs.units[place]
            beliefs.fitted_places.append(first_to_see.setdefault(view, place))
            if beliefs.fitted_places[-1] == place:
                self._fit_or_go_back(beliefs, place, rng)
        try:
            beliefs.of_failures = self._fit_failures(sample, rng)
        except Exception as error:
            beliefs.notes.append(fallback_note("The forecast of failed runs", error, "the outputs alone"))
        return beliefs

    def for_cheap_runs(self, sample: Sample) -> "Learner":
        """Runs that are more than the process can take, and repeat a few inputs, say most by their own moments."""
        if not isinstance(self.regressor, GPRegressor) or len(sample) <= MOST_POINTS:
            return self
        repeats = len(sample) / len(np.unique(sample.inputs, axis=0))
        return replace(self, regressor=HalvingRegressor()) if repeats >= MANY_REPEATS else self

    def _fit_or_go_back(self, beliefs: "Beliefs", place: int, rng: np.random.Generator) -> None:
        """If a fit fails, make the last good one again. Any forecast is unbiased, so no run need be lost."""
        failure = None
        for count in range(len(beliefs.sample.batches), -1, -1):
            try:
                belief = self._fit_one(beliefs.sample.first(count), place, beliefs.units[place], rng)
            except Exception as error:
                failure = failure or error
                continue
            if belief is not None:
                beliefs.fits[place] = belief
            break
        if failure is not None:
            beliefs.note_failure(failure, "its last good fit" if place in beliefs.fits else FLAT)

    def _fit_one(self, sample: Sample, place: int, unit: float, rng: np.random.Generator) -> Belief | None:
        """Outputs that collapsed are replaced by what a fit of the others forecasts for them."""
        inputs, outputs = self.training_runs(sample, place)
        if self.regressor is None or len(outputs) < LEAST_BATCH or not np.ptp(outputs):
            return None
        features, outputs = self.seen_features(inputs), outputs / unit
        state = sample.batches[-1].forecasts[place].state if sample.batches else None
        if collapse := self._collapse(place, outputs):
            far = np.isin(np.arange(len(outputs)), collapse.runs)
            of_the_rest = self.regressor.fit(features[~far], outputs[~far], state, rng)
            outputs = collapse.mended(outputs, of_the_rest.at(features[far]).posterior(Output()).mean)
            state = of_the_rest.state
        return self.regressor.fit(features, outputs, state, rng)

    def _collapse(self, place: int, outputs: Array) -> Collapse | None:
        far = FAR_WITHOUT_NOISE if self.is_noise_free else FAR
        return find_collapse(self.quantities[place].output, outputs, far)

    def _unit(self, sample: Sample, place: int, outputs: Array) -> float:
        """It is chosen for the first batch that counts, and then kept. Stated moments are in the user's own."""
        if sample.is_counted.any():
            return sample.batches[-1].forecasts[place].unit
        return 1.0 if self.task.stated else self.quantities[place].unit_for(outputs)

    def _fit_failures(self, sample: Sample, rng: np.random.Generator) -> Belief | None:
        """Regress whether a run failed. That is no forecast of Y, so a user's forecaster is never asked."""
        failed = (~sample.is_finished).astype(np.float64)
        if self.regressor is None or len(failed) < LEAST_BATCH or not np.ptp(failed):
            return None
        own = (
            self.regressor if isinstance(self.regressor, HalvingRegressor) else GPRegressor(try_smooth=False)
        )
        return own.fit(self.seen_features(sample.inputs), failed, None, rng)

    def training_runs(self, sample: Sample, place: int) -> tuple[Array, Array]:
        """The inputs and the outputs of the finished runs. A pilot has only the first quantity's output."""
        reads_the_first = self.quantities[place].output.of == self.quantities[0].output.of
        parts = [self.task.pilot] if self.task.pilot is not None and reads_the_first else []
        if sample.batches:
            parts.insert(0, (sample.inputs[sample.is_finished], sample.outputs[sample.is_finished, place]))
        inputs = np.vstack([np.empty((0, len(self.task.input_names))), *(inputs for inputs, _ in parts)])
        return inputs, np.concatenate([np.empty(0), *(outputs for _, outputs in parts)])

    def seen_features(self, inputs: Array) -> Array:
        return self.features(inputs)[:, : self.inputs_seen]


@dataclass(eq=False)
class Beliefs:
    """The fits before one batch, each under the place of the first quantity that uses it."""

    learner: Learner
    sample: Sample
    fits: dict[int, Belief] = field(default_factory=dict)
    fitted_places: list[int] = field(default_factory=list)  # for each quantity, the place of its fit
    units: list[float] = field(default_factory=list)  # and what its Y is divided by
    of_failures: Belief | None = None
    notes: list[str] = field(default_factory=list)

    def state(self, place: int) -> Any:
        return self.fits[place].state if place in self.fits else None

    def failure_chances(self, pool: Pool) -> Array | None:
        """The chance that a run fails at each input. None while nothing tells."""
        if self.of_failures is None:
            return None
        return self.of_failures.at(self.learner.seen_features(pool.inputs)).posterior(GIVES_THE_EVENT).mean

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
        inputs, outputs = self.learner.training_runs(sample, place)
        outputs = outputs / self.units[place]
        own_outputs = sample.outputs[sample.is_finished, place] / self.units[place]
        masses = task.masses(pool)
        fitted = fitted and _with_any_tail(
            WithinReach(fitted, outputs), quantity.output, inputs, outputs, pool
        )
        prediction = fitted or FlatPrediction(outputs, len(pool))
        is_fitted_to_the_pilot = fitted and task.pilot  # the stated moments then add nothing
        if task.stated is not None and not is_fitted_to_the_pilot:
            prediction = StatedPrediction(task.stated, pool.cells, fitted, self._run_cells(), own_outputs)
        if fitted and (rare := self.learner.labels.rare(len(outputs))):
            prediction = RareLabels(prediction, rare, pool.inputs, masses.mean(axis=0), inputs, outputs)
        if fitted and self.learner.is_noise_free:
            prediction = MisplacedEdge(prediction, masses.mean(axis=0), len(outputs))
        if pool.is_whole_law and sample.batches:
            rows = sample.joined("rows")[sample.is_finished]
            if task.deterministic or _repeats_agree(rows, own_outputs):
                prediction = SeenRows(prediction, rows, own_outputs)
        return Expectation(quantity.aim(prediction, masses, outputs), prediction.law_of_y())

    def _run_cells(self) -> IntArray:
        sample = self.sample
        return sample.joined("cells")[sample.is_finished] if sample.batches else np.empty(0, dtype=np.int64)

    def note_failure(self, error: Exception, instead: str = FLAT) -> None:
        self.notes.append(fallback_note(f"The forecaster {self.learner.name}", error, instead))


def _with_any_tail(
    prediction: Prediction, asked: Output, inputs: Array, outputs: Array, pool: Pool
) -> Prediction:
    """If the answer is to be extrapolated, aim the runs by the very law that will extrapolate it."""
    if asked.tail is None or asked.extrapolate in (None, "none"):
        return prediction
    fit = fit_to(inputs, asked.tail.sign * outputs, has_shape=asked.extrapolate == "gev")
    return (
        prediction
        if fit is None
        else WithFittedTail(prediction, fit.likeliest_at(pool.inputs), asked.tail.sign)
    )


def _repeats_agree(rows: IntArray, outputs: Array) -> bool:
    """Whether the simulator looks deterministic: an input that was run again gave the same one of many outputs."""
    inputs = len(np.unique(rows))
    is_a_function = len(np.unique(np.column_stack([rows, outputs]), axis=0)) == inputs
    return len(rows) > inputs and is_a_function and len(np.unique(outputs)) > inputs / 2


def fallback_note(who: str, error: Exception, instead: str) -> str:
    return (
        f"{who} {FALLBACK} ({describe_failure(error)}), which went by {instead}. "
        "The estimate is still unbiased, but may be less precise."
    )
