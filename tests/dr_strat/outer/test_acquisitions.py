"""Every shipped acquisition searches, and a failing fit or plug-in loses nothing."""

import numpy as np
import pytest
import torch
import yaml
from botorch.acquisition import AcquisitionFunction, UpperConfidenceBound
from scipy.spatial.distance import pdist

import drstrat
from drstrat.cli.build import build
from drstrat.cli.choices import PACKAGED
from drstrat.dr_strat.outer.bayesian import made_up_history
from drstrat.dr_strat.outer.history import History
from tests.dr_strat.outer.test_searches import L2_OPTIMUM, solved

SHIPPED = {
    path.stem: build("acquisition", yaml.safe_load(path.read_text()))
    for path in sorted((PACKAGED / "acquisition").glob("*.yaml"))
}
SURROGATES = [drstrat.CutSurrogate(), drstrat.GaussianProcess()]


@pytest.mark.parametrize("name", SHIPPED)
def test_batches_reach_the_optimum(name):
    outer = drstrat.BayesianSearch(acquisition=SHIPPED[name], batch_size=2)
    allocation = solved(drstrat.Parametric(), outer=outer)
    assert allocation.variance_continuous == pytest.approx(1.676216e-3, rel=1e-3)
    assert {step.source for step in allocation.search.trace} <= {"initial", "acquisition", "cut_minimizer"}


@pytest.mark.parametrize("surrogate", SURROGATES, ids=lambda surrogate: surrogate.name)
@pytest.mark.parametrize("name", ["log_ei", "q_log_ei", "thompson"])
def test_a_batch_holds_distinct_points(name, surrogate):
    search = drstrat.BayesianSearch(surrogate, SHIPPED[name], batch_size=3, initial_points=2)
    proposal = search.propose(made_up_history(), np.random.default_rng(0))
    assert proposal.source == "acquisition"
    assert proposal.allocations.shape == (3, 3)
    assert pdist(proposal.allocations).min() > 0.1


def reading_the_kernel(model):
    return UpperConfidenceBound(
        model, beta=model.covar_module(model.train_inputs[0], diag=True).mean().item()
    )


def test_an_acquisition_that_the_surrogate_cannot_serve_is_refused():
    class OwnCuts(drstrat.CutSurrogate):
        name = "own_cuts"

    with pytest.raises(drstrat.DrstratError, match=r"own_cuts cannot serve .*Use surrogate=gp"):
        solved(outer=drstrat.BayesianSearch(OwnCuts(), drstrat.Acquisition(reading_the_kernel)))


def test_one_that_needs_a_kernel_gets_a_gaussian_process_about_the_cuts_and_says_so():
    search = drstrat.BayesianSearch(acquisition=drstrat.Acquisition(reading_the_kernel))
    result = drstrat.allocate(drstrat.problems.toy(), drstrat.DRStrat(outer=search, max_evaluations=3))
    assert "fallback" not in {step.source for step in result.allocation.search.trace}
    assert any("whose mean is the cuts' envelope" in note for note in result.notes)


class Scoring(AcquisitionFunction):
    def __init__(self, model, score):
        super().__init__(model)
        self.score = score

    def forward(self, X):
        return self.score(X)


@pytest.mark.parametrize(
    ("score", "complaint"),
    [
        (lambda X: X.sum(dim=(1, 2)) * torch.nan, "NaN"),
        (lambda X: X.sum(dim=1), "shape"),
        (lambda X: 1.0, "float"),
    ],
)
def test_a_broken_plug_in_is_named(score, complaint):
    with pytest.raises(drstrat.DrstratError, match=f"Scoring.*{complaint}"):
        solved(outer=drstrat.BayesianSearch(acquisition=drstrat.Acquisition(Scoring, score=score)))


def test_a_slope_of_nan_leaves_the_best_candidate_standing():
    def score(X):
        return X[:, 0, 0] + (0 * X[:, 0, 0]).sqrt()

    acquisition = drstrat.Acquisition(Scoring, score=score)
    search = drstrat.BayesianSearch(drstrat.GaussianProcess(), acquisition, initial_points=2)
    proposal = search.propose(made_up_history(), np.random.default_rng(0))
    assert proposal.source == "acquisition" and proposal.allocations.argmax() == 0


def test_nan_midway_is_reported_and_the_search_goes_on():
    def score(X):  # the rehearsal has 3 strata, and the toy 7
        return X.sum(dim=(1, 2)) * (1.0 if X.shape[-1] == 3 else torch.nan)

    outer = drstrat.BayesianSearch(acquisition=drstrat.Acquisition(Scoring, score=score))
    result = drstrat.allocate(drstrat.problems.toy(), drstrat.DRStrat(outer=outer))
    assert result.allocation.variance_continuous == pytest.approx(L2_OPTIMUM, rel=1e-3)
    assert result.allocation.search.trace[-1].source == "fallback"
    assert any("Scoring" in note and "NaN" in note for note in result.notes)


def test_a_fit_that_fails_midway_is_reported_and_the_search_goes_on():
    class Fragile(drstrat.GaussianProcess):
        def fit(self, history):
            if len(history) == 3:
                raise torch.linalg.LinAlgError("not positive definite")
            return super().fit(history)

    outer = drstrat.BayesianSearch(Fragile(), initial_points=2)
    result = drstrat.allocate(
        drstrat.problems.toy(), drstrat.DRStrat(drstrat.Parametric(), outer=outer, max_evaluations=5)
    )
    sources = [step.source for step in result.allocation.search.trace]
    assert sources[2:] == ["acquisition", "fallback", "acquisition"]
    assert any("not positive definite" in note for note in result.notes)


def replayed(rows, scale=1.0):
    source = made_up_history()
    history = History(source.space, source.cuts[:1] * scale)
    for row in rows:
        history.add(source.allocations[row], source.cuts[[row + 1]] * scale, "random")
    return history


def proposed(surrogate, history):
    proposal = drstrat.BayesianSearch(surrogate, initial_points=2).propose(history, np.random.default_rng(0))
    assert proposal.source == "acquisition", proposal.note
    return proposal.allocations


@pytest.mark.parametrize("surrogate", SURROGATES, ids=lambda surrogate: surrogate.name)
@pytest.mark.parametrize("rows", [[0, 1, 1, 1, 2], [0, 0, 0]], ids=["duplicates", "constant"])
def test_duplicate_points_and_a_constant_objective(surrogate, rows):
    assert proposed(surrogate, replayed(rows)).sum() == pytest.approx(30)


@pytest.mark.parametrize("surrogate", [*SURROGATES, drstrat.GaussianProcess(outcome="linear")])
def test_an_objective_near_1e_10_gives_the_same_point(surrogate):
    tiny, plain = (proposed(surrogate, replayed(range(5), scale)) for scale in (1e-10, 1.0))
    assert tiny == pytest.approx(plain, abs=0.05)
