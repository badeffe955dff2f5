"""A plug-in's density or forecaster is tried on made-up runs, so that a broken one wastes no real run."""

import numpy as np

from drstrat.digests import is_ours
from drstrat.dr_strat.adaptive.densities import Density, checked_scores
from drstrat.dr_strat.adaptive.learner import checked_posterior
from drstrat.errors import PluginError, describe_failure
from drstrat.problems.output import Output
from drstrat.sampling.forecaster import Forecaster

RUNS, CANDIDATES = 24, 50


def rehearse(density: Density, forecaster: Forecaster, inputs: int, *, is_event: bool) -> None:
    if not isinstance(density, Density) or not isinstance(forecaster, Forecaster):
        raise PluginError("density must be a drstrat.Density, and forecaster a drstrat.Forecaster.")
    if is_ours(type(density).__module__) and is_ours(type(forecaster).__module__):
        return
    rng = np.random.default_rng(0)
    scores, candidates = rng.normal(size=(RUNS, inputs)), rng.normal(size=(CANDIDATES, inputs))
    outputs = scores[:, 0] + rng.normal(size=RUNS) / 2
    output = Output(above=1.0 if is_event else None)
    who = f"The forecaster {type(forecaster).__name__}"
    try:
        learnt = forecaster.learn(scores, outputs, output, candidates, None, rng)
        posterior = checked_posterior(learnt.posterior, CANDIDATES, (0, 1) if is_event else (-np.inf, np.inf))
        who = f"The density {type(density).__name__}"
        checked_scores(density, posterior)
    except Exception as error:
        raise PluginError(
            f"{who} failed on a made-up study, before any run: {describe_failure(error)}. Mend it, or choose another."
        ) from error
