"""Two dependent normal inputs and their noisy sum, whose law is known at any site."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

import drstrat
from tests.dr_strat.adaptive.cases import Plane

INPUTS = {"a": {"family": "norm", "loc": "shift"}, "b": {"family": "norm", "loc": "0.5 * a"}}
MODELS = {"mild": {"parameters": {"shift": 0}}, "harsh": {"parameters": {"shift": [0.5, 1.5]}}}
ORIGIN, NOISE = 1000.0, 0.3
LIMIT = ORIGIN + 3
SUM = drstrat.Formula(lambda x, noise: ORIGIN + x[:, 0] + x[:, 1] + NOISE * ndtri(noise))
BOTH = {"p": {"above": LIMIT}, "mean": {}}


def law_of_y(shift):
    return stats.norm(ORIGIN + 1.5 * shift, np.sqrt(1.5**2 + 1 + NOISE**2))


def law_at(shift):
    return INPUTS | {"a": {"family": "norm", "loc": shift}}


def record_at(shift, rows=400):
    a, noise = np.random.default_rng(1).normal(size=(2, rows))
    return pd.DataFrame({"b": 0.5 * (a + shift) + noise, "a": a + shift})


def problem(**changes):
    return drstrat.ContinuousProblem(**{"inputs": INPUTS, "models": MODELS, "simulator": SUM, **changes})


def one_law(shift=0, **changes):
    return problem(**{"inputs": law_at(shift), "models": None, **changes})


def quick(ambiguity=None, **options):
    return drstrat.AdaptiveDRStrat(ambiguity, **{"forecaster": Plane(), "batches": 3, **options})


def details(result):
    return result.replicates[0].details


def misses(result, truths):
    """In standard errors."""
    pairs = zip(result.estimates, truths, strict=True)
    return np.array([abs(each.value - truth) / each.standard_error for each, truth in pairs])


def said(result, words):
    return any(words in note for note in result.notes)
