"""A metamodel as a `Regressor`, which serves any quantity from one fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drstrat.problems.laws.base import WIDEST_SCORE
from drstrat.problems.output import Output
from drstrat.regression.calibration import CalibratedPrediction, Calibration
from drstrat.regression.metamodels.base import Metamodel
from drstrat.regression.metamodels.forecast import Forecast
from inner_solvers.arrays import Array


@dataclass(frozen=True)
class MetamodelRegressor:
    metamodel: Metamodel

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "_Belief":
        forecast = Forecast(self.metamodel, Output(), _as_scores(features), outputs, rng)
        return _Belief(forecast, forecast.calibration(outputs))


@dataclass(frozen=True, eq=False)
class _Belief:
    forecast: Forecast
    calibration: Calibration
    state = None

    def at(self, features: Array) -> CalibratedPrediction:
        levels = self.forecast.predict(_as_scores(features))
        deviations = self.forecast.deviations(levels)
        return CalibratedPrediction(self.calibration, levels, deviations, noises=deviations, extras={})


def _as_scores(features: Array) -> Array:
    return np.clip(features, -WIDEST_SCORE, WIDEST_SCORE)
