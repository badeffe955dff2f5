import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.simulators.formula import NormalResponse
from drstrat.testing import check_backend
from drstrat.tree_strata.baselines.adaptive import best_halving
from drstrat.tree_strata.baselines.equal_width import halves
from drstrat.tree_strata.baselines.wamk import BINS, fitted_chances

NORMALS = {"a": stats.norm(), "b": stats.norm()}
CHAIN = {"a": stats.norm(), "b": lambda a: stats.norm(a)}
ROWS = np.random.default_rng(0).normal(size=(500, 2)).cumsum(axis=1)
TABLE = drstrat.Observed(ROWS, ["a", "b"], population=True)
ALL = ["Crude", "LHS", "RankLHS", "OALHS", "LHSD", "EqualWidth", "AdaptiveSS", "WAMKSIS"]


def problem(inputs=NORMALS, above=None, noise=1.0):
    """Y = the sum of the inputs + noise."""
    simulator = NormalResponse(lambda x: x.sum(axis=1), lambda x: noise)
    return drstrat.ContinuousProblem(
        inputs=inputs, simulator=simulator, output={"above": above}, rough_probability=0.1
    )


def backend(name):
    return drstrat.AdaptiveSS(rounds=4) if name == "AdaptiveSS" else getattr(drstrat, name)()


@pytest.mark.parametrize("name", ALL)
def test_probabilities(name):
    truth = {"probability": stats.norm.sf(2.5 / np.sqrt(3))}
    check_backend(backend(name), problem(above=2.5), budget=250, truth=truth, replications=80)


@pytest.mark.parametrize("name", ALL[:-1])
def test_means(name):
    skewed = problem({"a": stats.expon(), "b": stats.gamma(2)})
    check_backend(backend(name), skewed, budget=250, truth={"mean": 3.0}, replications=60)


@pytest.mark.parametrize("name", [name for name in ALL if name != "LHS"])
def test_dependence_is_kept(name):
    truth = {"probability": stats.norm.sf(3 / np.sqrt(6))}  # 0.11; independent marginals would give 0.067
    check_backend(backend(name), problem(CHAIN, 3), budget=250, truth=truth, replications=25)


@pytest.mark.parametrize("name", ["Crude", "LHSD", "EqualWidth", "WAMKSIS"])
def test_observed_rows(name):
    truth = {"probability": stats.norm.cdf(ROWS.sum(axis=1) - 3).mean()}
    check_backend(backend(name), problem(TABLE, 3), budget=250, truth=truth, replications=40)


def spread(name, task):
    result = drstrat.run(task, backend(name), budget=289, replications=40)
    return np.std([outcome.estimates[0].value for outcome in result.replicates])


def test_hypercubes_remove_main_effects_and_arrays_remove_pairs():
    additive, product = problem(noise=0), problem()
    product.simulator = NormalResponse(lambda x: x.prod(axis=1), lambda x: 0)
    assert max(spread("LHS", additive), spread("RankLHS", additive)) < 0.2 * np.sqrt(2 / 289)
    assert spread("OALHS", product) < 0.5 * np.sqrt(1 / 289) < spread("LHS", product)


def test_importance_sampling_beats_independent_draws():
    chance = stats.norm.sf(3 / np.sqrt(2))
    assert spread("WAMKSIS", problem(above=3, noise=0)) < 0.7 * np.sqrt(chance * (1 - chance) / 289)


def test_rank_lhs_leaves_tied_inputs_independent():
    coins = drstrat.Independent({"a": stats.bernoulli(0.5), "b": stats.bernoulli(0.5)})
    design = drstrat.RankLHS().design(coins, 2000, np.random.default_rng(0))
    assert np.all(design.sum(axis=0) == 1000) and abs(np.corrcoef(design.T)[0, 1]) < 0.08


def test_equal_width_halves_ranges_and_not_probabilities():
    law = drstrat.Independent({"a": stats.uniform(2, 4), "b": stats.triang(1)})
    cells = law.cells(*halves(law), np.random.default_rng(0))
    assert cells.probabilities == pytest.approx([1 / 8, 1 / 8, 3 / 8, 3 / 8], abs=1e-3)


@pytest.mark.parametrize("alpha", [0, 0.5])
def test_adaptive_halves_the_cell_and_axis_that_explain_the_output(alpha):
    upper, cell = np.random.default_rng(0).random((200, 3)) > 0.5, np.arange(200) % 2
    g = 1.0 * (upper[:, 2] & (cell == 1))
    assert best_halving(np.array([0.5, 0.5]), cell, upper, g, alpha) == (1, 2)
    assert best_halving(np.array([0.5, 0.5]), cell, upper, 0 * g, alpha) is None


def test_kernels_favour_the_pair_that_matters():
    seen = np.random.default_rng(0).integers(BINS, size=(3, 2000))
    events = 1.0 * ((seen[0] >= 20) ^ (seen[2] >= 20))  # no single input says anything
    chances = fitted_chances(seen, events, np.array([[5, 5], [20, 20], [5, 35]]))
    assert chances[0] < 0.15 and chances[1] > 0.85


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("above", [50, -50])
def test_an_unvaried_output_is_not_called_certain(name, above):
    result = drstrat.run(problem({"a": stats.norm()}, above), backend(name), budget=100)
    (estimate,) = result.estimates
    assert estimate.standard_error > 0 and len(result.runs) == 100
    assert estimate.interval[0] <= (above < 0) <= estimate.interval[1]


@pytest.mark.parametrize(
    ("name", "task", "budget", "message"),
    [
        ("LHS", problem(CHAIN), 100, "backend=lhsd"),
        ("RankLHS", problem(TABLE), 100, "never observed"),
        ("OALHS", drstrat.problems.tree_example3(), 120, "prime q of 9"),
        ("EqualWidth", drstrat.problems.tree_example3(), 1200, "1,024 cells"),
        ("WAMKSIS", problem(), 1000, "cannot estimate a mean"),
        *((name, problem(above=1), 1, "budget") for name in ALL),
    ],
)
def test_refusals(name, task, budget, message):
    with pytest.raises(drstrat.DrstratError, match=message):
        drstrat.run(task, backend(name), budget=budget)


@pytest.mark.parametrize(
    ("name", "inputs", "biased"),
    [("AdaptiveSS", NORMALS, True), ("RankLHS", CHAIN, True), ("RankLHS", NORMALS, False)],
)
def test_a_bias_is_declared(name, inputs, biased):
    notes = drstrat.run(problem(inputs), backend(name), budget=100).notes
    assert any("bias" in note for note in notes) == biased
