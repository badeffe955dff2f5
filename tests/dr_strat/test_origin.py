"""No allocation, estimate or interval depends on the output's origin or unit."""

import numpy as np
import pytest
from scipy.special import ndtri

import drstrat
from drstrat import memory, problems
from drstrat.helpers.notes import Kind, kind_of
from tests.problems.cases import random_columns, robust

BALL = drstrat.L2(0.05)
CHANGES = [(1e8, 1.0), (0.0, 1e-12), (0.0, 1e12)]
each_change = pytest.mark.parametrize(("shift", "scale"), CHANGES)


def moved_problem(shift, scale, seed=0, moment="variance"):
    columns = random_columns(seed)
    x, mean = columns["support"], columns.pop("mean")
    variance = columns.pop("second_moment") - mean**2

    def simulate(inputs, noise):
        points = x.searchsorted(inputs[:, 0])
        return shift + scale * (mean[points] + np.sqrt(variance[points]) * ndtri(noise))

    told = {"mean": shift + scale * mean, moment: scale**2 * variance}
    if moment == "second_moment":
        told[moment] += told["mean"] ** 2
    return drstrat.DiscreteProblem(**columns, **told, simulator=drstrat.Formula(simulate))


def assert_moved(moved, usual, shift, scale):
    for new, old in zip(moved.estimates, usual.estimates, strict=True):
        back = (np.array([new.value, *new.interval]) - shift) / scale
        assert back == pytest.approx([old.value, *old.interval], abs=1e-4 * old.standard_error, rel=0)
        assert new.standard_error / scale == pytest.approx(old.standard_error, rel=1e-4)


@pytest.mark.parametrize(
    "backend", [robust, drstrat.StrM, drstrat.Neyman, drstrat.Proportional, drstrat.Crude]
)
@pytest.mark.parametrize(
    ("seed", "settings"), [(0, {}), (1, {"estimator": "control_variate"}), (2, {"reference": "optimized"})]
)
def test_every_backend(backend, seed, settings):
    def study(shift, scale):
        return drstrat.run(moved_problem(shift, scale, seed), backend(BALL, **settings), seed=seed)

    usual = study(0.0, 1.0)
    for shift, scale in CHANGES:
        moved = study(shift, scale)
        assert moved.allocation.runs.tolist() == usual.allocation.runs.tolist()
        assert moved.allocation.variance / scale**2 == pytest.approx(usual.allocation.variance, rel=1e-4)
        assert_moved(moved, usual, shift, scale)


@each_change
def test_the_bayesian_search(shift, scale):
    moved, usual = (
        drstrat.run(moved_problem(*each), drstrat.DRStrat(BALL)) for each in ((shift, scale), (0, 1))
    )
    assert_moved(moved, usual, shift, scale)


@each_change
def test_a_top_up_and_its_reuse_for_a_new_input_model(shift, scale):
    def studies(shift, scale, folder):
        for budget in (30, 60):
            result = drstrat.run(moved_problem(shift, scale), robust(BALL), budget=budget, study_dir=folder)
        again = drstrat.estimate(folder)
        assert_moved(again, result, 0, 1)
        return result, drstrat.estimate(folder, models={"new": np.arange(1, 13)})

    for moved, usual in zip(studies(shift, scale, "moved"), studies(0, 1, "usual"), strict=True):
        assert_moved(moved, usual, shift, scale)


@each_change
@pytest.mark.parametrize(
    "output", [lambda above: drstrat.Output(), lambda above: drstrat.Output(below=above)]
)
def test_a_probabilitys_runs_reused_for_another_output(shift, scale, output):
    def reused(shift, scale):
        columns = random_columns(0) | {"mean": np.full(12, 0.3), "second_moment": None}
        problem = drstrat.DiscreteProblem(**columns, output=drstrat.Output(above=shift + 3 * scale))
        planned = drstrat.allocate(problem, drstrat.StrM(BALL))
        y = planned.runs.inputs[:, 0] + np.random.default_rng(0).normal(size=60)
        return drstrat.estimate(planned, shift + scale * y, output=output(shift + scale))

    is_event = output(0).is_event
    assert_moved(reused(shift, scale), reused(0, 1), *((0, 1) if is_event else (shift, scale)))


@pytest.mark.parametrize("pilot_varies", [True, False])
def test_a_study_with_a_pilot(pilot_varies):
    def study(shift, scale):
        problem = problems.study(
            input={"name": "speed", "low": 4, "high": 24, "step": 2, "strata": 3},
            models={name: {"family": "rayleigh", "mean": mean} for name, mean in (("a", 8), ("b", 11))},
            pilot={"runs": 15},
        )

        def simulate(x, noise):
            is_still = len(x) == 15 and not pilot_varies
            return shift + scale * (np.full(15, 2.0) if is_still else x[:, 0] * noise)

        return drstrat.run(problem, robust(BALL), budget=80, simulator=drstrat.Formula(simulate))

    usual = study(0.0, 1.0)
    assert any("Every pilot run gave" in note for note in usual.notes) != pilot_varies
    for shift, scale in CHANGES:
        assert_moved(study(shift, scale), usual, shift, scale)


@pytest.mark.parametrize(("shift", "is_lost"), [(0.0, False), (1e5, False), (1e8, True)])
def test_a_second_moment_that_loses_the_variance_gets_a_warning(shift, is_lost):
    notes = moved_problem(shift, 1.0, moment="second_moment").notes
    assert [kind_of(note) for note in notes if "Give variance" in note] == [Kind.WARNING] * is_lost


def test_a_table_takes_a_variance_and_warns_of_a_rounded_second_moment(tmp_path):
    file = tmp_path / "table.csv"
    file.write_text("x,stratum,mean,variance,p_a\n1,a,100000001,0.25,1\n2,a,100000002,4,1\n")
    problem = problems.table(file)
    assert (problem.variance.tolist(), problem.notes) == ([0.25, 4], [])
    assert problem.form([1]).value(problem.nominal[0]) == pytest.approx(2.125 + 0.25)
    file.write_text("x,stratum,mean,second_moment,p_a\n1,a,101325,1.02668e10,1\n2,a,101327,1.02671e10,1\n")
    assert "Give variance" in problems.table(file).notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"second_moment": np.full(12, 99)}, "both a variance and a second_moment"),
        ({"variance": np.full(12, -1)}, "Index 0: variance is -1"),
        ({"output": drstrat.Output(above=1)}, "with no variance"),
    ],
)
def test_a_bad_variance(changes, message):
    columns = random_columns(0) | {"second_moment": None, "variance": np.ones(12)}
    with pytest.raises(drstrat.DrstratError, match=message):
        drstrat.DiscreteProblem(**columns | changes)


def test_a_study_that_began_in_format_1_measures_from_zero_and_says_so():
    problem = moved_problem(50.0, 1.0)
    with memory.using(memory.Memory(began_in_format_1=True)):
        plan = drstrat.Crude(drstrat.Nominal()).plan(problem, 60, np.random.default_rng(0), print)
    p = problem.models["a"]
    released = (p**2 / problem.reference @ problem.second_moment - (p @ problem.mean) ** 2) / 60
    assert plan.allocation.nominal_variances["a"] == pytest.approx(released)
    assert "measured g from 0" in plan.notes[0]
