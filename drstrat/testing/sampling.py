"""The contracts of adaptive DR-strat's plug-ins: a density, and a forecaster."""

import copy
from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.densities import Density
from drstrat.problems.output import Output
from drstrat.regression.base import Posterior, Regressor
from drstrat.regression.forecaster import Forecaster, GPForecaster, regressor_of
from drstrat.results.files.codec import decode, encode
from drstrat.testing.contract import contract, require
from inner_solvers.arrays import Array

RUNS, CANDIDATES = 80, 200
EVENT = Output(above=0.5)
MOST_ERROR = 0.8  # of a constant forecast's mean square error


def check_density(density: Density) -> None:
    """Check that a density gives finite scores of 0 or more, the same each time, and changes nothing that it is given.

    It is tried for an event and, unless it `needs_an_event`, for a mean, with one input and with three.

    Args:
        density: the one to check.

    Examples:
        >>> import drstrat
        >>> class Bolder(drstrat.Density):
        ...     def score(self, posterior):
        ...         return posterior.deviation**1.5
        >>> check_density(Bolder())
    """
    with contract("density", density):
        require(isinstance(density, Density), "it must be a drstrat.Density")
        for inputs in (1, 3):
            features, outputs, candidates, _ = _made_up(inputs, is_pass_fail=False)
            belief = regressor_of(GPForecaster(), try_smooth=False).fit(features, outputs, None, _rng())
            for output in [EVENT, *[Output()] * (not density.needs_an_event)]:
                _check_scores(density, belief.at(candidates).posterior(output))


def _check_scores(density: Density, posterior: Posterior) -> None:
    given = replace(posterior, mean=posterior.mean.copy(), deviation=posterior.deviation.copy())
    scores = np.array(density.score(given), dtype=np.float64)
    require(
        scores.shape == (CANDIDATES,), f"it gave scores of shape {scores.shape} for {CANDIDATES} candidates"
    )
    require(np.isfinite(scores).all() and scores.min() >= 0, "every score must be finite, and 0 or more")
    require(scores.any(), "some score must be above 0")
    is_untouched = np.array_equal([given.mean, given.deviation], [posterior.mean, posterior.deviation])
    require(is_untouched, "it must not change the posterior that it is given")
    require(np.array_equal(scores, density.score(given)), "the same posterior must give the same scores")


def check_forecaster(forecaster: Forecaster, *, pass_fail: bool = False) -> None:
    """Check that a forecaster learns an easy function, gives chances within 0 and 1, and repeats itself.

    It must also go on from its own state, once a ledger has stored that.

    Args:
        forecaster: the one to check.
        pass_fail: true gives it outputs of 0 and 1 alone, as a classifier needs.

    Examples:
        >>> import drstrat
        >>> check_forecaster(drstrat.ClassifierForecaster(), pass_fail=True)
    """
    with contract("forecaster", forecaster):
        require(isinstance(forecaster, Forecaster), "it must be a drstrat.Forecaster")
        regressor = regressor_of(forecaster, try_smooth=False)
        features, outputs, candidates, truths = _made_up(3, is_pass_fail=pass_fail)
        for output in (EVENT, Output()):
            first, state = _forecast(regressor, features, outputs, None, candidates, output)
            again, _ = _forecast(regressor, features, outputs, None, candidates, output)
            require(np.array_equal(first.mean, again.mean), "it must take all its randomness from rng")
            resumed, _ = _forecast(regressor, features, outputs, decode(encode(state)), candidates, output)
            for posterior in (first, resumed):
                _check_posterior(posterior, output(truths), is_event=output.is_event)


def _forecast(
    regressor: Regressor, features: Array, outputs: Array, state: object, candidates: Array, output: Output
) -> tuple[Posterior, object]:
    belief = regressor.fit(features.copy(), outputs.copy(), copy.deepcopy(state), _rng())
    return belief.at(candidates).posterior(output), belief.state


def _check_posterior(posterior: Posterior, truths: Array, *, is_event: bool) -> None:
    require(
        not is_event or (posterior.mean.min() >= 0 and posterior.mean.max() <= 1),
        "a chance must lie within 0 and 1",
    )
    require(posterior.deviation.any(), "some deviation must be above 0, since the runs are noisy")
    error = np.mean((posterior.mean - truths) ** 2) / truths.var()
    require(
        error < MOST_ERROR, f"on a noisy straight line, its square error is {error:.2g} times a constant's"
    )


def _made_up(inputs: int, *, is_pass_fail: bool) -> tuple[Array, Array, Array, Array]:
    """The features and the outputs of some runs, and then of the candidates."""
    rng = _rng()
    features = rng.normal(size=(RUNS + CANDIDATES, inputs))
    outputs = features[:, 0] + rng.normal(size=len(features)) / 4
    outputs = EVENT(outputs) if is_pass_fail else outputs
    return features[:RUNS], outputs[:RUNS], features[RUNS:], outputs[RUNS:]


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)
