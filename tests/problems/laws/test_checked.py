"""Statements that are easily read as another law, wherever a law can be stated."""

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import stats

import drstrat
from drstrat import DrstratError
from drstrat.helpers.notes import Kind, kind_of
from drstrat.problems.laws.families import distribution

RNG = np.random.default_rng
NORMAL = {"family": "norm"}
SPEED = {"family": "uniform", "low": 4, "high": 24}
GRID = {"name": "speed", "low": 4, "high": 24, "step": 1}
PITCH = "22 * max(speed - 11.4, 0) / 12.6"


def pool(count=2**12, **settings):
    return drstrat.ContinuousProblem(**settings).law.pool(RNG(0), count)


def study(law, grid=GRID, **settings):
    return drstrat.problems.study(input=grid, models={"m": law | {"radius": 0.01}}, **settings)


def as_an_input(law):
    return pool(inputs={"x": law})[:, 0]


def as_a_conditional_input(law):
    formulas = {key: value if key == "family" else f"{value} + 0 * speed" for key, value in law.items()}
    return pool(inputs={"speed": SPEED, "x": formulas})[:, 1]


def as_another_input(law):
    others = study(SPEED, other_inputs={"x": law}).other_inputs
    return others.at(np.zeros(4096, dtype=int), (np.arange(4096)[:, None] + 0.5) / 4096)[:, 1]


def as_a_multilevel_input(law):
    return drstrat.MultilevelProblem(costs=[1], inputs={"x": law}).law.pool(RNG(0), 4096)[:, 0]


def as_a_model(law):
    problem = study(law, {"name": "x", "low": 0, "high": 400, "step": 0.025})
    return problem.support[np.cumsum(problem.models["m"]).searchsorted((np.arange(4096) + 0.5) / 4096), 0]


PLACES = [as_an_input, as_a_conditional_input, as_another_input, as_a_multilevel_input, as_a_model]


@pytest.mark.parametrize("place", PLACES)
def test_each_place_reads_a_law_alike(place):
    for law, truth in [
        ({"family": "pareto", "b": 3, "mean": 30}, stats.pareto(3, scale=20)),
        ({"family": "pareto", "mean": 30, "cov": 3**-0.5}, stats.pareto(3, scale=20)),
        ({"family": "triang", "c": 0.25, "low": 8, "high": 12}, stats.triang(0.25, 8, 4)),
        ({"family": "semicircular", "low": 8, "high": 12}, stats.semicircular(10, 2)),
        ({"family": "gumbel", "loc": 20, "mean": 20 + 2 * np.euler_gamma}, stats.gumbel_r(20, 2)),
        ({"family": "norm", "mean": 10, "std": 2, "low": 10}, stats.halfnorm(10, 2)),
    ]:
        assert stats.kstest(place(law), truth.cdf).statistic < 0.01, law


@pytest.mark.parametrize("place", PLACES)
def test_each_place_refuses_alike(place):
    for law, words in [
        ({"family": "frechet", "c": 0.4, "mean": 7}, "no finite mean"),  # scipy's formula gives 2.4
        ({"family": "t", "df": 2, "mean": 7, "std": 1}, "no finite std"),
        ({"family": "uniform", "high": 5}, "never reaches"),
        ({"family": "uniform", "loc": 5, "low": 0, "high": 10}, "never reaches"),
        ({"family": "vonmises_line", "kappa": 2, "low": 0, "high": 360}, "never reaches"),
        ({"family": "vonmises", "kappa": 2, "low": 0, "high": 6.28}, "circle"),
        ({"family": "uniform", "low": 0, "high": 10, "mean": 4}, "another mean"),
        ({"family": "uniform", "low": 0, "high": 10, "mean": 5, "std": 2}, "another deviation"),
        ({"family": "norm", "mean": 5, "std": 1, "sd": 2}, "twice"),
        ({"family": "norm", "loc": 5, "mean": 6}, "already fixes"),
        ({"family": "pareto", "b": 3, "mean": -1}, "no scale"),
        ({"family": "poisson_binom", "p": 0.5}, "parameters"),
    ]:
        with pytest.raises(DrstratError, match=words):
            place(law)


@pytest.mark.parametrize(
    "law",
    [
        {"family": "t", "df": 1.02, "mean": 7},
        {"family": "t", "df": 2.02, "mean": 7, "std": 1},
        {"family": "lognormal", "mean": 7, "cov": 1e4},
        {"family": "beta", "a": 0.01, "b": 0.02, "mean": 7, "std": 1},
        {"family": "dweibull", "c": 30, "mean": 7, "std": 1},
        {"family": "norm", "mean": 1e12, "std": 1e-3},
        {"family": "uniform", "low": 0, "high": 14, "mean": 7},
    ],
)
def test_a_law_that_is_hard_to_check_is_not_refused(law):
    assert distribution("x", law).mean() == pytest.approx(law["mean"])


def test_a_mean_is_checked_in_the_extreme_rows_of_a_conditional_law():
    with pytest.raises(DrstratError, match="no finite mean"):
        pool(inputs={"speed": SPEED, "x": {"family": "frechet", "c": "speed / 10", "mean": 7}})


def test_ends_within_the_standard_range_say_how_to_cut_instead():
    law = {"family": "triang", "c": 0.5, "low": 0.1, "high": 0.5}
    assert "scale: 1" in drstrat.ContinuousProblem(inputs={"x": law}).notes[0]
    assert distribution("x", law).mean() == pytest.approx(0.3)
    assert distribution("x", law | {"scale": 1}).cdf(0.3) == pytest.approx((0.3**2 - 0.01) / 0.24)


def test_probabilities_that_miss_1_are_noted():
    def notes(weights):
        return drstrat.ContinuousProblem(inputs={"x": {"categories": weights}}).notes

    assert "sum to 0.9" in notes({"a": 0.7, "b": 0.2})[0]
    assert not notes({"a": 3, "b": 1}) and not notes(dict.fromkeys("abc", 0.33))


def test_a_count_with_a_moving_loc_is_not_rounded():
    shifted = {"family": "poisson", "mu": 2, "loc": "speed"}
    assert not drstrat.ContinuousProblem(inputs={"speed": SPEED, "n": shifted}).input_types


@pytest.mark.parametrize(("p", "q", "wanted"), [(0.5, 0.5, 0.91), (0.5, 0.5, -0.99), (0.02, 0.03, 0.8)])
def test_switches_have_their_correlation(p, q, wanted):
    inputs = {"a": {"family": "bernoulli", "p": p}, "b": {"family": "bernoulli", "p": q}}
    r = drstrat.Dependent(inputs, correlation=wanted).copula.factor[1, 0]
    both = stats.multivariate_normal(cov=[[1, r], [r, 1]], abseps=1e-8).cdf(stats.norm.ppf([p, q]))
    assert (both - p * q) / np.sqrt(p * (1 - p) * q * (1 - q)) == pytest.approx(wanted, abs=2e-3)


@pytest.mark.parametrize("s", [0.5, 2, 2.5])
def test_heavy_lognormals_have_their_correlation(s):
    r = drstrat.Dependent(dict.fromkeys("ab", stats.lognorm(s)), correlation=0.3).copula.factor[1, 0]
    assert np.expm1(r * s**2) / np.expm1(s**2) == pytest.approx(0.3, abs=2e-3)


@pytest.mark.parametrize(
    "law",
    [
        {"family": "frechet", "c": 1.8},
        {"family": "frechet", "c": 0.4},
        {"family": "t", "df": 2},
        {"family": "cauchy", "low": 0},
        {"family": "levy_l"},
        {"family": "zipf", "a": 2.5},
        {"family": "yulesimon", "alpha": 1.5},
        ot.Pareto(1, 2, 0),
    ],
)
def test_a_correlation_needs_a_variance(law):
    with pytest.raises(DrstratError, match="too heavy"):
        drstrat.Dependent({"a": law, "b": NORMAL}, correlation=0.01)


def test_a_variance_that_is_partly_out_of_reach_is_noted():
    def notes(c):
        return drstrat.Dependent(dict.fromkeys("ab", stats.invweibull(c)), correlation=0.3).notes

    assert "only approximate" in notes(2.2)[0] and not notes(4)


def test_a_heavy_tail_may_stand_beside_correlated_inputs():
    rows = pool(inputs={"a": NORMAL, "b": NORMAL, "c": {"family": "cauchy"}}, correlation={"a": {"b": 0.5}})
    assert np.corrcoef(rows.T)[0, 1] == pytest.approx(0.5, abs=0.01)


def test_a_correlation_of_0_counts_as_stated():
    with pytest.raises(DrstratError, match="two correlations"):
        pool(inputs=dict.fromkeys("ab", NORMAL), correlation={"a": {"b": 0}, "b": {"a": 0.5}})


@pytest.mark.parametrize("df", [0.7, 1, 2])
def test_students_copula_with_few_degrees_of_freedom(df):
    rows = pool(
        2**10, inputs=dict.fromkeys("ab", SPEED), copula={"family": "student", "df": df, "correlation": 0.5}
    )
    a, b = stats.t.ppf((rows.T - 4) / 20, df)
    given_a = (b - 0.5 * a) / np.sqrt((df + a**2) * 0.75 / (df + 1))
    assert stats.kstest(given_a, stats.t(df + 1).cdf).statistic < 0.01


def joint_laws():
    """Each with its means, and the mean of the product of its first and last inputs."""
    pairs = [ot.NormalCopula(ot.CorrelationMatrix([[1, r], [r, 1]])) for r in (0.5, -0.3)]
    reordered = ot.MarginalDistribution(ot.BlockIndependentCopula(pairs), [0, 2, 3, 1])
    table = ot.FiniteDiscreteDistribution([[1.0, 5.0], [2.0, 7.0], [4.0, 11.0]], [0.6, 0.3, 0.1])
    tied = ot.JointDistribution([ot.Normal(1, 1), ot.Normal(2, 2)], ot.MinCopula(2))
    return {
        "reordered": (ot.JointDistribution([ot.Normal()] * 4, reordered), [0] * 4, 0.5),
        "table": (table, [1.6, 6.2], 11.6),
        "wrapped table": (ot.Distribution(table), [1.6, 6.2], 11.6),
        "tied": (tied, [1, 2], 4),
        "half tied": (ot.Mixture([ot.MinCopula(2), ot.IndependentCopula(2)]), [0.5, 0.5], 7 / 24),
        "calm or not": (ot.Mixture([ot.Dirac([0, 0]), ot.Normal([3, 2], [1, 1])], [1, 3]), [2.25, 1.5], 4.5),
        "blocks": (ot.BlockIndependentDistribution([ot.Poisson(2), table]), [2, 1.6, 6.2], 12.4),
        "multinomial": (ot.Multinomial(5, [0.2, 0.3]), [1, 1.5], 1.2),
        "dirichlet": (ot.Dirichlet([2, 3, 5]), [0.2, 0.3], 6 / 110),
    }


@pytest.mark.parametrize("name", joint_laws())
def test_joint_laws_of_openturns(name):
    law, means, product = joint_laws()[name]
    rows = pool(2**11, inputs=law)
    assert rows.mean(axis=0) == pytest.approx(means, abs=0.01)
    assert np.mean(rows[:, 0] * rows[:, -1]) == pytest.approx(product, rel=0.02)


def test_a_joint_table_is_run_at_its_own_rows():
    problem = drstrat.ContinuousProblem(inputs=joint_laws()["table"][0])
    assert problem.input_space().whole.shares == pytest.approx([0.6, 0.3, 0.1])
    for rows in (problem.law.sample(RNG(0), 99), problem.law.evenly(RNG(0).random((99, 2)))):
        assert np.unique(rows, axis=0).tolist() == [[1, 5], [2, 7], [4, 11]]


def test_a_joint_law_that_is_mapped_wrongly_or_not_at_all_is_refused(monkeypatch):
    with pytest.raises(DrstratError, match="getSample"):
        pool(inputs=dict.fromkeys("ab", NORMAL), copula=ot.MarshallOlkinCopula(0.5, 0.4))
    monkeypatch.setattr(ot.ClaytonCopula, "computeSequentialConditionalQuantile", lambda self, point: point)
    with pytest.raises(DrstratError, match="do not follow"):
        pool(inputs=dict.fromkeys("ab", NORMAL), copula=ot.ClaytonCopula(2))


def test_the_check_leaves_openturns_generator_alone():
    ot.RandomGenerator.SetSeed(3)
    first = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(3)
    pool(4, inputs=ot.Dirichlet([2, 3, 5]))
    assert ot.RandomGenerator.Generate() == first


def storms(law, **grid):
    return study(law, {"name": "storms", "low": 0, "high": 30, "step": 1} | grid)


@pytest.mark.parametrize("grid", [{}, {"step": 0.5}, {"step": 2.5}, {"low": -0.5, "high": 30.5}])
@pytest.mark.parametrize("law", [{"family": "poisson", "mu": 3}, {"independent": {"storms": ot.Poisson(3)}}])
def test_a_count_on_a_grid_is_run_at_each_whole_number(law, grid):
    problem = storms(law, **grid)
    assert problem.support[:, 0].tolist() == list(range(31))
    assert problem.models["m"] == pytest.approx(stats.poisson(3).pmf(range(31)))


@pytest.mark.parametrize("step", [2, 3, 5])
def test_counts_in_wide_bins_keep_their_mean(step):
    problem = storms({"family": "binom", "n": 30, "p": 0.5}, step=step)
    assert len(problem.support) == 30 // step and not (problem.support % 1).any()
    assert problem.models["m"] @ problem.support[:, 0] == pytest.approx(15, abs=0.01)
    assert Kind.WARNING not in map(kind_of, problem.notes)


def test_bins_that_move_atoms_say_so():
    for problem in (
        storms({"family": "poisson", "mu": 3}, step=10),
        storms({"independent": {"storms": {"categories": [1.0, 2.0]}}}),
    ):
        assert any("move the mean" in note and kind_of(note) is Kind.WARNING for note in problem.notes)


def test_a_count_reaches_the_simulator_as_an_integer_in_its_stratum():
    problem = study(
        {"independent": {"storms": {"family": "randint", "low": 0, "high": 5}, "speed": SPEED}},
        [{"name": "storms", "low": 0, "high": 4, "step": 1, "strata": [2]}, GRID | {"strata": 1}],
        other_inputs={"gust": NORMAL},
    )
    assert np.array_equal(problem.strata, problem.support[:, 0] >= 2)
    simulator = drstrat.PythonSimulator(lambda storms, speed, gust: len(range(storms)))
    assert set(drstrat.run(problem, drstrat.Crude(), budget=60, simulator=simulator).outputs) == set(range(5))


def test_labels_and_many_turns_have_no_place_on_a_grid():
    with pytest.raises(DrstratError, match="labels"):
        storms({"independent": {"storms": {"categories": ["a", "b"]}}})
    with pytest.raises(DrstratError, match="circle"):
        storms({"family": "vonmises", "kappa": 2}, high=360)


DERIVED = {"speed": SPEED, "pitch": {"formula": PITCH}, "load": {"family": "norm", "loc": "pitch"}}


def pitch_at(speed):
    return 22 * np.maximum(speed - 11.4, 0) / 12.6


def test_a_derived_input_takes_no_coordinate_and_has_no_score():
    problem = drstrat.ContinuousProblem(inputs=DERIVED)
    without = drstrat.Chain({"speed": SPEED, "load": {"family": "norm", "loc": PITCH}})
    unit = RNG(0).random((50, 2))
    rows = problem.law.from_unit(unit)
    assert np.array_equal(rows[:, [0, 2]], without.from_unit(unit))
    assert problem.input_space().dimensions == 2 and not problem.law.scores(rows)[:, 1].any()
    assert np.array_equal(problem.law.rederived(rows * [1, 0, 1]), rows)


@pytest.mark.parametrize(
    "backend",
    [
        "Crude",
        "Sobol",
        "LHSD",
        "OALHS",
        "EqualWidth",
        "AdaptiveSS",
        "ScoreStrata",
        "SurrogateTree",
        "OptiTreeStrat",
        "RankLHS",
    ],
)
def test_a_derived_input_follows_its_formula_in_every_run(backend):
    simulator = drstrat.Formula(lambda x, noise: x[:, 2])
    result = drstrat.run(
        drstrat.ContinuousProblem(inputs=DERIVED),
        getattr(drstrat, backend)(),
        budget=300,
        simulator=simulator,
    )
    assert result.runs.inputs[:, 1] == pytest.approx(pitch_at(result.runs.inputs[:, 0]))
    assert abs(result.estimates[0].value - 6.93) < 4 * result.estimates[0].standard_error


@pytest.mark.parametrize("kind", ["continuous", "study"])
def test_a_derived_input_reaches_the_simulator_the_design_and_the_ledger(kind, tmp_path):
    def run(formula):
        pitch = {"pitch": {"formula": formula}}
        problem = (
            study(SPEED, other_inputs=pitch)
            if kind == "study"
            else drstrat.ContinuousProblem(inputs=DERIVED | pitch)
        )
        simulator = drstrat.PythonSimulator(lambda **inputs: inputs["pitch"])
        return drstrat.run(problem, drstrat.Crude(), budget=20, simulator=simulator, study_dir=tmp_path / "s")

    run(PITCH)
    for file in (tmp_path / "s/design.csv", drstrat.export(tmp_path / "s")):
        table = pd.read_csv(file)
        assert np.allclose(table.pitch, pitch_at(table.speed)) and np.allclose(table.output, table.pitch)
    with pytest.raises(DrstratError, match="another study"):
        run("speed")


def test_a_derived_input_beside_a_correlation():
    inputs = {"a": NORMAL, "twice": {"formula": "2 * a"}, "b": NORMAL, "gap": {"formula": "twice - b"}}
    a, _, b, gap = pool(inputs=inputs, correlation=0.6).T
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(0.6, abs=0.01) and np.array_equal(gap, 2 * a - b)


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"x": {"formula": "y"}, "y": NORMAL}, "cannot be worked out"),
        ({"x": {"formula": "2 * pi"}}, "Every input is a formula"),
        ({"x": NORMAL, "y": {"formula": "log(x)"}}, "Correct its formula"),
        ({"x": {"categories": ["a", "b"]}, "y": {"formula": "x + x"}}, "holds words"),
        ({"x": NORMAL, "y": {"formula": "x", "low": 0}}, "Give a family"),
    ],
)
def test_a_bad_formula_is_refused(inputs, words):
    with pytest.raises(DrstratError, match=words):
        pool(inputs=inputs)


def test_a_constant_that_looks_like_a_formula_is_a_label_with_a_note():
    constants = {"twice": {"constant": "2 * speed"}, "steel": {"constant": "S355-J2"}}
    for problem in (
        drstrat.ContinuousProblem(inputs={"speed": SPEED, **constants}),
        study(SPEED, other_inputs=constants),
    ):
        assert problem.input_types[1].labels == ("2 * speed",)
        (note,) = (note for note in problem.notes if "formula" in note)
        assert '{formula: "2 * speed"}' in note
