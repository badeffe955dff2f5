"""The min-max over cells: its balances, the forecast's own doubt, and the note on models that it starves."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import drstrat
from drstrat.dr_strat.adaptive.losses import losses_to_crude
from drstrat.dr_strat.adaptive.shares import PRIOR_RUNS, MinMax
from drstrat.estimation.answers import planned_answers
from drstrat.estimation.views import Views
from drstrat.problems.spaces.pool import Pool
from experiments.adaptive.exact import Watched
from inner_solvers import NominalSet
from tests.dr_strat.adaptive.cases import QUICK, quick
from tests.dr_strat.test_balance import CHANCES, MIXTURE, MODELS, STRATA, Corners, corners, problem

PMFS = np.array(list(MODELS.values()))
CELLS = Pool(inputs=np.arange(6.0)[:, None], cells=np.arange(6), shares=np.ones(6))


def min_max(kind=Corners, **changes):
    search = {"outer": drstrat.CuttingPlane(), "gap": 0.002, "max_evaluations": 50}
    return MinMax(strata=STRATA, sets=[kind(pmf) for pmf in PMFS], **search | changes)


def optimum(weights, squares):
    shares = cp.Variable(6)
    rows = np.vstack(
        [weight * corners(pmf) ** 2 * squares for weight, pmf in zip(weights, PMFS, strict=True)]
    )
    largest = cp.max(rows / rows.max() @ cp.inv_pos(shares))
    return rows.max() * cp.Problem(cp.Minimize(largest), [cp.sum(shares) == 1]).solve()


def worst_cases(shares, squares):
    return np.array([np.max(corners(pmf) ** 2 @ (squares / shares)) for pmf in PMFS])


def test_each_balance_reaches_the_optimum_of_a_conic_solver():
    regret = 1 / np.array([optimum(one, CHANCES) for one in np.eye(3)])
    blend = np.maximum(1 / optimum(np.ones(3), CHANCES), regret / optimum(regret, CHANCES))
    for balance, weights in {None: np.ones(3), "regret": regret, "blend": blend}.items():
        shares = min_max(balance=balance).shares(CHANCES, np.random.default_rng(0)).of_cells
        assert max(weights * worst_cases(shares, CHANCES)) == pytest.approx(
            optimum(weights, CHANCES), rel=0.01
        )


def tilted(of, deviations):
    return of.tilt(CELLS, np.ones(6), np.ones(6), deviations, np.random.default_rng(0)).factors


def test_a_set_is_not_handed_a_cell_that_the_forecast_is_wrongly_sure_of():
    truth, forecast = np.full(6, 0.5), np.array([0.01, 0.5, 0.5, 0.5, 0.5, 0.5])
    wary, sure = (tilted(min_max(cell_runs=np.full(6, runs)), forecast) for runs in (0, 10**9))
    assert worst_cases(wary, truth**2).max() < worst_cases(sure, truth**2).max() / 10
    doubted = forecast**2 + (MIXTURE @ forecast) ** 2 / PRIOR_RUNS
    assert worst_cases(wary, doubted).max() == pytest.approx(optimum(np.ones(3), doubted), rel=0.01)
    assert worst_cases(sure, forecast**2).max() == pytest.approx(optimum(np.ones(3), forecast**2), rel=0.01)


def test_models_that_are_trusted_go_by_the_forecast():
    trusting = min_max(NominalSet)
    assert tilted(trusting, CHANCES) == pytest.approx(tilted(replace(trusting, cell_runs=10**9), CHANCES))


def test_each_batch_is_told_the_runs_so_far_in_each_cell(monkeypatch):
    told, tilt = [], MinMax.tilt
    monkeypatch.setattr(MinMax, "tilt", lambda self, *rest: told.append(self.cell_runs) or tilt(self, *rest))
    result = drstrat.run(with_simulator(False), quick(batches=2), budget=60)
    first = result.runs.inputs[result.runs.tags["batch"] == 1, 0]
    assert told[0] == 0
    assert told[1].tolist() == np.bincount(first.astype(int), minlength=6).tolist()


def with_simulator(is_event):
    """Y is the event, or else normal with the same variance, and a mean that is 100 more."""
    asked = problem() if is_event else problem(mean=100 + CHANCES, variance=CHANCES * (1 - CHANCES))

    def outputs(x, noise):
        points = x[:, 0].astype(int)
        if is_event:
            return 1.0 * (noise < CHANCES[points])
        return asked.mean[points] + np.sqrt(asked.variance[points]) * ndtri(noise)

    asked.simulator = drstrat.Formula(outputs)
    return asked


@pytest.mark.parametrize("is_event", [True, False])
def test_a_starved_model_is_named_by_about_its_exact_loss_and_regret_mends_that(is_event):
    asked, budget, truths = with_simulator(is_event), 2000, PMFS @ CHANCES
    squares = CHANCES if is_event else asked.variance + (CHANCES - truths[:, None]) ** 2
    crude = (np.sum(PMFS**2 / MIXTURE * squares, axis=1) - is_event * truths**2) / budget

    def study(balance):
        moments = lambda inputs: (asked.mean, asked.variance)  # noqa: E731
        options = QUICK | {"forecaster": None, "learn_from": "nothing", "defensive": 0.05}
        backend = Watched(moments, drstrat.Nominal(), balance=balance, **options)
        result = backend.run(asked, budget=budget)
        return result, np.diag(PMFS @ backend.covariance() @ PMFS.T) / crude

    (absolute, exact), (regret, fairer) = study(None), study("regret")
    answers = planned_answers(asked.task(), absolute.replicates[0].found(Views))
    assert list(losses_to_crude(MODELS, answers).values()) == pytest.approx(exact, rel=0.5)
    [note] = [each for each in absolute.notes if "balance=regret" in each]
    assert [f" {name} (" in note for name in MODELS] == list(exact > 1) == [True, True, False]
    assert fairer[0] < exact[0] / 2
    assert not any("balance=" in each for each in regret.notes)


@pytest.mark.parametrize("balance", ["absolute", None])
def test_continuous_models_get_the_note_only_under_absolute(balance):
    x = np.linspace(-6, 6, 600)
    table = pd.DataFrame({"x": x, "density": 1.0})
    asked = drstrat.ContinuousProblem(
        inputs={"x": {"family": "norm", "loc": "center", "scale": 0.7}},
        models={"quiet": {"parameters": {"center": -3}}, "noisy": {"parameters": {"center": 3}}},
        rows={"path": table, "density": "density"},
    )
    simulator = drstrat.Formula(lambda x, noise: (noise - 0.5) * np.exp(x[:, 0] / 2))
    result = drstrat.run(
        asked, drstrat.AdaptiveDRStrat(batches=3, balance=balance), budget=200, simulator=simulator
    )
    notes = "".join(each for each in result.notes if "balance=regret" in each)
    assert (" quiet (" in notes, " noisy (" in notes) == (balance == "absolute", False)
