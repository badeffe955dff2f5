import numpy as np
import pytest
import torch
from botorch.acquisition import AnalyticAcquisitionFunction

import drstrat
from drstrat.dr_strat.outer.bayesian import made_up_history
from drstrat.dr_strat.outer.cube import from_cube, to_cube
from drstrat.dr_strat.outer.cuts import envelope

L2_OPTIMUM = 1.120527e-3


def solved(ambiguity=None, seed=0, **settings):
    return drstrat.allocate(
        drstrat.problems.toy(), drstrat.DRStrat(ambiguity, **settings), seed=seed
    ).allocation


@pytest.mark.parametrize(
    ("ambiguity", "continuous", "whole"),
    [
        (drstrat.L2(), L2_OPTIMUM, 1.124272e-3),
        (drstrat.Wasserstein(), 8.731464e-3, 8.934410e-3),
        (drstrat.Parametric(), 1.676216e-3, 1.681136e-3),
        (drstrat.Moment(), 1.994977e-2, 2.038588e-2),
    ],
    ids=["l2", "wasserstein", "parametric", "moment"],
)
def test_bo_reaches_the_known_optimum(ambiguity, continuous, whole):
    allocation = solved(ambiguity, seed=11)
    assert continuous * (1 - 1e-6) <= allocation.variance_continuous <= continuous * 1.001
    assert allocation.search.lower_bound <= continuous * (1 + 1e-6)
    assert allocation.variance == pytest.approx(whole, rel=5e-3)
    assert allocation.search.stopped == "gap"
    assert len(allocation.search.trace) <= 20
    assert "acquisition" in {step.source for step in allocation.search.trace}


@pytest.mark.parametrize(
    "outer",
    [drstrat.RandomSearch(), drstrat.BayesianSearch(use_cuts=False, initial_points=4)],
    ids=["random", "plain"],
)
def test_a_search_that_runs_out_says_so_and_keeps_a_valid_bound(outer):
    search = solved(outer=outer, max_evaluations=6).search
    assert (search.stopped, len(search.trace)) == ("max_evaluations", 6)
    assert search.lower_bound <= L2_OPTIMUM * (1 + 1e-6) < search.trace[-1].best
    assert all(step.allocation.sum() == pytest.approx(100) for step in search.trace)


class Contrary(AnalyticAcquisitionFunction):
    def forward(self, X):
        return -self._mean_and_sigma(X)[0].squeeze(-1)


def test_the_acquisition_chooses_the_points():
    contrary = drstrat.BayesianSearch(acquisition=drstrat.Acquisition(Contrary), patience=0)
    assert solved(outer=contrary, max_evaluations=5).search.gap > 1


def test_a_stalled_search_takes_the_cuts_minimizer_and_marks_it():
    search = solved(
        outer=drstrat.BayesianSearch(acquisition=drstrat.Acquisition(Contrary), patience=1)
    ).search
    assert search.stopped == "gap"
    assert "cut_minimizer" in {step.source for step in search.trace}


def test_the_plain_search_is_blind_to_the_cuts():
    seen, blind = made_up_history(), made_up_history()
    blind.cuts, blind.minimizer, blind.lower_bound = None, None, None
    search = drstrat.BayesianSearch(use_cuts=False, initial_points=2)
    proposals = [search.propose(history, np.random.default_rng(0)) for history in (seen, blind)]
    assert [proposal.source for proposal in proposals] == ["acquisition"] * 2
    assert np.array_equal(proposals[0].allocations, proposals[1].allocations)


def test_the_cut_surrogate_is_exact_where_evaluated_and_never_below_the_cuts():
    history = made_up_history()
    model = drstrat.CutSurrogate().fit(history)
    cube = torch.cat(
        [to_cube(history.allocations, history.space), torch.tensor(np.random.default_rng(0).random((50, 3)))]
    )
    posterior = model.posterior(cube.unsqueeze(-2))
    predicted = history.values.min() * (1 + history.gap) ** -posterior.mean.flatten().numpy()
    assert predicted[:5] == pytest.approx(history.values, rel=1e-5)
    assert np.all(predicted >= envelope(history.cuts, from_cube(cube, history.space).numpy()))
    assert posterior.variance[:5].max() < 1e-9 < posterior.variance[5:].max()
