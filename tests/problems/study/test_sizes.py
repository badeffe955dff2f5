"""Set sizes from data: the distances, the coverage, and who gets which size."""

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError
from drstrat.problems.study.assembly import binned
from drstrat.problems.study.bootstrap import Record
from drstrat.problems.study.grid import grid_from
from drstrat.problems.study.sizes import needed_sizes
from drstrat.tables import write_csv
from experiments.problems.study_sizes import GRID, autoregressive, coverage

X = {"name": "x", "low": -2, "high": 2, "step": 0.5, "strata": 2}
PLANE = [X | {"step": 1}, {"name": "y", "low": 0, "high": 6, "step": 2}]
NORMAL = {"family": "norm"}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("study") / "series.csv", np.random.default_rng(0)
    write_csv(path, {"slow": autoregressive(3000, 0.9, rng), "fast": autoregressive(3000, 0, rng)})
    return {name: {"path": path, "column": name} for name in ("slow", "fast")}


def radii(ambiguity, problem):
    return [sizes["radius"] for sizes in ambiguity.sizes(problem)]


@pytest.mark.parametrize(
    "ambiguity",
    [
        drstrat.L2(),
        drstrat.TotalVariation(),
        drstrat.Chi2(),
        drstrat.KL(),
        drstrat.Wasserstein(),
        drstrat.Wasserstein(order=2),
    ],
)
def test_the_needed_radius_is_the_sets_own(ambiguity):
    grid = grid_from(X)
    truth, center = np.random.default_rng(1).dirichlet(np.full(8, 5), 2)
    [radius] = needed_sizes(ambiguity.name, truth, center[None], grid, getattr(ambiguity, "order", 1))
    assert ambiguity.around(center, grid.support, radius=1.001 * radius).contains(truth)
    assert not ambiguity.around(center, grid.support, radius=0.999 * radius).contains(truth)


def test_sizes_on_a_plane():
    grid = grid_from(PLANE)
    truth, center = np.random.default_rng(2).dirichlet(np.full(12, 20), 2)
    [bound] = needed_sizes("wasserstein", truth, center[None], grid)
    assert drstrat.Wasserstein().around(center, grid.support, radius=bound).contains(truth)
    assert not drstrat.Wasserstein().around(center, grid.support, radius=bound / 2).contains(truth)
    [gaps] = needed_sizes("moment", truth, center[None], grid)
    for shrunk in (None, 0, 1, 2):
        shift, fall, rise = gaps * np.where(np.arange(3) == shrunk, 0.99, 1.001)
        sizes = {"mean_radius": shift, "variance_low": 1 - fall, "variance_high": 1 + rise}
        assert drstrat.Moment().around(center, grid.support, **sizes).contains(truth) == (shrunk is None)


def test_blocks_cover_and_independent_rows_do_not():
    assert np.all(coverage(4000, 0.9, ["l2", "wasserstein"], 80) >= 0.87)
    assert coverage(4000, 0.9, ["wasserstein"], 30, shuffled=True) < 0.5


@pytest.mark.parametrize("rows", [60_000, 400_000])
def test_the_correlation_time_is_in_time_and_not_in_rows(rows):
    rng = np.random.default_rng(3)
    cells = GRID.cell_of(0.75 + 0.4 * autoregressive(rows, 0.9, rng))
    times = np.flatnonzero((rng.random(len(cells)) < 0.6) & (cells >= 0))
    assert Record(cells[times], 600 * times, GRID).correlation_time == pytest.approx(19, rel=0.2)


def test_shuffled_rows_with_dates_give_the_same_size(tmp_path):
    rng = np.random.default_rng(4)
    x, times = autoregressive(1000, 0.9, rng), np.datetime64("2020-01-01") + np.arange(1000)
    for name, order in (("a", np.arange(1000)), ("b", rng.permutation(1000))):
        write_csv(tmp_path / name, {"date": times[order].astype(str), "x": x[order]})
    first, second = radii(drstrat.L2(), binned(X, {name: {"path": tmp_path / name} for name in "ab"}))
    assert first == second


def test_independent_rows_give_the_multinomial_size(series):
    problem = binned(X, {"fast": series["fast"]})
    pmf, rows = problem.nominal[0], problem.findings.sources[0].series.kept
    errors = np.random.default_rng(5).multinomial(rows, pmf, 5000) / rows - pmf
    exact = np.quantile(np.linalg.norm(errors, axis=1), 0.95)
    assert radii(drstrat.L2(), problem) == pytest.approx([exact], rel=0.1)
    assert radii(drstrat.L2(), binned(X, {"fast": series["fast"]}, confidence=0.5))[0] < 0.75 * exact


def test_a_family_borrows_the_widest_size_and_asks(series):
    problem = binned(X, series | {"law": NORMAL})
    slow, fast, law = radii(drstrat.L2(), problem)
    assert law == slow > fast
    asking, measured = drstrat.L2().notes(problem)
    assert "Please give a size for law" in asking
    assert f"slow radius {slow:.4g}" in measured
    slow, fast, law = drstrat.Moment().sizes(problem)
    assert law == slow
    assert slow["variance_low"] < fast["variance_low"] < 1 < fast["variance_high"] < slow["variance_high"]


def test_the_command_outranks_the_model_which_outranks_the_data(series):
    problem = binned(X, series | {"law": NORMAL | {"radius": {"l2": 0.3}}})
    slow, _, law = radii(drstrat.L2(), problem)
    assert law == 0.3
    assert radii(drstrat.L2({"fast": 0.1}, scale=2), problem) == [2 * slow, 0.2, 0.6]
    assert radii(drstrat.L2({"law": 0.2}), problem)[2] == 0.2
    assert "Please" not in str(drstrat.L2().notes(problem))
    assert "Please" in str(drstrat.KL().notes(problem))
    assert drstrat.L2(0.1).notes(problem) == []
    with pytest.raises(DrstratError, match="names lwa"):
        drstrat.L2({"lwa": 0.1}).sizes(problem)


@pytest.mark.parametrize("ambiguity", [drstrat.L2(), drstrat.Moment()])
def test_with_no_series_a_size_is_asked_for(ambiguity):
    with pytest.raises(DrstratError, match="needs a size for law"):
        ambiguity.sizes(binned(X, {"law": NORMAL}))


def test_a_parametric_set_needs_only_its_box():
    problem = binned(X, {"law": NORMAL})
    [members] = drstrat.Parametric("norm", {"loc": [-0.2, 0.2]}).sets(problem)
    shifted = np.exp(-((problem.support[:, 0] - 0.2) ** 2) / 2)
    assert members.contains(shifted / shifted.sum(), 1e-5)
