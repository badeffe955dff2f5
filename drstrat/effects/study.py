"""A finished study's forecasts, and what they say of the inputs. Each is worked out when first asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from drstrat.effects.forecast import DRAWS, FinalForecast, Moments
from drstrat.effects.indices import Analysis, Explained
from drstrat.errors import DrstratError, describe_failure
from drstrat.estimation.extrapolation import fit_to
from drstrat.estimation.extrapolation_checks import Extrapolations
from drstrat.estimation.names import estimate_name
from drstrat.estimation.quantities import quantity_of
from drstrat.estimation.sample import Sample
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.spaces.focus import NOT_FOUND
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from drstrat.regression.extremes.fit import LEAST_RUNS
from drstrat.regression.gaussian import GPRegressor
from drstrat.result import Outcome, Result
from inner_solvers.arrays import Array

# One estimate's indices take (inputs + 1) × points forecasts, and err by about 1 / √points.
POINTS = (256, 8192)
MOST_FORECASTS = 2**17  # in all, which take a few seconds


class Asked(NamedTuple):
    """One quantity under one input model."""

    quantity: str
    model: str
    names: list[str]  # of its estimates


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """Which inputs matter to each estimate, by a forecast that is fitted to all the runs.

    Args:
        estimates: by name. Each has `inputs`, with every input's `first` and `total` index, their intervals and its
            `bands`; the `noise_share` of the whole variance; and the names of the `dependent` inputs.
        note: why some estimates are left out, if any are.
    """

    estimates: Mapping[str, Explained] = field(default_factory=dict)
    note: str | None = None

    def as_entries(self) -> dict[str, Any]:
        """Put it as result.json has it.

        Returns:
            The keys `sensitivity`, `noise_shares` and `sensitivity_note`. One that does not apply is None.
        """
        found = self.estimates
        indices = {
            name: {key: effect.as_details() for key, effect in each.inputs.items()}
            for name, each in found.items()
        }
        noises = {
            name: {"value": each.noise_share, "interval": each.noise_interval} for name, each in found.items()
        }
        return {"sensitivity": indices or None, "noise_shares": noises or None, "sensitivity_note": self.note}


class Effects:
    """It keeps no reference to the result, so that it is dropped with it."""

    def __init__(self, result: Result) -> None:
        problem = result.problem
        assert result.runs is not None and result.outputs is not None
        self.task, self._space, self._seed = problem.task(), problem.input_space(), result.seed
        levels = result.runs.tags.get("level", np.zeros(len(result.runs)))
        self._rows = ~np.isnan(result.outputs) & (levels == levels.max())
        self._inputs, self._outputs, self._named = result.runs.inputs, result.outputs, result.named_outputs
        self._values = {each.name: each.value for each in result.estimates}
        sample, fitted = result.found(Sample), result.found(Extrapolations)
        last = sample.batches[-1].forecasts if sample else []
        self._focuses = [each.focus for each in last]
        pairs = zip(self.task.outputs.values(), last, strict=False)
        self._states = {output.of: each.state for output, each in pairs if each.state is not None}
        self._fitted_laws = {each.quantity: each.law for each in fitted.extrapolations} if fitted else {}
        self._forecasts: dict[tuple[str | None, float], FinalForecast | None] = {}

    @cached_property
    def pool(self) -> Pool:
        is_wide = any(quantity_of(each).lies_in_a_tail for each in self.task.outputs.values())
        focuses = self._focuses if any(self._focuses) else [NOT_FOUND if is_wide else None]
        return self._space.pool(focuses, USUAL_POOL, self._rng())

    @cached_property
    def masses(self) -> dict[str, Array]:
        return dict(zip(self.task.models, self.task.masses(self.pool), strict=True))

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """A fit that fails must not cost the user the estimates, which are written beside it."""
        try:
            return self._sensitivity()
        except Exception as error:
            return Sensitivity(note=f"The forecast for the indices failed ({describe_failure(error)}).")

    def simulated(self, output: Output, model: str, count: int) -> tuple[Array, Array] | None:
        """Inputs that follow a model, and their Y as the forecast would make it. None if there is no forecast."""
        forecast, unit = self._forecast(output) if self.sensitivity.estimates else (None, 1.0)
        if forecast is None:
            return None
        rng, masses = self._rng(), self.masses[model]
        inputs = self.pool.inputs[rng.choice(len(masses), count, p=masses / masses.sum())]
        return inputs, unit * forecast.simulated(inputs, rng)

    def _sensitivity(self) -> Sensitivity:
        asked, places = self._asked(), self._random_inputs
        each_costs = len(places) + 1
        kept = asked[: max(MOST_FORECASTS // (POINTS[0] * each_costs), len(self.task.outputs))]
        points = int(np.clip(MOST_FORECASTS // (max(len(kept), 1) * each_costs), *POINTS))
        found: dict[str, Explained] = {}
        roughs: dict[Output, Array] = {}
        for each in kept:
            if (forecasts := self._forecasts_of(each)) is None:
                continue
            output, roughly, drawn = forecasts
            if output not in roughs:
                roughs[output] = roughly(self.pool.inputs)
            analysis = Analysis(
                inputs=self.pool.inputs,
                masses=self.masses[each.model],
                rough=roughs[output],
                drawn=drawn,
                places=places,
                points=points,
                has_bands=output.is_event or output.wohler is not None,
            )
            if explained := analysis.explained(self._rng()):
                found |= dict.fromkeys(each.names, explained)
        note = None
        if len(kept) < len(asked):
            note = "To save time, the indices are given only under the models with each quantity's largest estimates."
        elif len(found) < sum(len(each.names) for each in asked):
            note = f"Indices need {LEAST_RUNS} runs of the finest level, and a forecast that varies with the inputs."
        return Sensitivity(estimates={name: found[name] for name in self._values if name in found}, note=note)

    def _asked(self) -> list[Asked]:
        """Each quantity's largest estimate comes first, then each one's second, and so on."""
        ranked: list[tuple[int, Asked]] = []
        for quantity, output in self.task.outputs.items():
            statistics = (
                ["quantile", "cvar"] if output.tail else ["probability" if output.is_event else "mean"]
            )
            own = [
                Asked(quantity, model, estimate_name(quantity, statistics, model, self.task.models))
                for model in self.task.models
            ]
            own = [each for each in own if each.names[0] in self._values]
            ranked += enumerate(sorted(own, key=lambda each: -self._values[each.names[0]]))
        return [each for _, each in sorted(ranked, key=lambda pair: pair[0])]

    def _forecasts_of(
        self, asked: Asked
    ) -> tuple[Output, Callable[[Array], Array], Callable[[Array], Moments]] | None:
        """The g that is explained, with its rough mean and its drawn moments. That of a quantile is passing it."""
        output = self.task.outputs[asked.quantity]
        if tail := output.tail:
            z = tail.sign * self._values[asked.names[0]]
            output, own = replace(tail.beyond(z), of=output.of), self._runs_of(output)
            if law := self._fitted_laws.get(asked.quantity):
                fit = fit_to(self._inputs[self._rows], tail.sign * own, has_shape=law == "gev")
                assert fit is not None

                def drawn(inputs: Array) -> Moments:
                    chances = fit.drawn_at(inputs, DRAWS).chances_beyond(z)
                    return Moments(chances, chances * (1 - chances))

                return output, lambda inputs: fit.best_at(inputs).chances_beyond(z)[0], drawn
        forecast, _ = self._forecast(output)
        if forecast is None:
            return None
        return output, partial(forecast.roughly, output=output), partial(forecast.drawn, output=output)

    def _forecast(self, output: Output) -> tuple[FinalForecast | None, float]:
        """With the unit that it has Y in."""
        outputs = self._runs_of(output)
        unit = quantity_of(output).unit_for(outputs)
        if (output.of, unit) not in self._forecasts:
            forecast = None
            if len(outputs) >= LEAST_RUNS and np.ptp(outputs):
                has_threshold = not all(each.is_mean for each in self.task.outputs.values())
                features = self._space.features(stretches_ends=has_threshold)
                regressor, state = (
                    GPRegressor(try_smooth=not self.task.has_cells),
                    self._states.get(output.of),
                )
                inputs = self._inputs[self._rows]
                forecast = FinalForecast(features, inputs, outputs / unit, regressor, state, self._rng())
            self._forecasts[output.of, unit] = forecast
        return self._forecasts[output.of, unit], unit

    def _runs_of(self, output: Output) -> Array:
        return self._named.get(output.of or "", self._outputs)[self._rows]

    @cached_property
    def _random_inputs(self) -> dict[str, int]:
        derived = getattr(self._space, "derived", ())
        return {name: place for place, name in enumerate(self.task.input_names) if place not in derived}

    def _rng(self) -> np.random.Generator:
        """A fresh stream for each use, so that no figure depends on which were asked for before it."""
        return np.random.default_rng(self._seed)


_KEPT: WeakKeyDictionary[Outcome, Effects] = WeakKeyDictionary()


def effects_of(result: Result) -> Effects | None:
    """None unless the result has its runs' outputs and its problem's input laws."""
    has_laws = isinstance(result.problem, ContinuousProblem | DiscreteProblem)
    if not has_laws or not result.replicates or result.runs is None or result.outputs is None:
        return None
    if result.replicates[0] not in _KEPT:
        _KEPT[result.replicates[0]] = Effects(result)
    return _KEPT[result.replicates[0]]


def reported_effects(result: Result) -> Effects | None:
    """Files and reports give them for a study that has forecast its output already."""
    sample = result.found(Sample)
    return effects_of(result) if sample is not None and sample.has_forecasts else None


def sensitivity(result: Result) -> Sensitivity:
    """Find which inputs matter to each estimate, from a forecast of the output. No run is made.

    Args:
        result: what `run` returned, under any backend, for a problem of continuous or binned inputs.

    Returns:
        Sobol's first-order and total indices with their intervals, and the noise's share of the variance.

    Examples:
        >>> import drstrat
        >>> laws = {name: {"family": "norm"} for name in ("load", "wear")}
        >>> simulator = drstrat.Formula(lambda x, chance: 3 * x[:, 0] + x[:, 1])
        >>> result = drstrat.run(drstrat.ContinuousProblem(inputs=laws), budget=60, simulator=simulator)
        >>> round(drstrat.sensitivity(result).estimates["mean"].inputs["load"].total, 1)
        0.9
    """
    if (effects := effects_of(result)) is None:
        raise DrstratError(
            "The indices need a finished study's runs and its input laws. Give the result of drstrat.run for a "
            "problem of continuous or binned inputs; with its study_dir, that makes no run again."
        )
    return effects.sensitivity
