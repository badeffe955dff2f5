"""Each shipped acquisition, on each route by which it is called, scores as plain BoTorch does on a stock model."""

import inspect
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from botorch.acquisition import qKnowledgeGradient
from botorch.acquisition.objective import GenericMCObjective, ScalarizedPosteriorTransform
from botorch.models import SingleTaskGP
from botorch.models.transforms import Log, Normalize
from gpytorch import settings

import drstrat
from drstrat.bench.suite.designs import Box
from drstrat.bo import maximize
from drstrat.bo.acquisition import Acquisition
from drstrat.bo.candidates import Record, choose_candidates
from drstrat.bo.seeding import seeded
from drstrat.bo.supplies import OPTIMA, Evaluations, draw_optima, gather_arguments
from drstrat.bo.thompson import draw_jointly
from drstrat.dr_strat.outer.bayesian import made_up_history
from drstrat.dr_strat.outer.cube import from_cube
from drstrat.dr_strat.outer.cut_model import CutModel
from drstrat.mlmc.optimize.base import Observation
from drstrat.mlmc.optimize.bayesian.state import State
from drstrat.strata_search.search import StrataSearch
from tests.bo.stock import stock_gp, tabulated_gp
from tests.dr_strat.outer.test_acquisitions import SHIPPED

pytestmark = pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning")
CANDIDATES = 12
POINTS = ("X_baseline", "X_pending", "candidate_set", "optimal_inputs")  # the arguments that lie in the cube
BOUNDARY = 0.5  # the designs above it are the better ones, and are infeasible


def waves(points):
    return np.exp(-np.sin(6 * points).sum(axis=-1))


def evaluated(error=0.0):
    record = Record()
    for point in np.random.default_rng(1).random((8, 2)):
        record.add(point, waves(point), error * waves(point))
    return record


def unchanged(points):
    return points


def by_gradient(acquisition):
    history = made_up_history()
    search = drstrat.BayesianSearch(drstrat.GaussianProcess(), acquisition, batch_size=2, initial_points=2)
    assert search.propose(history, np.random.default_rng(0)).source == "acquisition"
    return lambda points: from_cube(points, history.space).log() / np.log(30)  # from 1 run to the budget


def with_cuts(acquisition):
    search = drstrat.BayesianSearch(acquisition=acquisition, batch_size=2)
    proposal = search.propose(made_up_history(), np.random.default_rng(0))
    assert (proposal.source, proposal.note) == ("acquisition", None)


def among_noisy_candidates(acquisition):
    rng = np.random.default_rng(0)
    fit = drstrat.GaussianProcess().fit_cube
    choose_candidates(fit, acquisition, evaluated(error=0.1), rng.random((CANDIDATES, 2)), 2, rng)
    return unchanged


def for_strata(acquisition):
    layout = SimpleNamespace(start=np.zeros(2), labels=unchanged, random=Box(2).random, near=Box(2).near)
    objective = SimpleNamespace(evaluate=waves, bounds=lambda points: np.array(points)[:, 0] % 0.01)
    surrogate = drstrat.CutSurrogate()
    search = StrataSearch(count=3, acquisition=acquisition, surrogate=surrogate, evaluations=10, batch_size=2)
    assert search.run(layout, objective, evaluated(), np.random.default_rng(0), lambda message: None) == []
    return unchanged


def under_a_constraint(acquisition):
    state = State(np.array([0.3]), np.random.default_rng(0))
    for x in np.linspace(0.02, 0.98, 8):
        values = np.array([0.1 * np.sin(20 * x) - x, x - BOUNDARY])
        state.add(np.array([x]), Observation(values=values, errors=np.array([0.02, 0.0])))
    point, source = state.global_step(acquisition)
    assert source == "acquisition" and point < BOUNDARY + 0.01
    return unchanged


ROUTES = [by_gradient, with_cuts, among_noisy_candidates, for_strata, under_a_constraint]


@pytest.fixture
def steps(monkeypatch):
    """For each point that a search chooses: what its acquisition was offered, the generator's state, and the scores."""
    for name in ("dr_strat.outer.proposal.CANDIDATES", "mlmc.optimize.bayesian.region.SCORED"):
        monkeypatch.setattr(f"drstrat.{name}", CANDIDATES)
    monkeypatch.setattr(maximize, "RESAMPLING_ROUNDS", 0)
    monkeypatch.setattr(maximize, "RESTARTS", 1)
    monkeypatch.setitem(maximize.maximize.__kwdefaults__, "iterations", 1)
    monkeypatch.setattr("drstrat.dr_strat.outer.gp_model.FIT_ITERATIONS", 3)
    monkeypatch.setattr("drstrat.bo.models.CUBE_FIT_STEPS", 2)
    seen, build, score = [], Acquisition.build, maximize.score_candidates

    def watched_build(self, supplies):
        seen.append(SimpleNamespace(supplies=supplies, state=torch.get_rng_state()))
        return build(self, supplies)

    def watched_score(function, arguments, candidates):
        points, scores = score(function, arguments, candidates)
        vars(seen[-1]).update(function=function, candidates=candidates, scores=scores)
        return points, scores

    monkeypatch.setattr(Acquisition, "build", watched_build)
    monkeypatch.setattr(maximize, "score_candidates", watched_score)
    return seen


def stock_for(supplies, features):
    model = supplies["model"]
    if isinstance(model, CutModel):
        return tabulated_gp(model, torch.cat([supplies[name] for name in POINTS if name in supplies]))
    return stock_gp(model, features), features


class Allowed(torch.nn.Module):
    """A stock model that shows only the points that may be the optimum. BoTorch has no argument for those."""

    num_outputs = 1

    def __init__(self, stock, points):
        super().__init__()
        self.posterior, self.train_inputs = stock.posterior, (points,)


def plain_scores(acquisition, step, stock, features):
    """BoTorch's class, called directly, from the same state of the generator."""
    torch.set_rng_state(step.state)
    offered = dict(step.supplies)
    if acquisition.takes("optimal_inputs"):
        offered |= draw_optima(offered, OPTIMA)
    offered |= {name: features(offered[name]) for name in POINTS if name in offered}
    baseline = offered["X_baseline"]
    model = Allowed(stock, baseline) if "Predictive" in acquisition.name else stock
    offered |= {"model": model, "train_inputs": baseline}
    names = inspect.signature(acquisition.factory).parameters
    function = acquisition.factory(
        **{name: offered[name] for name in names if name in offered}, **acquisition.settings
    )
    candidates = features(step.candidates)[:, None]
    if not isinstance(function, qKnowledgeGradient):
        return function(candidates)
    return gradient_by_enumeration(function, candidates, torch.cat([offered["candidate_set"], baseline]))


def gradient_by_enumeration(function, candidates, places, sign=1):
    if function.X_pending is not None:
        places = torch.cat([places, function.X_pending])
        candidates = torch.cat([candidates, function.X_pending.expand(len(candidates), -1, -1)], dim=-2)
    means = function.model.fantasize(candidates, function.sampler).posterior(places).mean[..., 0]
    return (sign * means).amax(dim=-1).mean(dim=0)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", [name for name in SHIPPED if name != "thompson"])
def test_the_scores_are_plain_botorchs(name, route, steps):
    features = route(SHIPPED[name])
    assert len(steps) == (1 if route is under_a_constraint else 2)
    for step in steps:
        with seeded(np.random.default_rng(0)), torch.no_grad(), settings.min_fixed_noise(double_value=0.0):
            expected = plain_scores(SHIPPED[name], step, *stock_for(step.supplies, features))
        spread = float(expected.max() - expected.min())
        assert spread > 0
        # A point that is pending already has a singular covariance, and its score is the jitter's.
        is_new = (step.candidates != step.supplies.get("X_pending", torch.nan)).any(dim=-1)
        np.testing.assert_allclose(step.scores[is_new], expected[is_new], rtol=0, atol=1e-3 * spread)


@pytest.mark.parametrize("route", ROUTES)
def test_thompson_scores_by_a_draw_from_the_stock_posterior(route, steps):
    features = route(SHIPPED["thompson"])
    for step in steps:
        points = step.supplies["candidate_set"]
        with seeded(np.random.default_rng(0)), torch.no_grad(), settings.min_fixed_noise(double_value=0.0):
            stock, mapped = stock_for(step.supplies, features)
            belief = stock.posterior(mapped(points)).distribution
            draws = draw_jointly(step.supplies["model"], points, 20_000)
            torch.set_rng_state(step.state)
            own_draw = draw_jointly(step.supplies["model"], points, 1)[:, 0]
        assert set(step.scores.tolist()) <= set(own_draw.tolist())
        deviations = belief.variance.sqrt()
        assert ((draws.mean(dim=1) - belief.mean) / deviations).abs().max() < 0.04
        assert ((draws.cov() - belief.covariance_matrix) / deviations.outer(deviations)).abs().max() < 0.05


def test_under_a_constraint_only_feasible_designs_may_be_the_optimum(steps):
    under_a_constraint(SHIPPED["max_value_entropy"])
    (step,) = steps
    assert step.supplies["model"].train_inputs[0].max() > 0.9
    assert step.function.eval().model.likelihood is step.supplies["model"].likelihood
    assert step.function.candidate_set.max() < BOUNDARY + 0.01 and step.scores.max() > 0.01


def test_a_batch_without_pending_points_believes_the_mean(steps):
    for_strata(SHIPPED["log_ei"])
    first, second = (step.supplies["model"] for step in steps)
    chosen = steps[0].candidates[steps[0].scores.argmax()][None]
    assert torch.equal(second.train_inputs[0][-1:], chosen)
    assert second.train_targets[-1].item() == pytest.approx(first.posterior(chosen).mean.item())


def arguments_for(model, points, outcomes, candidates):
    return gather_arguments(model.eval(), Evaluations(points, outcomes), candidates)


def made_up():
    rng = np.random.default_rng(0)
    points = torch.tensor(0.3 + 0.3 * rng.random((8, 2)))
    return points, torch.tensor(waves(2 * points.numpy()))[:, None], torch.tensor(rng.random((CANDIDATES, 2)))


@pytest.mark.parametrize("name", ["max_value_entropy", "joint_entropy", "predictive_entropy"])
def test_the_transforms_of_a_users_surrogate_are_applied_once(name, steps):
    points, outcomes, candidates = made_up()
    scaling = Normalize(2, bounds=torch.tensor([[0.3, 0.3], [0.6, 0.6]]).double())
    noise = torch.full_like(outcomes, 1e-2)
    own = SingleTaskGP(points, outcomes, noise, input_transform=scaling, outcome_transform=None)
    stock = SingleTaskGP(scaling(points), outcomes, noise, outcome_transform=None).eval()
    with seeded(np.random.default_rng(0)), torch.no_grad():
        maximize.best_candidates(SHIPPED[name], arguments_for(own, points, outcomes, candidates), 2)
        for step in steps:
            np.testing.assert_allclose(
                step.scores, plain_scores(SHIPPED[name], step, stock, scaling), atol=1e-6
            )


def test_gibbons_batch_does_not_depend_on_the_units_that_a_users_surrogate_standardizes(steps):
    points, outcomes, candidates = made_up()
    for unit in (1.0, 0.01):
        model = SingleTaskGP(points, unit * outcomes)
        with seeded(np.random.default_rng(0)):
            arguments = arguments_for(model, points, outcomes, 0.3 + 0.3 * candidates)
            maximize.best_candidates(SHIPPED["max_value_entropy"], arguments, 2)
    np.testing.assert_allclose(steps[1].scores, steps[3].scores, atol=1e-4)


@pytest.mark.parametrize(
    ("transform", "options", "sign"),
    [
        (Log(), {}, 1),
        (None, {"posterior_transform": ScalarizedPosteriorTransform(-torch.ones(1).double())}, -1),
        (None, {"objective": GenericMCObjective(lambda samples, X=None: -samples[..., 0])}, -1),
    ],
    ids=["not_gaussian", "posterior_transform", "objective"],
)
def test_each_fantasy_maximizes_what_the_knowledge_gradient_values(transform, options, sign, steps):
    points, outcomes, candidates = made_up()
    model = SingleTaskGP(points, outcomes, outcome_transform=transform)
    acquisition = Acquisition(qKnowledgeGradient, num_fantasies=4, **options)
    with seeded(np.random.default_rng(0)), torch.no_grad():
        maximize.best_candidate(acquisition, arguments_for(model, points, outcomes, candidates))
        (step,) = steps
        expected = gradient_by_enumeration(
            step.function, candidates[:, None], torch.cat([candidates, points]), sign
        )
    np.testing.assert_allclose(step.scores, expected, atol=0.01 if "objective" in options else 1e-6)
