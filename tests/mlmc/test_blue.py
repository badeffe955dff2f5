"""MLBLUE against a published optimum, generalized least squares, and exact means."""

import numpy as np
import pytest

import drstrat
from drstrat.mlmc.allocation import Aim
from drstrat.mlmc.blue import backend as blue
from drstrat.mlmc.blue.allocation import allocate_groups, best_coefficients, candidate_groups, whole_samples
from experiments.mlmc.awkward import on_normals
from experiments.mlmc.blue import cases
from tests.mlmc.test_resume import stop, study

POWERS = np.arange(5, 0, -1)
COVARIANCE = 1 / (POWERS[:, None] + POWERS + 1) - 1 / np.outer(POWERS + 1, POWERS + 1)
COSTS = 10.0 ** np.arange(-4, 1)


def variance_of(groups, samples, covariance):
    """Generalized least squares: the last entry of Ψ⁻¹."""
    information = sum(
        count * np.linalg.pinv(covariance * np.outer(group, group), hermitian=True, rcond=1e-14)
        for group, count in zip(groups, samples, strict=True)
    )
    return np.linalg.inv(information)[-1, -1]


def test_the_allocation_reaches_the_known_optimum_for_five_powers():
    """x⁵ is the finest here, as published."""
    covariance, groups = COVARIANCE[::-1, ::-1], candidate_groups(COSTS, np.ones(5, dtype=bool))
    samples = allocate_groups(covariance, groups, groups @ COSTS, 1e-3, Aim("mean", 0.0, 100))
    assert variance_of(groups, samples, covariance) == pytest.approx(2.716e-6, rel=0.01)
    for_target = allocate_groups(covariance, groups, groups @ COSTS, 1e-3, Aim("mean", 2.716e-6))
    assert for_target @ groups @ COSTS == pytest.approx(100, rel=0.01)


def test_the_coefficients_are_unbiased_and_have_the_least_variance():
    rng = np.random.default_rng(0)
    groups = np.vstack(
        [np.ones(5, dtype=bool), candidate_groups(COSTS, np.ones(5, dtype=bool))[rng.choice(31, 6)]]
    )
    samples = rng.integers(1, 500, 7)
    beta = best_coefficients(COVARIANCE, groups, samples, np.eye(5)[-1])
    assert beta.sum(axis=0) == pytest.approx([0, 0, 0, 0, 1], abs=1e-12) and not beta[~groups].any()
    variance = np.einsum("gi,ij,gj,g->", beta, COVARIANCE, beta, 1 / samples)
    assert variance == pytest.approx(variance_of(groups, samples, COVARIANCE), rel=1e-4)


def test_whole_samples_keep_the_budget_and_spend_nearly_all():
    rng = np.random.default_rng(0)
    for _ in range(200):
        costs = 10 ** rng.uniform(-3, 0, 6)
        samples = 50 * rng.dirichlet(np.ones(6)) / costs
        assert 50 - costs.max() < whole_samples(samples, costs, 50) @ costs <= 50 + 1e-9


@pytest.mark.parametrize("name", ["skewed", "disordered", "nearly_equal", "pass_fail"])
def test_it_covers_within_its_budget(name):
    problem, truth, budget = cases()[name]
    found = drstrat.run(problem, drstrat.MLBLUE(), budget=budget, replications=20).to_frame()
    assert set(found.name) == {"mean"} and found.cost.max() <= budget * (1 + 1e-9)
    assert np.sum((found.lower <= truth) & (truth <= found.upper)) >= 17
    assert abs(found.value.mean() - truth) < 3.5 * found.value.sem()


def test_useless_levels_get_next_to_nothing():
    problem, _, budget = cases()["disordered"]
    groups = drstrat.run(problem, drstrat.MLBLUE(), budget=budget).replicates[0].details["groups"][1:]
    assert not any(2 in group["levels"] for group in groups)
    assert sum(group["cost"] for group in groups if 0 in group["levels"]) > 0.6 * (budget - 20 * 1.512)


def test_a_target_is_met_and_a_hopeless_one_refused():
    problem = drstrat.problems.sde(levels=3)
    found = drstrat.run(problem, drstrat.MLBLUE(target_variance=2e-5), replications=10).to_frame()
    assert 0.5 * 2e-5 < np.mean(found.standard_error**2) < 1.2 * 2e-5
    with pytest.raises(drstrat.DrstratError, match="would cost about"):
        drstrat.run(problem, drstrat.MLBLUE(target_variance=1e-14))


def scaled(shift, scale, fails=False):
    def level(blur):
        def output(z):
            exact = np.round((z[:, 0] + blur * z[:, 1]) * 2**20) / 2**20
            return np.where(fails & (z[:, 2] > 1.5), np.nan, shift + scale * exact)

        return output

    return on_normals([level(0.5), level(0.1), level(0)], [0.02, 0.1, 1])


def test_the_estimate_moves_with_the_outputs_origin_and_unit():
    def moved(shift, scale):
        (estimate,) = drstrat.run(scaled(shift, scale), drstrat.MLBLUE(), budget=80).estimates
        return (np.array([estimate.value, *estimate.interval]) - shift) / scale

    for shift, scale in [(1e8, 1), (0, 1e-12), (0, 1e12)]:
        assert moved(shift, scale) == pytest.approx(moved(0, 1), abs=1e-6)


def test_failed_samples_are_left_out_and_named():
    result = drstrat.run(scaled(0, 1, fails=True), drstrat.MLBLUE(), budget=80)
    assert abs(result.estimates[0].value) < 3 * result.estimates[0].standard_error
    assert any("A run failed in" in note for note in result.notes)


def test_outputs_that_never_vary_claim_no_certainty():
    (estimate,) = drstrat.run(scaled(3, 0), drstrat.MLBLUE(), budget=80).estimates
    assert (estimate.value, estimate.interval) == (3, (-np.inf, np.inf))


def test_a_stopped_study_reads_its_groups_back(monkeypatch):
    problem, backend = drstrat.problems.skewed(), drstrat.MLBLUE()
    whole = drstrat.run(problem, backend, budget=50)
    made = stop(problem, backend, 1, budget=50)
    monkeypatch.delattr(blue, "allocate_groups")
    assert study(problem, backend, made, budget=50).estimates == whole.estimates
    assert len(set(made)) == len(made) == len(whole.runs)
