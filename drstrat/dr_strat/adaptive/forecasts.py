"""What the fitted model alone says of each estimate. It has no sampling error to speak of, and is not unbiased."""

from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.chooser import Chooser
from drstrat.dr_strat.adaptive.focusing import focused_pool
from drstrat.estimates import Estimate
from drstrat.estimation.names import estimate_name
from drstrat.estimation.sample import Sample
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.spaces.pool import USUAL_POOL
from drstrat.result import Outcome

POOLS = 2  # the forecast's pool is this many times the size of a batch's
MOST_POOL_ERROR = 0.01  # of a probability
LABEL = (
    "A forecast is the value under the fitted model alone. With few runs it is often nearer to the truth than the "
    "estimate, but it is not unbiased and has no interval."
)
NO_FORECAST = (
    "No forecast is given for {}: the runs could not be fitted, or the forecaster does not model the output."
)


def with_forecasts(outcome: Outcome, chooser: Chooser, sample: Sample, rng: np.random.Generator) -> Outcome:
    """The outcome with a `forecast` in each estimate, and a warning if any lies outside its interval."""
    forecasts = _forecasts(chooser, sample, rng)
    estimates = [replace(each, forecast=forecasts.get(each.name)) for each in outcome.estimates]
    notes: list[str] = [LABEL] if forecasts else []
    if lacking := [each.name for each in estimates if each.forecast is None]:
        notes.append(NO_FORECAST.format(some_of(lacking)))
    if doubted := [each.name for each in estimates if _disagrees(each)]:
        text = (
            f"The forecast of {some_of(doubted)} lies outside the estimate's interval, so the fitted model is probably "
            "wrong somewhere that matters. Go by the estimate, and raise the budget."
        )
        notes.append(Note(text, Kind.WARNING))
    return replace(outcome, estimates=estimates, notes=[*outcome.notes, *notes])


def _disagrees(estimate: Estimate) -> bool:
    """Whether the forecast lies further outside the interval than the error of its own pool could explain.

    That error is less than the estimate's, which includes the errors of smaller pools.
    """
    low, high = estimate.interval
    slack = min((high - low) / 2, MOST_POOL_ERROR * abs(estimate.value))
    return estimate.forecast is not None and not low - slack <= estimate.forecast <= high + slack


def _forecasts(chooser: Chooser, sample: Sample, rng: np.random.Generator) -> dict[str, float]:
    """Fit the model once more to all the runs, and integrate it. The keys are the estimates' names."""
    learner, task = chooser.learner, chooser.learner.task
    beliefs = learner.fit(sample, rng)
    size = max(chooser.fine_pool_size(sample), 2 * USUAL_POOL)
    pool = focused_pool(chooser.space, beliefs, POOLS * size, rng)
    features = learner.seen_features(pool.inputs)
    predictions = {place: fit.at(features) for place, fit in beliefs.fits.items()}
    forecasts: dict[str, float] = {}
    for name, quantity, place in zip(task.outputs, learner.quantities, beliefs.fitted_places, strict=True):
        for model, masses in zip(task.models, task.masses(pool), strict=True):
            values = quantity.forecast(predictions[place], masses) if place in predictions else {}
            names = estimate_name(name, list(values), model, task.models) if values else []
            forecasts |= {
                each: value * beliefs.units[place] for each, value in zip(names, values.values(), strict=True)
            }
    return forecasts
