"""The GEV law and its regression, against scipy's law, quadrature and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from drstrat.regression.extremes.fit import ExtremeFit
from drstrat.regression.extremes.law import ExtremeLaws, information, scores
from drstrat.regression.extremes.mixing import Mixed
from drstrat.regression.extremes.posterior import SHAPE_FREEDOM, SHAPE_SCALE, Regression

LOCATIONS, SCALES, MASSES = (
    np.array([[0.0, 3.0, -4.0]]),
    np.array([[1.0, 0.5, 2.0]]),
    np.array([[0.6, 0.39, 0.01]]),
)
SHAPES = [-0.3, 0.0, 0.2]


def laws(shape):
    return ExtremeLaws(LOCATIONS, SCALES, np.full((1, 2), shape))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_law_is_scipy_s(shape):
    theirs = stats.genextreme(-shape, LOCATIONS, SCALES)
    for z in (-30.0, -1.0, 2.5, 9.0):
        np.testing.assert_allclose(laws(shape).chances_beyond(z), theirs.sf(z), rtol=1e-4, atol=1e-300)
    np.testing.assert_allclose(laws(shape).passed_with(1e-7), theirs.isf(1e-7), rtol=1e-5)
    t = np.linspace(-2, 3, 7)[None]
    np.testing.assert_allclose(
        scores(t, laws(shape).shapes).log_densities, stats.genextreme.logpdf(t, -shape), atol=1e-5
    )


def test_a_faded_tail_is_exponential_and_joins_smoothly():
    plain = laws(-0.2)
    faded = replace(plain, fades_at=3.0)
    np.testing.assert_allclose(faded.passed_with(0.2), plain.passed_with(0.2))
    steps = np.diff([faded.passed_with(chance) for chance in (1e-5, 1e-7, 1e-9)], axis=0)
    np.testing.assert_allclose(steps, [SCALES * np.exp(-0.6) * np.log(100)] * 2, rtol=1e-5)
    np.testing.assert_allclose(faded.chances_beyond(faded.passed_with(1e-6)), 1e-6)


def test_the_information_is_gumbel_s_at_a_shape_of_0():
    rest = 1 - np.euler_gamma
    np.testing.assert_allclose(
        information(np.zeros((1, 2)))[:2, :2], [[1, -rest], [-rest, np.pi**2 / 6 + rest**2]], atol=1e-3
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("chance", [0.05, 1e-7])
def test_a_mixture_s_quantile_and_the_mean_beyond_it(shape, chance):
    def beyond(z):
        return float(MASSES[0] @ stats.genextreme(-shape, LOCATIONS, SCALES).sf(z)[0])

    z = optimize.brentq(lambda at: beyond(at) - chance, -5, 1e3)
    excess = integrate.quad(lambda at: beyond(at) / chance, z, np.inf)[0]
    mixed = Mixed(laws(shape), MASSES)
    assert mixed.quantiles(chance) == pytest.approx(z, abs=1e-3)
    assert mixed.means_beyond(np.array([z])) - z == pytest.approx(excess, rel=0.06)


def test_the_gradient_is_that_of_the_density():
    rng = np.random.default_rng(0)
    regression = Regression(
        rng.normal(size=(40, 3)), rng.normal(size=(40, 2)), np.full(2, 0.5), rng.gumbel(size=40)
    )
    at = np.r_[0.1 * rng.normal(size=5), 0.05, -0.15]
    slopes = optimize.approx_fprime(at, lambda each: regression.log_density(each[None])[0].item(), 1e-7)
    np.testing.assert_allclose(regression.log_density(at[None])[1][0], slopes, rtol=1e-3, atol=1e-3)


def test_the_draws_follow_the_posterior_on_a_grid():
    outputs = stats.genextreme(0.15).rvs(60, random_state=1)
    regression = Regression(np.ones((60, 1)), np.ones((60, 1)), np.ones(1), outputs, free_shapes=1)
    draws = regression.draws(regression.mode(np.zeros(4)), np.random.default_rng(0))[:, :3]
    grid = np.stack(np.meshgrid(*(np.linspace(-end, end, 30) for end in (0.7, 0.6, 0.49))), axis=-1).reshape(
        -1, 3
    )
    location, log_scale, shape = grid.T[..., None]
    logs = stats.genextreme.logpdf(outputs, -shape, location, np.exp(log_scale)).sum(axis=1)
    logs += stats.norm.logpdf(grid[:, :2]).sum(axis=1) + stats.t.logpdf(
        grid[:, 2], SHAPE_FREEDOM, scale=SHAPE_SCALE
    )
    masses = np.exp(logs - logs.max())
    deviations = np.sqrt(np.cov(grid.T, aweights=masses, ddof=0).diagonal())
    assert np.all(np.abs(draws.mean(axis=0) - np.average(grid, 0, masses)) < 0.25 * deviations)
    np.testing.assert_allclose(draws.std(axis=0), deviations, rtol=0.15)


def fitted(noise, count=500):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (count, 2))
    return ExtremeFit(
        x, 3 * np.sin(x[:, 0]) + np.exp(0.4 * x[:, 1]) * noise.rvs(count, random_state=rng), has_shape=True
    )


def test_a_fit_finds_the_location_the_scale_and_the_shape():
    fit, x = fitted(stats.genextreme(0.2)), np.array([[-1.0, -1.0], [1.0, 1.0]])
    best, drawn = fit.best_at(x), fit.drawn_at(x, 400)
    np.testing.assert_allclose(best.locations[0], 3 * np.sin(x[:, 0]), atol=0.3)
    errors = np.log(drawn.scales).std(axis=0)
    assert np.all(np.abs(np.log(best.scales[0]) - 0.4 * x[:, 1]) < 3 * errors)
    assert errors.max() < 0.1
    assert abs(fit.shapes.mean() + 0.2) < 3 * fit.shapes.std() < 0.15
    assert not fit.has_two_shapes


def test_a_sharp_lower_end_does_not_make_the_upper_tail_heavy():
    """One shape for both sides comes out at 0.12 for this law, whose upper tail is exponential."""
    fit = fitted(stats.gamma(2))
    assert fit.has_two_shapes
    assert abs(fit.shapes.mean()) < 0.07


@pytest.mark.parametrize("seed", range(12))
def test_few_runs_far_inputs_and_next_to_no_noise_still_give_a_law(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(3, (30 + 5 * seed, 1 + seed % 4))
    outputs = np.abs(x[:, 0]) + x.sum(axis=1) + [0, 1e-6, 1][seed % 3] * rng.exponential(size=len(x))
    drawn = ExtremeFit(x, outputs, has_shape=True).drawn_at(x, 400)
    assert np.isfinite(Mixed(drawn, np.full((1, len(x)), 1 / len(x))).quantiles(1e-6)).all()
