from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat import MLMC, DrstratError, MultilevelProblem, problems
from drstrat.problems.multilevel import STATISTICS
from drstrat.report.output import report_page
from experiments.mlmc import paper as mlmc_paper
from experiments.mlmc.accuracy import replicate, truths


def first(z):
    return z[:, 0]


def near(z):
    return z[:, 0] + 0.1 * z[:, 1]


def own(levels=(near, first), costs=(0.01, 1)):
    return MultilevelProblem(levels=levels, costs=costs, inputs={name: {"family": "norm"} for name in "ab"})


def once(problem, budget=None, seed=0, **settings):
    return drstrat.run(problem, MLMC(**settings), budget=budget, seed=seed).replicates[0]


def said(outcome):
    return " ".join(outcome.notes)


@pytest.mark.parametrize("target", STATISTICS)
def test_each_target_is_met_cheaply(target):
    problem = problems.problem18()
    found, truth = replicate(problem, MLMC().aimed_at(target), 10), truths(problem, 1)[target]
    wanted = found.outcomes[0].details["target_variance"]
    assert [each.name for each in found.outcomes[0].estimates] == list(STATISTICS)
    assert all(each.details["achieved_variance"] <= wanted for each in found.outcomes)
    assert np.mean((found.values(target) - truth) ** 2) < 3 * wanted
    assert found.cost < (70 if target == "mean" else 300)


@pytest.mark.parametrize(
    "settings",
    [{"covariance": name} for name in ("pearson", "lift", "bootstrap")]
    + [{"allocation": "analytic"}, {"weights": True}, {"iterate": False}],
)
def test_every_choice_estimates_and_differs(settings):
    problem = problems.rosenbrock(start=(1, 1), noise=1)
    outcome = once(problem, target="scalarization", **settings)
    for estimate, truth in zip(outcome.estimates, truths(problem, 2.5).values(), strict=True):
        assert abs(estimate.value - truth) < 4 * estimate.standard_error
    assert outcome.estimates != once(problem, target="scalarization").estimates


def test_the_sde_has_its_known_answer():
    mean, variance = once(problems.sde(), target_variance=4e-6).estimates[:2]
    assert abs(mean.value - np.exp(0.05)) < 4 * mean.standard_error < 0.0081
    assert abs(variance.value - np.exp(0.1) * np.expm1(0.04)) < 4 * variance.standard_error


def test_coupled_runs_share_inputs_and_seeds():
    problem = problems.sde(levels=3)
    runs = problem.coupled_runs([5, 0, 400], np.random.default_rng(0))
    assert runs.tags["level"].tolist() == [1] * 5 + [3] * 400 + [2] * 400
    assert np.array_equal(runs.seeds[5:405], runs.seeds[405:])
    assert np.corrcoef(problem.simulator(runs)[5:].reshape(2, -1))[0, 1] > 0.99


def test_plain_monte_carlo():
    result = drstrat.run(problems.problem18(), MLMC(finest_only=True))
    assert (result.backend, set(result.runs.tags["level"]), len(result.runs)) == ("monte_carlo", {4}, 1000)
    values = [each.value for each in result.estimates[:2]]
    assert values == pytest.approx([result.outputs.mean(), result.outputs.var(ddof=1)])
    assert once(own(), finest_only=True, target_variance=1e-3).cost == pytest.approx(1060, rel=0.2)


@pytest.mark.parametrize("weights", [False, True])
def test_an_offset_is_harmless(weights):
    shifted = own([lambda z: near(z) + 1e8, lambda z: first(z) + 1e8])
    a, b = (once(each, 100, target="sigma", weights=weights).estimates[2] for each in (own(), shifted))
    assert (a.value, a.standard_error) == pytest.approx((b.value, b.standard_error), rel=1e-6)


@pytest.mark.parametrize("budget", [7, 19.3, 100, 333.3])
@pytest.mark.parametrize("target", ["mean", "scalarization"])
def test_a_budget_is_used_and_never_overspent(budget, target):
    result = drstrat.run(own(), MLMC(target=target), budget=budget)
    spent = np.array([0.01, 1])[result.runs.tags["level"] - 1].sum()
    assert budget - 1.02 < result.replicates[0].cost <= budget
    assert spent == pytest.approx(result.replicates[0].cost)


def test_stopping_short_is_never_silent():
    assert once(own(), 1000, target_variance=1e-2).cost < 50
    for cause, outcome in {
        "budget is spent": once(own(), 50, target_variance=1e-5),
        "max_rounds": once(own(), target_variance=1e-4, max_rounds=2),
    }.items():
        assert cause in said(outcome)
        assert f"variance {outcome.estimates[0].standard_error ** 2:.3g}" in said(outcome)
    assert "max_rounds" in said(once(own(), 5000, max_rounds=1))


def test_a_negative_variance_is_reported():
    problem = own([lambda z: 10 * z[:, 0], first])
    outcome = next(each for seed in range(20) if (each := once(problem, 7, seed)).estimates[1].value < 0)
    assert "variance is negative" in said(outcome)
    assert outcome.estimates[2].value == 0 < outcome.estimates[2].standard_error < np.inf


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (own([lambda z: z[:, 1], first]), "Level 1 does not help level 2"),
        (own(costs=(2, 1)), "Level 1 does not help: a run of it costs 2"),
        (own([lambda z: first(z) + 1.3 * z[:, 1], first], (0.99, 1)), "below level 2 do not help"),
        (own([first, first]), "agreed in all"),
        (own([lambda z: 0 * z[:, 0] + 0.1] * 2), "No output varied"),
    ],
)
def test_levels_that_do_not_help_are_named(problem, words, weights):
    assert words in said(once(problem, 600, target="scalarization", weights=weights))


def test_a_dear_target_is_refused_before_it_is_spent():
    problem, made = own(), []

    class Counting(drstrat.Simulator):
        def __call__(self, runs):
            made.append(problem.costs[runs.tags["level"] - 1].sum())
            return problem.simulator(runs)

    for settings, words in [({"cost_limit": 1000}, "cost_limit is 1000"), ({"max_runs": 10_000}, "max_runs")]:
        made.clear()
        with pytest.raises(DrstratError, match=words):
            drstrat.run(problem, MLMC(target_variance=1e-5, **settings), simulator=Counting())
        assert sum(made) <= 100


def test_a_cost_limit_near_the_need_is_never_passed():
    capped = 0
    for seed in range(30):
        try:
            outcome = once(own(), seed=seed, target_variance=1e-3, cost_limit=45)
        except DrstratError:
            continue
        assert outcome.cost <= 45
        short = outcome.details["achieved_variance"] > 1.001e-3
        assert short == ("cost_limit is reached" in said(outcome))
        capped += short
    assert capped


@pytest.mark.parametrize(
    ("problem", "budget", "words"),
    [
        (own(), None, "no default accuracy"),
        (own(), 3, "smallest pilot"),
        (own(), 1e12, "max_runs"),
        (own([near, lambda z: np.nan * z[:, 0]]), 100, "20 of the 20 samples of level 2"),
    ],
)
def test_clear_errors(problem, budget, words):
    with pytest.raises(DrstratError, match=words):
        once(problem, budget)


def test_the_report_shows_levels_and_biases():
    page = report_page(drstrat.run(problems.skewed(), MLMC(weights=True)))
    assert all(words in page for words in ("Runs and cost by level", "slightly biased", "on other samples"))


def test_a_users_own_levels_through_the_command(command):
    Path("own_levels.py").write_text(
        "import numpy as np\n"
        "def coarse(inputs): return 1 + inputs[:, 0]\n"
        "def fine(inputs): return np.exp(inputs[:, 0])\n"
        "def broken(inputs): return np.where(inputs[:, 0] > 0.2, np.nan, 1 + inputs[:, 0])\n"
    )
    common = ["problem=multilevel", "problem.costs=[0.01,1]", "problem.inputs={load:{family:norm,scale:0.1}}"]
    common += ["backend.target_variance=1e-6", "report=false"]
    done = command(*common, "problem.levels=[own_levels.coarse,own_levels.fine]")
    assert done.error is None
    assert "Runs and cost by level" in done.output
    assert done.result["estimates"][0]["value"] == pytest.approx(np.exp(0.005), abs=4e-3)
    broken = command(*common, "problem.levels=[own_levels.broken,own_levels.fine]", folder="broken")
    assert "NaN" in " ".join(broken.result["notes"])


def test_the_papers_sampling_tables(capsys):
    mlmc_paper.main(["--quick", "--seeds", "0"])
    output = capsys.readouterr().out
    assert output.count("numerical, iterated") == 6
    assert "445.47" in output
