"""A grid's own error, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.helpers.notes import Kind, kind_of
from tests.dr_strat.adaptive.cases import quick, table_site

NORMAL = {"family": "norm"}
TOTAL = drstrat.Formula(lambda x, noise: x.sum(axis=1) + 0.3 * ndtri(noise))
SQUARE = drstrat.Formula(lambda x, noise: x[:, 0] ** 2 + 0.3 * ndtri(noise))


def run(step, model=NORMAL, simulator=SQUARE, backend=None, inputs=1, low=-4, high=4, **settings):
    grid = [{"name": f"x{j}", "low": low, "high": high, "step": step} for j in range(inputs)]
    problem = drstrat.problems.study(grid, {"site": model}, **settings)
    problem.simulator = simulator
    return drstrat.run(problem, backend or quick(), budget=400)


def errors(result):
    return result.replicates[0].details.get("grid_errors")


def warns(result):
    return any(
        "Use a smaller step in problem.input" in n and kind_of(n) is Kind.WARNING for n in result.notes
    )


def binned_normal(step):
    edges = np.arange(-4, 4 + step / 2, step)
    return (edges[1:] + edges[:-1]) / 2, np.diff(ndtr(edges)) / (1 - 2 * ndtr(-4))


def test_four_bins_of_five_inputs_double_a_chance_and_the_study_says_so():
    result = run(2, {"independent": [NORMAL] * 5}, TOTAL, inputs=5, output={"above": 2.3 * 5**0.5})
    truth = ndtr(-2.3 * np.sqrt(5 / 5.09))
    assert warns(result) and result.estimates[0].interval[0] > 1.5 * truth
    assert result.estimates[0].value - errors(result)["site"] == pytest.approx(truth, rel=0.25)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_mean_has_sheppards_error_and_a_fine_grid_no_warning(is_fixed):
    options = {"backend": drstrat.Neyman(drstrat.Nominal()), "pilot": {"runs": 30}} if is_fixed else {}
    coarse, fine = run(4 / 3, **options), run(0.25, **options)
    assert warns(coarse) and errors(coarse)["site"] == pytest.approx((4 / 3) ** 2 / 12, rel=0.25)
    assert not warns(fine) and abs(errors(fine)["site"]) < 0.01


def test_a_quantile_and_a_load_have_their_errors_in_their_own_unit():
    shifted = drstrat.Formula(lambda x, noise: 1000 * (5 + x[:, 0] + 0.3 * ndtri(noise)))
    found = errors(run(2, simulator=shifted, quantities={"q": {"quantile": 0.9}, "load": {"wohler": 8}}))
    centers, masses = binned_normal(2)
    levels = np.linspace(0, 4, 2001)
    quantile = np.interp(0.9, ndtr((levels[:, None] - centers) / 0.3) @ masses, levels)
    assert found["q"] == pytest.approx(1000 * (quantile - ndtri(0.9) * 1.09**0.5), abs=50)
    load = (masses @ [stats.norm(5 + each, 0.3).moment(8) for each in centers]) ** (1 / 8)
    assert found["load:site"] == pytest.approx(
        1000 * (load - stats.norm(5, 1.09**0.5).moment(8) ** (1 / 8)), rel=0.2
    )


def test_a_series_is_read_at_its_own_values_and_a_table_between_its_bins():
    high_in_their_bins = np.random.default_rng(0).choice([-3, -1, 1], 500) + np.linspace(0.4, 0.8, 500)
    result = run(2, {"path": pd.DataFrame({"x0": high_in_their_bins})}, TOTAL)
    assert warns(result) and errors(result)["site"] == pytest.approx(-0.6, rel=0.1)
    centers, masses = binned_normal(4 / 3)
    table = {"path": pd.DataFrame({"x0": centers, "share": masses}), "frequency": "share"}
    assert errors(run(4 / 3, table))["site"] == pytest.approx((4 / 3) ** 2 / 12, rel=0.25)


def test_another_input_moves_with_the_binned_one():
    others = {"z": {"family": "norm", "loc": "x0 ** 2", "scale": 0.3}}
    only_z = drstrat.Formula(lambda x, noise: x[:, 1])
    assert errors(run(4 / 3, simulator=only_z, other_inputs=others))["site"] == pytest.approx(0.148, rel=0.5)


def test_inputs_that_take_only_the_centers_values_have_no_error():
    assert errors(run(1, {"family": "poisson", "mu": 3}, low=0, high=12)) == {"site": 0}
    at_centers = pd.DataFrame({"x0": np.tile([-3.0, -1, 1, 1], 50)})
    assert errors(run(2, {"path": at_centers})) == {"site": 0}


def test_rows_of_a_table_have_no_grid_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert errors(drstrat.run(table_site()[0], quick(), budget=100)) is None
    x = np.random.default_rng(0).uniform(-4, 4, 400)
    replayed = run(2, simulator=drstrat.Replay(pd.DataFrame({"x0": x, "y": x**2}), output="y"))
    assert (
        errors(replayed) is None
        and errors(drstrat.estimate(replayed, output=drstrat.Output(above=2))) is None
    )


def test_a_stored_study_judges_its_grid_for_each_new_question(tmp_path):
    first = run(2)
    drstrat.save(first, tmp_path)
    assert warns(drstrat.estimate(tmp_path))
    assert not warns(drstrat.estimate(first, output=drstrat.Output(above=100)))


def test_a_law_that_holds_only_at_the_centers_costs_the_check_and_not_the_study():
    def looked_up(x0):
        return stats.norm([{-3: 0, -1: 0, 1: 1, 3: 2}[each] for each in x0])

    result = run(2, simulator=TOTAL, other_inputs={"z": looked_up})
    assert errors(result) == {} and any("could not be estimated" in note for note in result.notes)
