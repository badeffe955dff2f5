"""No answer depends on the output's size, though float64 may hold neither its square nor its power."""

import json
from functools import cache

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.helpers.notes import Kind, kind_of
from drstrat.helpers.units import times_unit, unit_for
from experiments.mlmc.awkward import on_normals

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TINY, HUGE = 2.0**-565, 2.0**565  # 1e∓170. Powers of two round nothing, so no tie falls another way.
NEWTON_METRES = 2.0**27
SIZES = [(None, TINY), (None, HUGE), (20, NEWTON_METRES), (40, NEWTON_METRES), (4, TINY)]  # with the exponent
CONTINUOUS = [
    "Crude",
    "Sobol",
    "LHS",
    "ScoreStrata",
    "SurrogateTree",
    "OptiTreeStrat",
    "AdaptiveSS",
    "EqualWidth",
]


def figures(result, size=1.0):
    return np.array([[each.value, each.standard_error, *each.interval] for each in result.estimates]) / size


def loads(size):
    return drstrat.Formula(lambda x, noise: size * np.exp(0.05 * x[:, 0] + 0.02 * noise))


def continuous(size, wohler=None):
    return drstrat.ContinuousProblem(
        inputs={"a": stats.norm()}, simulator=loads(size), output={"wohler": wohler}
    )


@cache
def studied(name, size, wohler):
    return drstrat.run(continuous(size, wohler), getattr(drstrat, name)(), budget=64)


def test_a_unit_is_1_for_ordinary_sizes_and_else_a_power_of_two():
    assert unit_for([0.0, np.nan], 1e100, -1e-100) == unit_for([]) == 1
    assert unit_for([np.inf, -3 * HUGE]) == 2 * HUGE
    assert times_unit(2.0**-600, 2.0**40, 40) == 2.0**1000  # though 2¹⁶⁰⁰ is no float


@pytest.mark.parametrize(("wohler", "size"), SIZES)
@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_inputs(name, wohler, size):
    np.testing.assert_allclose(
        figures(studied(name, size, wohler), size), figures(studied(name, 1, wohler)), 1e-7
    )


def test_a_damage_is_shown_in_the_loads_own_unit_if_float64_holds_it():
    plain, large, beyond = (
        studied("Sobol", *each) for each in [(1, 20), (NEWTON_METRES, 20), (NEWTON_METRES, 40)]
    )
    (damage,), (own,) = (each.replicates[0].details["damage"] for each in (large, plain))
    assert damage.standard_error == pytest.approx(own.standard_error * NEWTON_METRES**20)
    assert beyond.replicates[0].details["load_unit"] == NEWTON_METRES
    assert any("Y / 1.34218e+08" in note for note in beyond.notes)


@pytest.mark.parametrize(("wohler", "size"), [(None, TINY), (None, HUGE), (40, 0.94 * NEWTON_METRES)])
def test_a_top_up_its_files_and_its_reuse(wohler, size, tmp_path):
    def topped_up(size, folder):
        for budget in (3, 64):
            result = drstrat.run(continuous(size, wohler), drstrat.Crude(), budget=budget, study_dir=folder)
        return result

    expected = figures(topped_up(1.0, tmp_path / "plain"))
    np.testing.assert_allclose(figures(topped_up(size, tmp_path / "sized"), size), expected, 1e-7)
    np.testing.assert_allclose(figures(drstrat.estimate(tmp_path / "sized"), size), expected, 1e-7)


@pytest.mark.parametrize("size", [TINY, HUGE])
def test_the_scatter_of_replications(size, tmp_path):
    result = drstrat.run(continuous(size), drstrat.Crude(), budget=20, replications=3)
    drstrat.save(result, tmp_path)
    (summary,) = json.loads((tmp_path / "result.json").read_text())["replication_summary"]
    assert summary["standard_deviation"] / size == pytest.approx((result.to_frame().value / size).std())


def on_a_support(size, output=None, **moments):
    x = np.arange(6.0)
    return drstrat.DiscreteProblem(
        support=x, strata=x // 2, models={"a": 1 + x}, simulator=loads(size), output=output, **moments
    )


@pytest.mark.parametrize(("wohler", "size"), SIZES)
def test_a_new_question_of_runs_on_a_support(wohler, size):
    def asked(size):
        problem = on_a_support(size, drstrat.Output(above=1.15 * size), mean=np.linspace(0.1, 0.9, 6))
        first = drstrat.run(problem, drstrat.Neyman(), budget=40)
        chance = drstrat.estimate(first, output=drstrat.Output(above=1.2 * size))
        return [figures(drstrat.estimate(first, output=drstrat.Output(wohler=wohler)), size), figures(chance)]

    np.testing.assert_allclose(asked(size), asked(1.0), 1e-7)


def test_a_stated_variance_that_underflowed_is_not_believed():
    mean = TINY * np.exp(0.05 * np.arange(6.0))
    problem = on_a_support(TINY, mean=mean, variance=(0.006 * mean) ** 2)
    found = drstrat.run(problem, drstrat.Neyman(), budget=30, replications=100).to_frame()
    assert np.mean(found.standard_error / TINY) == pytest.approx(np.std(found.value / TINY), rel=0.25)


def test_the_mean_of_runs_that_were_planned_for_a_damage():
    problem = on_a_support(1.0, drstrat.Output(wohler=2), mean=np.full(6, 1.4), variance=np.full(6, 0.1))
    (found,) = drstrat.estimate(
        drstrat.run(problem, drstrat.Neyman(), budget=200), output=drstrat.Output()
    ).estimates
    truth = np.average(np.exp(0.05 * np.arange(6.0)), weights=np.arange(1, 7)) * np.expm1(0.02) / 0.02
    assert found.interval[0] < truth < found.interval[1]


def levels(size):
    return on_normals(
        [lambda z, blur=blur: size * np.exp(0.3 * z[:, 0] + blur * z[:, 1]) for blur in (0.1, 0)], (0.1, 1)
    )


@pytest.mark.parametrize("size", [TINY, 2.0**-300, 2.0**300, HUGE])
@pytest.mark.parametrize(
    "backend",
    [drstrat.MLMC(target="scalarization", weights=True, growth=100), drstrat.MLBLUE()],
    ids=["mlmc", "mlblue"],
)
def test_levels(backend, size):
    plain, sized = (drstrat.run(levels(each), backend, budget=60) for each in (1.0, size))
    rows = [each.name != "variance" for each in plain.estimates]
    np.testing.assert_allclose(figures(sized)[rows] / size, figures(plain)[rows], 1e-6)
    if not all(rows) and size in (TINY, HUGE):
        assert any("Read sigma" in note for note in sized.notes)
    elif not all(rows):
        np.testing.assert_allclose(figures(sized)[1] / size**2, figures(plain)[1], 1e-6)


@pytest.mark.parametrize("backend", [drstrat.MLMC, drstrat.MLBLUE])
def test_a_target_variance_moves_with_the_output(backend):
    plain, sized = (
        drstrat.run(levels(each), backend(target_variance=2e-4 * each**2)) for each in (1.0, 2.0**-400)
    )
    assert sized.replicates[0].cost == pytest.approx(plain.replicates[0].cost, rel=0.01)
    with pytest.raises(drstrat.DrstratError, match="target_variance"):
        drstrat.run(levels(HUGE), backend(target_variance=1.0))


def searched(size, statistic="mean"):
    problem = drstrat.MultilevelProblem(
        levels=[lambda design, z: size * ((design[:, 0] - 0.3) ** 2 + 0.05 * z[:, 0])],
        costs=[1],
        inputs={"z": {"family": "norm"}},
        bounds=[[-1, 1]],
        objective={"statistic": statistic},
    )
    return drstrat.run(problem, drstrat.Optimization(drstrat.Snowpac(), max_evaluations=12), budget=400)


@pytest.mark.parametrize("size", [TINY, HUGE])
def test_a_search(size):
    result = searched(size)
    assert result.replicates[0].details["design"] == pytest.approx([0.3], abs=0.08)
    assert result.estimates[0].standard_error / size == pytest.approx(0.05 / 20, rel=0.2)
    with pytest.raises(drstrat.DrstratError, match="Set its statistic to sigma"):
        searched(size, "variance")


@pytest.mark.parametrize("name", ["Sobol", "AdaptiveDRStrat"])
def test_a_negative_load_is_warned_of_until_it_counts_as_a_failure(name):
    def warnings(result):
        return [note for note in result.notes if kind_of(note) is Kind.WARNING and "negative" in note]

    problem = drstrat.ContinuousProblem(
        inputs={"a": stats.norm()},
        simulator=drstrat.Formula(lambda x, noise: np.where(noise < 0.1, -999, 100 + x[:, 0])),
        output={"wohler": 4},
    )
    result = drstrat.run(problem, getattr(drstrat, name)(), budget=64)
    assert "down to -999" in warnings(result)[0]
    mended = drstrat.estimate(result, failure_values=[-999])
    assert not warnings(mended)
    assert mended.estimates[0].value < result.estimates[0].value


@cache
def piloted(name, size, wohler):
    problem = drstrat.problems.study(
        input={"name": "a", "low": 0, "high": 6, "step": 1, "strata": 3},
        models={"even": {"family": "uniform", "loc": 0, "scale": 6, "radius": 0.05}},
        pilot={"runs": 12},
        output={"wohler": wohler},
    )
    return drstrat.run(problem, getattr(drstrat, name)(), budget=60, simulator=loads(size))


@pytest.mark.parametrize(("wohler", "size"), SIZES)
def test_a_study_with_a_pilot(wohler, size):
    plain, sized = (piloted("StrM", each, wohler) for each in (1.0, size))
    assert sized.allocation.runs.tolist() == plain.allocation.runs.tolist()
    np.testing.assert_allclose(figures(sized, size), figures(plain), 1e-5)
    assert any("variances and errors are for Y /" in note for note in sized.notes)


@pytest.mark.parametrize("size", [TINY, HUGE])
def test_the_adaptive_backend_after_such_a_pilot(size):
    ((_, error, lower, upper),) = figures(piloted("AdaptiveDRStrat", size, None), size)
    truth = figures(piloted("StrM", 1.0, None))[0, 0]
    assert 0 < error < 0.01 and lower - 0.02 < truth < upper + 0.02


def test_its_files_keep_the_unit(tmp_path):
    result = piloted("StrM", TINY, None)
    drstrat.save(result, tmp_path)
    assert drstrat.estimate(tmp_path).estimates == result.estimates
