"""A study's further inputs: their laws, their tables, and the backends that take them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat import DrstratError
from tests.dr_strat.adaptive.cases import cell_truths, site, table_site
from tests.problems.cases import robust

BACKENDS = [robust, drstrat.StrM, drstrat.Neyman, drstrat.Proportional, drstrat.Crude]


@pytest.mark.parametrize(
    "law",
    [
        {"family": "norm", "loc": "2 * sqrt(speed) - 1", "scale": "speed / 10"},
        lambda speed: stats.norm(2 * np.sqrt(speed) - 1, speed / 10),
    ],
)
def test_a_law_may_depend_on_the_uncertain_input_and_on_earlier_ones(law):
    others = site(other_inputs={"a": law, "b": {"family": "uniform", "loc": "a", "scale": 1}}).other_inputs
    speed, a, b = others.draw(np.full(4000, 2), np.random.default_rng(0)).T
    assert set(speed) == {2.5}
    assert stats.kstest(a, stats.norm(2 * np.sqrt(2.5) - 1, 0.25).cdf).pvalue > 0.01
    assert stats.kstest(b - a, "uniform").pvalue > 0.01
    pool = others.input_space().pool([None], 2**14, np.random.default_rng(0))
    assert pool.cell_sums(pool.inputs[:, 2]) == pytest.approx(2 * np.sqrt(np.arange(0.5, 6)) - 0.5, abs=2e-3)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("kind", ["laws", "table"])
def test_every_backend_is_unbiased_with_them_and_needs_no_pilot(backend, kind):
    problem, cells = table_site() if kind == "table" else (site(), cell_truths())
    result = drstrat.run(problem, backend(), budget=100, replications=400)
    values = np.array([[each.value for each in outcome.estimates] for outcome in result.replicates])
    assert np.all(np.abs(values.mean(axis=0) - problem.nominal @ cells) < 3.5 * values.std(axis=0) / 20)
    assert result.runs.inputs.shape == (100, 2)


def test_each_replication_pays_for_a_pilot_of_its_own():
    sizes = []

    def counting(x, noise):
        sizes.append(len(x))
        return x.sum(axis=1)

    drstrat.run(site(formula=counting, pilot={"runs": 20}), drstrat.Neyman(), budget=50, replications=3)
    assert sizes == [20, 30] * 3


def test_a_function_gets_them_by_name():
    simulator = drstrat.PythonSimulator(lambda shear, speed, seed: speed - 10 * shear)
    result = drstrat.run(site(None), drstrat.Crude(), budget=10, simulator=simulator)
    assert result.outputs == pytest.approx(result.runs.inputs @ [1, -10])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"a": {"family": "norm", "loc": "__import__('os').getpid()"}}, "cannot be worked out"),
        ({"a": {"family": "norm", "loc": "sped"}}, "a formula of speed"),
        ({"a": {"family": "norm", "scale": "speed - 3"}}, "speed = 0.5"),
        ({"a": lambda gust: stats.norm(gust)}, "must be among speed"),
        ({"speed": {"family": "norm"}}, "Two inputs are named speed"),
        ({"path": "few.csv", "input": "U"}, "needs the columns"),
        ({"path": "few.csv", "input": "U", "columns": ["z"]}, "no row in 4 of the 6 bins"),
        ({"path": "few.csv", "input": "U", "columns": ["z"], "colour": 1}, "no setting 'colour'"),
        ([1, 2], "Write it as"),
    ],
)
def test_mistakes(settings, words):
    Path("few.csv").write_text("U,z\n0.5,1\n1.5,2\n")
    with pytest.raises(DrstratError, match=words):
        site(other_inputs=settings)
