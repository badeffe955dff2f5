"""What an estimate says first: a probability within its limits, and the interval that failed runs allow."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import drstrat
from drstrat.results.files.results import record
from drstrat.results.headlines import with_headlines
from tests.dr_strat.adaptive.cases import quick


def problem(formula, **asked):
    inputs = {"a": {"family": "norm"}, "b": {"family": "norm"}}
    return drstrat.ContinuousProblem(inputs=inputs, simulator=drstrat.Formula(formula), **asked)


@pytest.mark.parametrize(("raw", "shown"), [(-0.0015, 0.0), (1.02, 1.0)])
def test_a_probability_outside_its_limits_is_shown_within_them_and_kept(raw, shown):
    result = drstrat.run(problem(lambda x, noise: x[:, 0], output={"above": 1}), drstrat.Crude(), budget=20)
    found = replace(result.estimates[0], value=raw, interval=(raw - 0.1, raw + 0.1))
    result = with_headlines(replace(result, replicates=[replace(result.replicates[0], estimates=[found])]))
    (stored,) = record(result)["estimates"]
    assert (stored["value"], stored["raw_value"]) == (shown, raw)
    assert 0 <= stored["interval"][0] < stored["interval"][1] <= 1
    assert any(f"({raw:g})" in note and "unbiased" in note for note in result.notes)


def test_a_bound_stays_above_0_when_a_second_output_fails_with_the_event():
    def outputs(x, noise):
        return {"p": x[:, 0], "d": np.where(x[:, 0] > 1.5, np.nan, x[:, 1] + 5)}

    quantities = {"P": {"of": "p", "above": 1.5}, "D": {"of": "d"}}
    found = drstrat.run(problem(outputs, quantities=quantities), quick(), budget=90).estimates[0]
    assert 0 <= found.interval[0] <= found.bounds[0] and found.interval[1] > norm.sf(1.5)


@pytest.mark.parametrize("backend", [quick(), drstrat.Crude(), drstrat.Sobol(), drstrat.ScoreStrata()])
def test_the_user_can_say_that_failures_are_random(backend):
    stated = problem(lambda x, noise: np.where(noise < 0.1, np.nan, x[:, 0]), output={"above": 2})
    wary = drstrat.run(stated, backend, budget=512)
    assert wary.estimates[0].interval[1] > 0.1
    assert any("failures=random" in note for note in wary.notes)
    for result in (
        drstrat.run(stated, backend, budget=512, failures="random"),
        drstrat.estimate(wary, failures="random"),
    ):
        low, high = result.estimates[0].interval
        assert abs(result.estimates[0].value - norm.sf(2)) < high - low and high < 0.06
        assert result.estimates[0].bounds[1] > 0.06
