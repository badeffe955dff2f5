import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from drstrat import DrstratError, Snowpac
from tests.mlmc.optimize.snowpac_cases import CASES, Case, solve


@pytest.mark.parametrize("name", CASES)
def test_exact_values_give_the_known_answer(name):
    case = CASES[name]
    answer, trials = solve(case, 200, noise=0)
    assert answer.design == pytest.approx(case.best, abs=1e-4)
    assert answer.feasible and answer.stopped == "min_radius"
    assert max(case.function(answer.design)[1:], default=0) <= 0
    lower, upper = np.transpose(case.bounds)
    assert all(np.all((lower <= trial.design) & (trial.design <= upper)) for trial in trials)


def test_the_answer_is_better_than_one_estimate_allows():
    answer, trials = solve(CASES["problem18"], 99)
    assert answer.design[0] == pytest.approx(1.460465, abs=1e-3)  # one estimate places it to 0.003
    assert answer.values == pytest.approx([0.291099, 0], abs=2e-3)
    assert answer.feasible and len(trials) == 99


def test_exact_constraints_hold_exactly_under_a_noisy_objective():
    case = replace(CASES["disc_from_outside"], errors=[0.01, 0])
    answer, trials = solve(case, 50)
    assert answer.design == pytest.approx(case.best, abs=0.05)
    assert answer.design @ answer.design <= 1
    assert "restoration" in {trial.source for trial in trials}


def test_noise_holds_the_radius_up():
    case = Case(lambda x: [x[0] ** 2], [(-1, 1)], [0.5], [0.01], [0])
    widths = [
        np.std([trial.design for trial in solve(case, 50, noise_floor=floor, settle=False)[1][-15:]])
        for floor in (1, 0)
    ]
    assert widths[0] > 3 * widths[1]


@pytest.mark.parametrize("noise", [0, 1])
def test_the_units_and_offset_of_the_outputs_do_not_matter(noise):
    case, units = CASES["disc_from_outside"], np.array([1e7, 1e-6])
    other = replace(case, function=lambda x: units * case.function(x) + [3e8, 0], errors=units * case.errors)
    paths = [np.array([trial.design for trial in solve(each, 16, noise=noise)[1]]) for each in (case, other)]
    assert paths[0] == pytest.approx(paths[1], abs=1e-4)


def test_one_seed_gives_one_answer():
    first, again, other = (solve(CASES["problem18"], 12, seed)[0].design[0] for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("noise", [0, 1])
def test_an_infeasible_problem_ends_at_its_least_violation(noise):
    case = Case(lambda x: [x[0], 1 + x @ x], [(-2, 2)] * 2, [1, 1], [0.01, 0.01], [0, 0])
    answer, _ = solve(case, 40, noise=noise)
    assert not answer.feasible
    assert answer.design == pytest.approx(case.best, abs=0.1)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_constant_objective_ends_at_a_feasible_design(noise):
    case = Case(lambda x: [7.0, 0.5 - x[0], 0.0], [(-1, 1)] * 2, [0, 0], [0.01, 0, 0], [])
    answer, _ = solve(case, 25, noise=noise)
    assert answer.feasible and answer.design[0] >= 0.5
    assert answer.values[0] == pytest.approx(7, abs=0.03)


def test_failed_fits_are_survived_and_reported(monkeypatch):
    def fail(*_):
        raise RuntimeError("not positive definite")

    monkeypatch.setattr("gpytorch.distributions.MultivariateNormal.log_prob", fail)
    answer, _ = solve(CASES["problem18"], 40)
    assert "fits failed" in answer.notes[0]
    assert answer.design[0] == pytest.approx(1.460465, abs=5e-3)


@pytest.mark.parametrize("evaluations", [4, 5, 11])
def test_small_budgets_are_kept(evaluations):
    assert len(solve(CASES["rosenbrock"], evaluations)[1]) == evaluations


def test_bad_settings_are_refused():
    with pytest.raises(DrstratError, match=r"optimizer\.radius"):
        Snowpac(radius=2)
    with pytest.raises(DrstratError, match="Raise max_evaluations by 3"):
        Snowpac().check(8, 7)


def test_constructing_it_does_not_import_torch():
    code = "import sys, drstrat; drstrat.Snowpac(); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
