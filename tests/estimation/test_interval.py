"""The variance recipe and its interval, against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.estimation.interval import neighbour_scatter
from drstrat.estimation.redealing import redeal_noise
from tests.dr_strat.adaptive.cases import Plane, quick, site


def test_the_scatter_of_neighbours_is_unbiased_whatever_the_groups_means():
    groups = np.repeat([0, 1], [2, 4])
    terms = 5 + 100 * groups + np.random.default_rng(0).normal(size=(5000, 6))
    assert np.mean([neighbour_scatter(each, groups) for each in terms]) == pytest.approx(6, rel=0.04)


def test_only_noise_is_dealt_again():
    outputs = stats.t(3).rvs(400, random_state=0)
    zeros, ones = np.zeros(400), np.ones(400)
    assert np.all(redeal_noise(outputs, zeros, ones, noises=zeros).outputs == outputs[:, None])
    deals, chances = redeal_noise(outputs, zeros, ones, noises=ones)
    assert deals[7, -1] >= outputs.max() and chances[-1] == 1 / 400
    assert chances @ (deals[7] > 1.5) == pytest.approx(np.mean(outputs > 1.5), abs=0.02)


def test_an_extreme_is_carried_to_the_other_side_only_if_that_tail_is_as_long():
    chances = (np.arange(400) + 0.5) / 400
    for law, least, most in ((stats.t(3), 25, 35), (stats.weibull_max(1), 0, 1)):
        outputs = np.r_[-30, law.ppf(chances)[1:]]
        assert least < redeal_noise(outputs, 0 * outputs, *np.ones((2, 400))).outputs.max() < most


def test_the_default_process_covers_and_would_not_with_a_third_less():
    """A mean, an event and a damage of three noisy outputs from each study: 120 intervals."""
    noise = 0.5
    sigma = np.hypot(1, noise)
    truths = {"mean": 0.0, "event": stats.norm.sf(1.5 / sigma), "wear": np.exp(3 * (0.1 * sigma) ** 2 / 2)}
    quantities = {"mean": {"of": "a"}, "event": {"of": "b", "above": 1.5}, "wear": {"of": "c", "wohler": 3}}

    def outputs(x, chances):
        rng = np.random.default_rng((chances * 2**40).astype(np.int64))
        a, b, c = x[:, 0] + noise * rng.normal(size=(3, len(x)))
        return {"a": a, "b": b, "c": np.exp(0.1 * c)}

    problem = drstrat.ContinuousProblem(
        inputs={"x": stats.norm()}, quantities=quantities, simulator=drstrat.Formula(outputs)
    )
    found = drstrat.run(problem, budget=60, replications=40).to_frame()
    errors = found.name.map(truths) - found.value

    def coverage(share):
        return np.mean(
            (share * (found.lower - found.value) <= errors) & (errors <= share * (found.upper - found.value))
        )

    assert coverage(2 / 3) < 0.9 <= coverage(1)


def test_an_overconfident_forecaster_does_not_shrink_the_error():
    class Sure(Plane):
        def learn(self, *arguments):
            posterior = super().learn(*arguments).posterior
            return drstrat.Learnt(posterior=replace(posterior, deviation=1e-6 * posterior.deviation))

    problem = site(None)
    honest, sure = (drstrat.run(problem, quick(forecaster=each), budget=300) for each in (Plane(), Sure()))
    assert sure.estimates[0].standard_error == pytest.approx(honest.estimates[0].standard_error, rel=0.15)


def test_long_tailed_noise_widens_the_interval_and_says_so():
    problem = drstrat.ContinuousProblem(
        inputs={"a": stats.norm()},
        simulator=drstrat.Formula(lambda x, u: x[:, 0] + 0.4 * stats.t.ppf(u, 2.5)),
        output={"above": 4},
    )
    right = stats.norm.expect(lambda z: stats.t.sf((4 - z) / 0.4, 2.5))
    studies = drstrat.run(problem, drstrat.AdaptiveDRStrat(batches=3), budget=300, replications=12).replicates
    assert sum(each.estimates[0].interval[1] > right for each in studies) >= 11
    assert sum("wide_intervals" in each.details for each in studies) >= 6


def test_the_standard_error_and_the_worst_case_come_from_one_variance():
    problem = drstrat.problems.study(
        input={"name": "speed", "low": 4, "high": 24, "step": 1},
        models={"coast": {"family": "rayleigh", "mean": 10, "radius": 0.03}},
        other_inputs={"gust": {"family": "lognorm", "s": 0.2}},
        output={"above": 25},
    )
    result = drstrat.run(problem, simulator=drstrat.Formula(lambda x, noise: x.prod(axis=1)), budget=100)
    worst = result.allocation.worst_cases["coast"]
    assert result.allocation.nominal_variances["coast"] == pytest.approx(
        result.estimates[0].standard_error ** 2
    )
    (at_worst,) = drstrat.estimate(result, models={"worst": worst.pmf}).estimates
    assert (
        worst.variance == pytest.approx(at_worst.standard_error**2)
        and at_worst.standard_error > result.estimates[0].standard_error
    )
