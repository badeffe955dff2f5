import subprocess
import sys

import numpy as np
import pytest
import torch
import yaml
from botorch.acquisition import AcquisitionFunction
from scipy.optimize import approx_fprime

from drstrat import Acquisition, ConstrainedBO, DrstratError
from drstrat.mlmc.optimize.base import Observation
from drstrat.mlmc.optimize.bayesian import state as bayesian_state
from drstrat.mlmc.optimize.bayesian.goal_model import GoalGP
from tests.paths import ROOT

ACQUISITIONS = sorted((ROOT / "conf/acquisition").glob("*.yaml"))


def solve(goals, errors, bounds, start, evaluations, optimizer=None, seed=0):
    rng, bounds, errors = np.random.default_rng(seed), np.array(bounds, float), np.array(errors, float)
    search = (optimizer or ConstrainedBO()).search(
        bounds, np.array(start, float), evaluations, rng.spawn(1)[0]
    )
    trials = [next(search)]
    while True:
        design = trials[-1].design
        assert len(trials) <= evaluations
        assert np.all((bounds[:, 0] <= design) & (design <= bounds[:, 1]))
        values = goals(design) + errors * rng.standard_normal(len(errors))
        try:
            trials.append(search.send(Observation(values=values, errors=errors)))
        except StopIteration as end:
            assert not end.value.notes or optimizer
            return end.value, trials


def parabola(optimizer=None, evaluations=14, unit=1.0):
    """(x − 2)² under x ≤ 1.5, from an infeasible start."""

    def goals(x):
        return unit * np.array([(x[0] - 2) ** 2, x[0] - 1.5])

    return solve(goals, [0.005 * unit] * 2, [[0, 4]], [3.5], evaluations, optimizer)


def chosen(trials):
    return np.array([trial.design[0] for trial in trials if trial.source == "acquisition"])


class MeanPlusSpread(AcquisitionFunction):
    def __init__(self, model, weight=0.5, factor=1.0, shift=0.0):
        super().__init__(model)
        self.weight, self.factor, self.shift = weight, factor, shift

    def forward(self, X):
        belief = self.model.posterior(X)
        return self.factor * (belief.mean + self.weight * belief.variance.sqrt())[:, 0, 0] + self.shift


@pytest.fixture
def process():
    rng = np.random.default_rng(0)
    points, errors = rng.random((15, 2)), rng.uniform(0.01, 0.2, 15)
    return GoalGP(points, 3 + np.sin(5 * points[:, 0]) + points[:, 1] + errors * rng.normal(size=15), errors)


def test_botorch_sees_the_same_process_with_larger_better(process):
    low, high, units = np.array([0.2, 0.1]), np.array([0.5, 0.9]), np.random.default_rng(1).random((6, 2))
    belief = process.to_botorch(low, high).posterior(torch.as_tensor(units))
    means, deviations = process.predict(low + units * (high - low))
    assert np.ptp(belief.mean[:, 0].numpy() + means) < 1e-8
    assert belief.variance[:, 0].sqrt().numpy() == pytest.approx(deviations, rel=1e-4)


def test_gradients_match_differences(process):
    logs, point = np.array([-1.0, 0.3, 0.5, -5.0]), np.array([0.3, 0.6])
    assert process._loss(logs)[1] == pytest.approx(
        approx_fprime(logs, lambda x: process._loss(x)[0]), abs=1e-3
    )
    differences = approx_fprime(point, lambda x: np.ravel(process.predict(x[None])), 1e-6)
    assert np.array(process.slopes(point)[2:]) == pytest.approx(differences, abs=1e-3)


def test_an_estimate_counts_by_its_standard_error():
    points = np.array([[0.0], [0.5], [0.5], [1.0]])
    process = GoalGP(points, np.array([0.0, 1.0, 2.0, 2.0]), np.array([0.01, 0.01, 1.0, 0.01]))
    assert process.scale * process.predict(points[1:2])[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("path", ACQUISITIONS, ids=lambda path: path.stem)
def test_every_acquisition_of_the_outer_search_serves(path):
    settings = yaml.safe_load(path.read_text())
    optimizer = ConstrainedBO(Acquisition(settings.pop("_target_"), **settings))
    optimizer.check(2, 10)
    answer, trials = parabola(optimizer, evaluations=10)
    assert not answer.notes
    assert len(chosen(trials)) == 3
    assert answer.design == pytest.approx([1.5], abs=0.02)


def test_a_users_acquisition_picks_the_points_whatever_its_scale():
    plain, rescaled, contrary = (
        chosen(parabola(ConstrainedBO(Acquisition(MeanPlusSpread, **settings)), evaluations=11)[1])
        for settings in ({}, {"factor": 1e6, "shift": -1e8}, {"factor": -1.0})
    )
    assert np.array_equal(plain, rescaled)
    assert plain[-1] == pytest.approx(1.5, abs=0.02)
    assert contrary.max() < 1.3


@pytest.mark.parametrize(
    ("acquisition", "cause"),
    [
        (Acquisition("no_such_module.Mine"), "no_such_module.Mine cannot be imported"),
        (Acquisition(MeanPlusSpread, wieght=1), "MeanPlusSpread does not work.*wieght"),
        (Acquisition(MeanPlusSpread, shift=np.nan), "MeanPlusSpread does not work.*NaN"),
    ],
)
def test_a_broken_acquisition_is_named_up_front(acquisition, cause):
    with pytest.raises(DrstratError, match=cause):
        ConstrainedBO(acquisition).check(1, 20)


def test_nan_midway_is_survived_and_said():
    def flaky(model):
        return MeanPlusSpread(model, shift=np.nan if len(model.train_targets) == 7 else 0.0)

    answer, trials = parabola(ConstrainedBO(Acquisition(flaky), global_share=1))
    assert [trial.source for trial in trials[6:9]] == ["acquisition", "fallback", "acquisition"]
    assert "NaN" in answer.notes[0]
    assert answer.design == pytest.approx([1.5], abs=0.02)


def test_failed_fits_leave_the_best_evaluated_design(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("not positive definite")

    monkeypatch.setattr(bayesian_state, "GoalGP", fail)
    answer, trials = parabola(ConstrainedBO())
    assert answer.design[0] == max(trial.design[0] for trial in trials if trial.design[0] < 1.5)
    assert "final models failed" in answer.notes[1]


def test_the_units_of_the_outputs_do_not_matter():
    assert parabola(unit=1e-10)[0].design == pytest.approx(parabola()[0].design, abs=2e-3)


def test_the_answer_is_more_precise_than_one_evaluation():
    answer, _ = parabola(evaluations=50)
    assert answer.design == pytest.approx([1.5], abs=0.002)  # one evaluation places the boundary to 0.005
    assert answer.values == pytest.approx([0.25, 0], abs=0.003)


def test_an_exact_constraint_is_met_at_the_tip_of_rosenbrocks_wedge():
    def goals(x):
        return np.array(
            [(1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, (x[0] - 1) ** 3 - x[1] + 1, x.sum() - 2]
        )

    answer, _ = solve(goals, [0.003, 0, 0], [[-1.5, 1.5], [-0.5, 2.5]], [0.6, 1], 60)
    assert answer.design == pytest.approx([1, 1], abs=0.01)
    assert goals(answer.design)[1:].max() <= 0


def test_no_noise_and_no_constraints_in_six_dimensions():
    answer, _ = solve(lambda x: np.array([np.sum((x - 0.3) ** 2)]), [0], [[-1, 1]] * 6, [0.9] * 6, 45)
    assert answer.design == pytest.approx([0.3] * 6, abs=0.02)


def test_a_small_feasible_set_is_found_under_a_constant_objective():
    def goals(x):
        return np.array([7.0, np.sum((x - 0.8) ** 2) - 0.03**2])

    answer, _ = solve(goals, [0, 0], [[0, 1]] * 2, [0.1, 0.1], 20)
    assert answer.feasible
    assert goals(answer.design)[1] <= 0


def test_an_infeasible_problem_ends_at_the_least_violation_and_says_so():
    answer, trials = solve(lambda x: np.array([x[0], 1 + (x[0] - 0.7) ** 2]), [0.001] * 2, [[0, 1]], [0], 16)
    assert not answer.feasible
    assert "feasibility" in {trial.source for trial in trials}
    assert answer.design == pytest.approx([0.7], abs=0.03)


@pytest.mark.parametrize("evaluations", [2, 3])
def test_the_least_budgets_give_an_answer(evaluations):
    answer, trials = parabola(evaluations=evaluations)
    assert len(trials) == evaluations
    assert 0 <= answer.design[0] <= 4


def test_constructing_it_does_not_import_torch():
    code = "import sys, drstrat; drstrat.ConstrainedBO(); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
