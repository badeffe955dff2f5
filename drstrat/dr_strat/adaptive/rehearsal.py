"""A plug-in's density or forecaster is tried on made-up runs, so that a broken one wastes no real run."""

import numpy as np

from drstrat.dr_strat.adaptive.densities import Density, checked_scores
from drstrat.dr_strat.adaptive.schedule import FIRST_BATCH
from drstrat.errors import PluginError, describe_failure
from drstrat.helpers.digests import is_ours
from drstrat.problems.output import Output
from drstrat.regression.forecaster import Forecaster, regressor_of


def rehearse(density: Density, forecaster: Forecaster, inputs: int, *, is_event: bool) -> None:
    if not isinstance(density, Density) or not isinstance(forecaster, Forecaster):
        raise PluginError("density must be a drstrat.Density, and forecaster a drstrat.Forecaster.")
    if is_ours(type(density).__module__) and is_ours(type(forecaster).__module__):
        return
    rng = np.random.default_rng(0)
    scores, candidates = rng.normal(size=(FIRST_BATCH, inputs)), rng.normal(size=(2 * FIRST_BATCH, inputs))
    outputs = scores[:, 0] + rng.normal(size=FIRST_BATCH) / 2
    output = Output(above=1.0 if is_event else None)
    who = f"The forecaster {type(forecaster).__name__}"
    try:
        belief = regressor_of(forecaster, try_smooth=False).fit(scores, outputs, None, rng)
        posterior = belief.at(candidates).posterior(output)
        who = f"The density {type(density).__name__}"
        checked_scores(density, posterior)
    except Exception as error:
        raise PluginError(
            f"{who} failed on a made-up study, before any run: {describe_failure(error)}. Mend it, or choose another."
        ) from error
