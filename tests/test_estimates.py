from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.estimates import mean_estimate, probability_estimate
from drstrat.results.headlines import with_headlines


def plain_interval(events, runs):
    share = events / runs
    return probability_estimate("p", share, share * (1 - share) / runs, event_weight=1 / runs).interval


@pytest.mark.parametrize("events", [0, 200, 500, 900, 1000])
def test_a_plain_sample_with_many_events_or_none_gets_wilsons_interval(events):
    wilson = stats.binomtest(events, 1000).proportion_ci(method="wilson")
    assert plain_interval(events, 1000) == pytest.approx(wilson)


@pytest.mark.parametrize("runs", [30, 100, 1000])
def test_exact_coverage_of_a_plain_sample(runs):
    events = np.arange(runs + 1)
    lower, upper = np.array([plain_interval(count, runs) for count in events]).T
    chances = np.geomspace(1e-5, 0.5, 400)[:, None]
    for chance in (chances, 1 - chances):
        coverage = (stats.binom.pmf(events, runs, chance) * ((lower <= chance) & (chance <= upper))).sum(
            axis=1
        )
        assert coverage.min() > 0.93


def test_an_estimate_above_one_lies_in_its_interval():
    lower, upper = probability_estimate("p", 1.02, 1e-3, event_weight=0.01).interval
    assert lower < 1 < 1.02 <= upper


def test_one_light_event_does_not_blow_up_the_interval():
    nothing = probability_estimate("p", 0.0, 1e-5, event_weight=0.005)
    light = probability_estimate("p", 1e-6, 1e-5, event_weight=0.005, heaviest=0.005)
    assert light.interval == pytest.approx(nothing.interval, abs=1e-5)


def test_no_event_is_not_certainty_whatever_the_moments_say():
    assert probability_estimate("p", 0.0, 1e-40, event_weight=0.01).standard_error > 0.005


def test_without_skew_the_interval_is_students():
    interval = mean_estimate("m", 3.0, 4.0, freedom=5).interval
    assert interval == pytest.approx(stats.t.interval(0.95, 5, loc=3, scale=2))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_skew_correction_restores_coverage(sign):
    samples = sign * np.random.default_rng(0).exponential(size=(3000, 15))
    covered = {"student": 0, "skewed": 0}
    for sample in samples:
        variance = sample.var(ddof=1) / 15
        skewness = np.sum(((sample - sample.mean()) / 15) ** 3) / variance**1.5
        for name, skew in (("student", 0), ("skewed", skewness)):
            lower, upper = mean_estimate("m", sample.mean(), variance, freedom=14, skewness=skew).interval
            covered[name] += lower <= sign <= upper
    assert covered["student"] < 0.93 * 3000 < covered["skewed"]


def test_a_damage_below_zero_gets_a_warning():
    problem = drstrat.ContinuousProblem(
        inputs={"x": {"family": "uniform"}},
        simulator=drstrat.Formula(lambda x, _: x[:, 0]),
        output={"wohler": 4},
    )
    result = drstrat.run(problem, drstrat.Crude(), budget=20)
    (outcome,) = result.replicates
    lost = replace(outcome, estimates=[replace(outcome.estimates[0], value=0.0)])
    assert not any("fell below 0" in note for note in result.notes)
    assert any("fell below 0" in note for note in with_headlines(replace(result, replicates=[lost])).notes)
