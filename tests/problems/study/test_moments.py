import numpy as np
import pytest
import torch
from scipy.special import ndtr

from drstrat.bo import latent
from drstrat.problems.study.moments import fit_chance, fit_mean

LINE = np.linspace(0, 1, 30)[:, None]
X = LINE[:, 0]
MEAN, DEVIATION = np.sin(5 * X), 0.2 + 0.8 * X


def normal_runs(count, cells=30, seed=0):
    rng = np.random.default_rng(seed)
    at = rng.integers(cells, size=count)
    return at, MEAN[at] + DEVIATION[at] * rng.normal(size=count)


def test_the_posterior_is_exact_for_a_normal_likelihood(monkeypatch):
    monkeypatch.setattr(latent, "LENGTHS", (0.3,))
    monkeypatch.setattr(latent, "AMPLITUDES", (2.0,))
    x, y, ones = torch.tensor(LINE), torch.tensor(5 * MEAN), torch.ones(30, 1, dtype=torch.float64)
    mean, variance = latent.posterior(
        x, x, lambda f: (-2 * (y - f) ** 2, 4 * (y - f), 4 * ones[:, 0]), ones, ones
    )
    r = 5**0.5 * np.abs(X[:, None] - X) / 0.3
    prior = 4 * (1 + r + r**2 / 3) * np.exp(-r) + 1
    gain = prior @ np.linalg.inv(prior + np.eye(30) / 4)
    np.testing.assert_allclose(mean, gain @ (5 * MEAN), atol=1e-5)
    np.testing.assert_allclose(variance, np.diag(prior - gain @ prior), atol=1e-5)


def test_a_varying_mean_and_variance_are_recovered():
    fit = fit_mean(LINE, *normal_runs(5000))
    np.testing.assert_allclose(fit.mean, MEAN, atol=0.15)
    np.testing.assert_allclose(np.sqrt(fit.variance), DEVIATION, rtol=0.15)


@pytest.mark.parametrize(("below", "above"), [(-np.inf, 1), (-1, np.inf), (-1, 1)])
def test_chances_are_recovered_in_either_direction(below, above):
    truth = ndtr((below - MEAN) / DEVIATION) + ndtr((MEAN - above) / DEVIATION)
    fit = fit_chance(LINE, *normal_runs(5000), below, above)
    assert np.abs(fit.mean - truth).mean() < 0.02
    fits = [fit_chance(LINE, *normal_runs(500, seed=seed), below, above) for seed in range(6)]
    assert np.mean([(fit.low <= truth) & (truth <= fit.high) for fit in fits]) > 0.9


def test_counts_correct_a_shape_that_is_far_from_normal():
    rng = np.random.default_rng(1)
    at, chance = rng.integers(30, size=6000), 0.01 + 0.1 * X
    y = np.where(rng.random(6000) < chance[at], 50, rng.random(6000))  # a rare jump
    np.testing.assert_allclose(fit_chance(LINE, at, y, -np.inf, 40).mean, chance, atol=0.025)
    fit = fit_mean(LINE, at, y)
    assert fit.mean.mean() == pytest.approx((0.5 + 49.5 * chance).mean(), rel=0.12)
    assert fit.variance.mean() == pytest.approx((49.5**2 * chance * (1 - chance)).mean(), rel=0.2)


@pytest.mark.parametrize("constant", [False, True])
def test_an_unseen_outcome_keeps_a_chance_that_falls_with_the_runs(constant):
    for count in (10, 1000):
        at, y = normal_runs(count)
        y = 0 * y if constant else y
        for rare in (
            fit_chance(LINE, at, y, -np.inf, 1e9).mean,
            1 - fit_chance(LINE, at, y, 1e9, np.inf).mean,
        ):
            assert 0.2 / count < rare.min() <= rare.max() < 4 / count


def test_uncertainty_grows_away_from_the_runs():
    at, y = normal_runs(300, cells=8)
    for fit in (fit_mean(LINE, at, y), fit_chance(LINE, at, y, -np.inf, 5)):
        width = fit.high - fit.low
        assert width[-1] > 5 * width[4]
        assert fit.variance[-1] > 3 * fit.variance[4]


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e8)])
def test_units_do_not_matter(scale, offset):
    at, y = normal_runs(100)
    plain, scaled = fit_mean(LINE, at, y), fit_mean(1e6 * LINE - 3, at, scale * y + offset)
    np.testing.assert_allclose((scaled.mean - offset) / scale, plain.mean, atol=1e-5)
    np.testing.assert_allclose(scaled.variance / scale**2, plain.variance, rtol=1e-5)


def test_noiseless_outputs_and_a_single_cell():
    at = np.arange(3000) % 30
    np.testing.assert_allclose(fit_mean(LINE, at, MEAN[at]).mean, MEAN, atol=0.01)
    fit = fit_mean(LINE[:1], np.zeros(50, dtype=int), np.full(50, 7.0))
    assert fit.mean == pytest.approx(7)
    assert fit.variance > 0


def test_many_cells_in_two_dimensions_are_pooled():
    plane = np.column_stack([np.repeat(X, 30), np.tile(X, 30)])
    rng = np.random.default_rng(2)
    at, mean = rng.integers(900, size=3000), np.sin(5 * plane[:, 0]) + plane[:, 1]
    fit = fit_chance(plane, at, mean[at] + 0.5 * rng.normal(size=3000), -np.inf, 2)
    truth = ndtr((mean - 2) / 0.5)
    assert np.abs(fit.mean - truth).mean() < 0.012
    assert np.mean((fit.low <= truth) & (truth <= fit.high)) > 0.9
