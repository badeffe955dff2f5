import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.problems.laws.families import distribution
from drstrat.sampling.trees.tree import Tree

TREE = Tree(2).split(0, 0, 0.5).split(1, 1, 1.0).split(0, 1, 2.0)
ROWS = np.random.default_rng(0).normal(1, 1, (500, 2))
LAWS = {
    "independent": drstrat.Independent({"a": stats.norm(), "b": {"family": "expon", "mean": 2}}),
    "discrete": drstrat.Independent({"a": stats.uniform(), "b": {"family": "poisson", "mu": 2}}),
    "chain": drstrat.Chain({"a": stats.norm(), "b": lambda a: stats.norm(1 + a, 0.5)}),
    "observed": drstrat.Observed(ROWS, ["a", "b"]),
}


@pytest.mark.parametrize("latin", [False, True])
@pytest.mark.parametrize("name", LAWS)
def test_cells_agree_with_plain_sampling(name, latin):
    law, rng = LAWS[name], np.random.default_rng(1)
    plain = law.sample(rng, 100_000)
    cells = law.cells(*TREE.boxes(), rng)
    assert cells.probabilities.sum() == pytest.approx(1)
    assert cells.probabilities == pytest.approx(
        np.bincount(TREE.leaves_of(plain), minlength=4) / 1e5, abs=0.006
    )
    assert (cells.pool_size is not None) == (name == "chain")
    drawn = cells.draw(np.full(4, 3000), rng, latin=latin)
    assert np.array_equal(TREE.leaves_of(drawn), np.repeat(np.arange(4), 3000))
    assert cells.probabilities @ drawn.reshape(4, 3000, 2).mean(axis=1) == pytest.approx(
        plain.mean(axis=0), abs=0.06
    )


def test_box_probabilities_are_exact():
    right = stats.norm.sf(0.5)
    expected = [
        (1 - right) * -np.expm1(-1),
        right * -np.expm1(-0.5),
        right * np.exp(-0.5),
        (1 - right) * np.exp(-1),
    ]
    assert LAWS["independent"].cells(*TREE.boxes(), None).probabilities == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["independent", "chain", "observed"])
def test_scores_are_standard_normal(name):
    scores = LAWS[name].scores(LAWS[name].sample(np.random.default_rng(0), 20_000))
    assert scores.mean(axis=0) == pytest.approx(0, abs=0.04)
    assert scores.std(axis=0) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("name", "probability", "mean"),
    [
        ("tree_example1", 0.009973, 3.8727),
        ("tree_example2", 0.010385, 5.6116),
        ("tree_example3", 0.010151, 5.3254),
    ],
)
def test_the_examples_have_their_known_answers(name, probability, mean):
    problem = getattr(drstrat.problems, name)()
    pool = problem.law.pool(np.random.default_rng(0), 2**18)
    assert problem.simulator.chance_above(problem.output.above, pool).mean() == pytest.approx(
        probability, abs=1.5e-4
    )
    assert problem.simulator.mean(pool).mean() == pytest.approx(mean, abs=0.005)


def test_the_wind_laws_have_their_known_moments():
    pool = drstrat.problems.wind_5d().law.pool(np.random.default_rng(0), 2**15)
    assert pool.mean(axis=0) == pytest.approx([10.4532, 0.19895, 0.27832, 0, 0.03], abs=2e-4)
    assert (pool[:, 2] < 0).mean() == pytest.approx(0.0656, abs=1e-3)


@pytest.mark.parametrize(
    "settings", [{"family": "rayleigh"}, {"family": "weibull", "c": 1.7}, {"family": "norm", "scale": 3}]
)
def test_a_family_can_be_given_by_its_mean(settings):
    assert distribution("x", {**settings, "mean": 10}).mean() == pytest.approx(10)


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (None, "name and a law"),
        ({"a": {"family": "nope"}}, "scipy.stats name"),
        ({"a": {"family": "weibull"}}, "needs c"),
        ({"a": {"family": "norm", "scale": -1}}, "does not allow"),
        ({"a": lambda b: stats.norm(b), "b": stats.norm()}, "come before it"),
    ],
)
def test_bad_inputs_are_refused(inputs, words):
    with pytest.raises(drstrat.DrstratError, match=words):
        drstrat.ContinuousProblem(inputs=inputs)


def test_observed_inputs_come_from_a_file(tmp_path):
    (tmp_path / "mast.csv").write_text("speed;note;shear\n3,5;a;0,1\n99;b;0,2\n7;c;0,3\n")
    problem = drstrat.ContinuousProblem(
        inputs={"path": tmp_path / "mast.csv", "columns": ["speed", "shear"], "missing": [99]}
    )
    assert problem.law.rows.tolist() == [[3.5, 0.1], [7, 0.3]]
    assert any("1 rows" in note for note in problem.notes)
