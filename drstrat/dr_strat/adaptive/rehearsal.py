"""A plug-in's density or forecaster is tried on made-up runs, so that a broken one wastes no real run."""

import numpy as np

from drstrat.dr_strat.adaptive.densities import Density, checked_scores
from drstrat.dr_strat.adaptive.schedule import FIRST_BATCH
from drstrat.errors import PluginError, describe_failure
from drstrat.helpers.digests import is_ours
from drstrat.helpers.plugins import name_of
from drstrat.problems.output import Output
from drstrat.regression.forecaster import Forecaster, regressor_of
from drstrat.regression.shipped import ClassifierForecaster


def rehearse(density: Density, forecaster: Forecaster, inputs: int, *, is_event: bool) -> None:
    if not isinstance(density, Density) or not isinstance(forecaster, Forecaster):
        raise PluginError("density must be a drstrat.Density, and forecaster a drstrat.Forecaster.")
    if not (_is_a_plug_in(density) or _is_a_plug_in(forecaster)):
        return
    rng = np.random.default_rng(0)
    scores, candidates = rng.normal(size=(FIRST_BATCH, inputs)), rng.normal(size=(2 * FIRST_BATCH, inputs))
    outputs = scores[:, 0] + rng.normal(size=FIRST_BATCH) / 2
    if isinstance(forecaster, ClassifierForecaster):
        outputs = np.where(outputs > 1, 2.0, 0.0)
    output = Output(above=1.0 if is_event else None)
    who = f"The forecaster {name_of(forecaster)}"
    try:
        belief = regressor_of(forecaster, try_smooth=False).fit(scores, outputs, None, rng)
        posterior = belief.at(candidates).posterior(output)
        who = f"The density {name_of(density)}"
        checked_scores(density, posterior)
    except Exception as error:
        raise PluginError(
            f"{who} failed on a made-up study, before any run: {describe_failure(error)}. Mend it, or choose another."
        ) from error


def _is_a_plug_in(part: Density | Forecaster) -> bool:
    """Whether it runs code that is not drstrat's own."""
    return getattr(part, "is_plug_in", False) or not is_ours(type(part).__module__)
