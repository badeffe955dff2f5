"""What an acquisition may ask for, in every kind of search."""

import numpy as np
import pytest
import torch
from botorch.acquisition import PosteriorMean

import drstrat
from drstrat import testing
from drstrat.bo.candidates import Record, choose_candidates
from drstrat.dr_strat.outer.bayesian import made_up_history

FROM_BOTORCH = [
    "botorch.acquisition.qLogNoisyExpectedImprovement",
    "botorch.acquisition.qKnowledgeGradient",
    "botorch.acquisition.predictive_entropy_search.qPredictiveEntropySearch",
    "botorch.acquisition.joint_entropy_search.qJointEntropySearch",
]


def bowl():
    record = Record()
    for x in np.linspace(0, 1, 9):
        record.add(np.array([x]), 1 + 10 * (x - 0.3) ** 2)
    return record


def choose(acquisition, count=1, surrogate=None):
    fit = (surrogate or drstrat.GaussianProcess()).fit_cube
    candidates = np.linspace(0.01, 0.99, 50)[:, None]
    return choose_candidates(fit, acquisition, bowl(), candidates, count, np.random.default_rng(0))[:, 0]


def test_the_optima_the_iteration_and_the_history():
    given = {}

    def spy(model, optimal_inputs, optimal_outputs, iteration, history):
        given.update(locals())
        return PosteriorMean(model)

    assert choose(drstrat.Acquisition(spy, num_optima=30)) == pytest.approx(0.3, abs=0.05)
    assert given["optimal_inputs"].shape == given["optimal_outputs"].shape == (30, 1)
    assert float(given["optimal_inputs"].median()) == pytest.approx(0.3, abs=0.08)
    assert given["iteration"] == 9 and torch.allclose(
        given["history"].Y[:, 0], -torch.tensor(bowl().values).log()
    )


@pytest.mark.parametrize("name", FROM_BOTORCH)
def test_botorchs_own_need_only_their_names(name):
    acquisition = drstrat.Acquisition(name, **({"num_fantasies": 4} if "Gradient" in name else {}))
    assert len(set(choose(acquisition, 2))) == 2
    search = drstrat.BayesianSearch(acquisition=acquisition)
    assert search.propose(made_up_history(), np.random.default_rng(0)).source == "acquisition"


def test_a_surrogate_with_only_fit_cube_serves_every_search():
    class Stock(drstrat.Surrogate):
        name = "stock"

        def fit_cube(self, points, outcomes, noise):
            from botorch.models import SingleTaskGP

            return SingleTaskGP(points, outcomes, noise).eval()

    testing.check_surrogate(Stock())
    assert choose(drstrat.Acquisition(PosteriorMean), surrogate=Stock()) == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize("strategy", [drstrat.CuttingPlane, drstrat.RandomSearch, drstrat.BayesianSearch])
def test_the_strategies_keep_their_contract(strategy):
    assert testing.check_strategy(strategy()) is None


@pytest.mark.parametrize(
    ("propose", "words"),
    [
        (lambda history: 2 * history.minimizer[None], "runs on a budget"),
        (lambda history: history.space.random(np.random.default_rng(), 1), "one seed"),
        (lambda history: history.sources.append("mine") or history.minimizer[None], "leave the history"),
    ],
)
def test_a_strategy_that_breaks_it(propose, words):
    class Mine(drstrat.Strategy):
        name = "mine"

        def propose(self, history, rng):
            return drstrat.Proposal(propose(history), "mine")

    with pytest.raises(drstrat.DrstratError, match=words):
        testing.check_strategy(Mine())
