"""Laws as standards state them, dependence, and inputs that are integers, categories or constants."""

import json
import sqlite3
import sys
from contextlib import closing

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import stats

import drstrat
from drstrat import DrstratError
from drstrat.problems.laws.families import distribution
from tests.problems.laws.closed_forms import cases

MIXED = {
    "n": {"family": "randint", "low": 1, "high": 5},
    "kind": {"categories": ["=steel()", "<b>wood"]},
    "depth": 30,
}


def pool(count=2**15, **settings):
    return drstrat.ContinuousProblem(**settings).law.pool(np.random.default_rng(0), count)


@pytest.mark.parametrize(
    "family",
    ["normal", "lognormal", "gumbel", "weibull", "gamma", "uniform", "frechet", "exponential", "logistic"],
)
@pytest.mark.parametrize("spread", [{"std": 12}, {"cov": 0.3}])
def test_by_mean_and_deviation(family, spread):
    law = distribution("x", {"family": family, "mean": 40, **spread})
    assert (law.mean(), law.std()) == pytest.approx((40, 12))


def test_a_beta_law_between_its_ends():
    law = distribution("x", {"family": "beta", "low": 10, "high": 20, "mean": 12, "std": 1})
    assert (law.mean(), law.std(), *law.support()) == pytest.approx((12, 1, 10, 20))


@pytest.mark.parametrize(("low", "high"), [(8, 13), (40, np.inf), (-np.inf, -20)])
def test_truncation_at_real_bounds(low, high):
    bounds = {key: end for key, end in (("low", low), ("high", high)) if np.isfinite(end)}
    ours, theirs = (
        distribution("x", {"family": "norm", "mean": 10, "std": 2, **bounds}),
        stats.truncnorm((low - 10) / 2, (high - 10) / 2, 10, 2),
    )
    chances = np.array([0.001, 0.4, 0.999])
    assert ours.ppf(chances) == pytest.approx(theirs.ppf(chances)) and ours.cdf(
        theirs.ppf(chances)
    ) == pytest.approx(chances)


def test_a_correlation_is_that_of_the_inputs_themselves():
    inputs = {
        "a": {"family": "lognormal", "mean": 1, "cov": 0.8},
        "b": {"family": "gumbel"},
        "n": {"family": "poisson", "mu": 2},
    }
    wanted = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])
    assert np.corrcoef(pool(inputs=inputs, correlation=wanted).T) == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize(
    ("copula", "tau"),
    [
        ({"family": "gaussian", "correlation": 0.5}, 1 / 3),
        ({"family": "student", "correlation": 0.5, "df": 4}, 1 / 3),
        ({"family": "clayton", "theta": 2}, 0.5),
        (ot.GumbelCopula(4), 0.75),
    ],
)
def test_copulas_by_kendalls_tau(copula, tau):
    rows = pool(2**10, inputs={"a": stats.expon(), "b": stats.Normal(mu=3)}, copula=copula)
    assert stats.kendalltau(*rows.T).statistic == pytest.approx(tau, abs=0.02) and rows.mean(
        axis=0
    ) == pytest.approx([1, 3], abs=0.02)


@pytest.mark.parametrize(
    "inputs",
    [
        ot.Normal([1, 2], ot.CovarianceMatrix([[1, 1], [1, 2]])),
        stats.multivariate_normal([1, 2], [[1, 1], [1, 2]]),
        {"a": ot.Normal(1, 1), "b": {"family": "norm", "mean": "a + 1", "std": 1}},
    ],
)
def test_one_law_in_three_forms(inputs):
    rows = pool(2**12, inputs=inputs)
    assert rows.mean(axis=0) == pytest.approx([1, 2], abs=0.01) and np.cov(rows.T) == pytest.approx(
        np.array([[1, 1], [1, 2]]), abs=0.02
    )


def test_a_ledger_knows_an_openturns_law():
    def study(law):
        problem = drstrat.ContinuousProblem(inputs={"n": law})
        return drstrat.run(
            problem,
            drstrat.Crude(),
            budget=9,
            study_dir="s",
            simulator=drstrat.PythonSimulator(lambda n: len(range(n))),
        )

    assert study(ot.Poisson(3)).estimates == study(ot.Poisson(3)).estimates
    with pytest.raises(DrstratError, match="another study"):
        study(ot.Poisson(4))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"inputs": {"a": {"family": "norm", "std": 1}}}, "needs a mean"),
        ({"inputs": {"a": {"family": "lognormal", "mean": -1, "std": 1}}}, "mean above 0"),
        ({"inputs": {"a": {"family": "expon", "high": -1}}}, "no probability"),
        ({"inputs": {"a": {"categories": ["x", "x"]}}}, "distinct"),
        ({"inputs": {"a": "norm"}}, "constant"),
        ({"inputs": dict.fromkeys("ab", stats.lognorm(1)), "correlation": -0.5}, "between -0.368 and 1"),
        (
            {"inputs": dict.fromkeys("abc", stats.norm()), "correlation": {"a": {"b": 0.9, "c": 0.9}}},
            "positive definite",
        ),
        ({"inputs": dict.fromkeys("ab", stats.norm()), "correlation": [[1, 0.5], [0.2, 1]]}, "symmetric"),
        ({"inputs": MIXED, "correlation": {"n": {"kind": 0.5}}}, "category"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(DrstratError, match=words):
        drstrat.ContinuousProblem(**settings)


BACKENDS = "Crude Sobol LHS LHSD RankLHS OALHS EqualWidth AdaptiveSS WAMKSIS "
BACKENDS += "ScoreStrata SurrogateTree OptiTreeStrat AdaptiveDRStrat"


@pytest.mark.parametrize("backend", BACKENDS.split())
@pytest.mark.parametrize("name", ["correlated", "mixed"])
def test_each_backend_is_right_or_names_one_that_is(backend, name):
    problem, truth = cases()[name]
    budget, replications = (100, 1) if backend == "AdaptiveDRStrat" else (300, 8)
    try:
        found = drstrat.run(
            problem, getattr(drstrat, backend)(), budget=budget, replications=replications
        ).to_frame()
    except DrstratError as refusal:
        assert "backend=" in str(refusal)
    else:
        assert abs(found.value.mean() - truth) < 3.5 * np.sqrt(np.sum(found.standard_error**2)) / replications


def typed(n, kind, depth):
    assert (type(n), type(kind), type(depth)) == (int, str, int)
    return n + len(kind) + depth


SCRIPT = "import sys; print(int(sys.argv[1]) + len(sys.argv[2]) + int(sys.argv[3]))"


@pytest.mark.parametrize(
    "simulator",
    [
        drstrat.PythonSimulator(typed),
        drstrat.PythonSimulator(
            lambda n, kind, depth: n + [len(one) for one in kind] + depth, vectorized=True
        ),
        drstrat.CommandSimulator([sys.executable, "-S", "-c", SCRIPT, "{n:d}", "{kind}", "{depth}"]),
    ],
)
def test_types_reach_the_simulator_and_every_file(simulator, tmp_path):
    result = drstrat.run(
        drstrat.ContinuousProblem(inputs=MIXED),
        drstrat.Crude(),
        budget=8,
        simulator=simulator,
        study_dir=tmp_path / "s",
    )
    for file in (tmp_path / "s/design.csv", drstrat.export(tmp_path / "s")):
        table = pd.read_csv(file)
        assert set(table.kind) == {"'=steel()", "<b>wood"} and table.n.dtype == table.depth.dtype == np.int64
        assert table.output.tolist() == (table.n + table.kind.str.lstrip("'").str.len() + 30).tolist()
    with closing(sqlite3.connect(tmp_path / "s/ledger.sqlite")) as ledger:
        assert list(map(type, json.loads(ledger.execute("SELECT inputs FROM runs").fetchone()[0]))) == [
            int,
            str,
            int,
        ]
    assert drstrat.estimate(tmp_path / "s").estimates == result.estimates


def test_a_changed_category_in_a_design_is_refused(tmp_path):
    planned = drstrat.allocate(drstrat.ContinuousProblem(inputs=MIXED), drstrat.Crude(), budget=8)
    drstrat.save(planned, tmp_path)
    filled = pd.read_csv(tmp_path / "design.csv").assign(output=lambda table: table.n)
    assert drstrat.estimate(tmp_path, filled).estimates[0].value == filled.n.mean()
    with pytest.raises(DrstratError, match="kind is rope"):
        drstrat.estimate(tmp_path, filled.assign(kind="rope"))


def test_a_law_that_depends_on_a_category():
    inputs = {
        "kind": {"categories": {"calm": 3, "storm": 1}},
        "wave": lambda kind: stats.norm(np.where(kind == "storm", 8, 0)),
    }
    assert pool(inputs=inputs)[:, 1].mean() == pytest.approx(2, abs=0.01)


def test_a_tables_rows_keep_their_types():
    rows = pd.DataFrame({"n": [1, 2, 3], "kind": ["a", "bb", "a"], "depth": [5, 5, 6]})
    problem = drstrat.ContinuousProblem(inputs={"path": rows, "integers": ["n", "depth"]})
    result = drstrat.run(problem, drstrat.Crude(), budget=30, simulator=drstrat.PythonSimulator(typed))
    assert set(result.outputs) == {7, 9, 10}


def test_a_deterministic_simulator_meets_each_combination_once():
    problem = drstrat.ContinuousProblem(inputs=MIXED | {"n": stats.binom(9, 0.3)}, output={"above": 42})
    backend = drstrat.AdaptiveDRStrat(deterministic=True, batches=2)
    result = drstrat.run(problem, backend, budget=40, simulator=drstrat.PythonSimulator(typed))
    assert len(result.runs) == len(np.unique(result.runs.inputs, axis=0)) == 20
    assert result.estimates[0].value == pytest.approx(stats.binom(9, 0.3).sf([4, 5]).mean())


def test_replay_keeps_to_the_category_and_gives_several_outputs():
    rows = pd.DataFrame(
        {"u": [0.0, 9, 0, 9], "kind": ["a", "a", "b", "b"], "flap": [1, 2, 3, 4], "base": [10, 20, 30, 40]}
    )
    problem = drstrat.ContinuousProblem(
        inputs={"u": stats.norm(), "kind": {"categories": ["b", "a"]}}, output={"of": "f"}
    )
    replay = drstrat.Replay(rows, output={"f": "flap", "b": "base"}, neighbours=2)
    result = drstrat.run(problem, drstrat.Crude(), budget=30, simulator=replay)
    assert np.array_equal(result.outputs > 2, result.runs.columns()[1] == "b")
    assert np.array_equal(result.named_outputs["b"], 10 * result.outputs)
