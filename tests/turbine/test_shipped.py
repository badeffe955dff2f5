"""The shipped table of real runs, and the problems on it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drstrat
from drstrat import DrstratError
from drstrat.bench.sampling.families import known_problem
from drstrat.problems.builtin.nrel5mw import SHIPPED_RUNS
from drstrat.problems.builtin.wakes import farm_models, wakes_at
from experiments.turbine.make_table import design

TABLE = pd.read_csv(SHIPPED_RUNS)


def test_the_table_is_small_and_whole_and_is_the_design_of_its_script():
    assert SHIPPED_RUNS.stat().st_size < 1e6
    assert len(TABLE) == 2048
    assert TABLE.notna().all(axis=None)
    planned = design()
    np.testing.assert_allclose(TABLE[planned.columns], planned, rtol=1e-5)


def test_the_weighted_rows_have_the_moments_of_the_site():
    population = drstrat.problems.nrel5mw(drstrat.Replay()).population
    (masses,) = population.nominal_masses(population.whole)
    speed = stats.rayleigh(scale=10 * np.sqrt(2 / np.pi))
    turbulence = speed.expect(lambda u: 0.14 * (0.75 + 3.8 / u), lb=3, ub=25, conditional=True)
    assert masses @ population.table == pytest.approx(
        [speed.expect(lb=3, ub=25, conditional=True), turbulence, 0.2], rel=0.02
    )


def test_the_command_line_gives_the_table_s_own_sums(command):
    finished = command("problem=nrel5mw", "simulator=replay", "budget=120", "report=false")
    speed, turbulence = TABLE.wind_speed, TABLE.turbulence
    variance = np.log1p(0.25**2)
    masses = (
        stats.rayleigh(scale=10 * np.sqrt(2 / np.pi)).pdf(speed)
        * stats.lognorm(np.sqrt(variance), scale=0.14 * (0.75 + 3.8 / speed) * np.exp(-variance / 2)).pdf(
            turbulence
        )
        * stats.norm(0.2, 0.1).pdf(TABLE.shear)
        / TABLE.density
    )
    truths = {
        "tip:site": np.average(TABLE[["tip_1", "tip_2", "tip_3"]].max(axis=1) > 7, weights=masses),
        "root:site": np.average(TABLE[["root_1", "root_2", "root_3"]].max(axis=1) > 13_000, weights=masses),
        "fatigue:site": np.average(TABLE.root_del**10, weights=masses) ** 0.1,
    }
    for estimate in finished.result["estimates"]:
        assert estimate["interval"][0] <= truths[estimate["name"]] <= estimate["interval"][1]
    for load in ("tip", "root", "fatigue"):
        assert known_problem(f"turbine_{load}", 0).answers == pytest.approx(
            {f"{load}:site": truths[f"{load}:site"]}
        )
    assert "stand-in" in finished.output
    assert "no effect" not in finished.output


def test_fidelities_become_costs_and_the_length_sets_the_runs_in_a_year():
    simulator = drstrat.NREL5MW(fidelity=["cheap", "stock"], seconds=600)
    problem = drstrat.problems.nrel5mw(simulator, ask="fifty_year_root")
    assert problem.level_costs.tolist() == simulator.costs
    assert problem.budget == 200 * simulator.costs[-1]
    assert problem.output.runs_per_year == 52_596


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ask": "blade"}, "Choose from: tip, root"),
        ({"ask": []}, "problem.ask is empty"),
        ({"ask": "tip", "output": {"of": "tower"}}, "Keep one"),
        ({"inputs": 3}, "problem.inputs"),
    ],
)
def test_bad_questions_are_refused(settings, message):
    with pytest.raises(DrstratError, match=message):
        drstrat.problems.nrel5mw(drstrat.Replay(), **settings)


def test_a_wake_fills_its_angle_of_the_wind_rose():
    pair = np.array([[0.0, 0.0], [5.0, 0.0]])
    half = (np.arctan(1 / 5) + np.radians(10)) / 2
    downwind, upwind = (wakes_at(position, pair) for position in pair[::-1])
    assert downwind == pytest.approx((np.diff(stats.vonmises(1).cdf([-half, half]))[0], 5), rel=0.05)
    assert upwind[0] == pytest.approx(downwind[0] / np.e**2, rel=0.02)


def test_the_farm_s_inner_positions_are_more_waked_than_its_front_row():
    models = {name: each["parameters"] for name, each in farm_models().items()}
    assert len(models) == 36
    assert models["D3"]["waked"] > 1.5 * models["A3"]["waked"]
    assert models["D3"]["mean_speed"] < models["A3"]["mean_speed"]
