"""Scrambled Sobol points against closed forms."""

import numpy as np
import pytest
from scipy import stats

import drstrat

CASES = {
    "smooth": (lambda x, u: np.exp(x[:, 0] / 2) + x[:, 0] * x[:, 1], None, np.exp(1 / 8)),
    "event": (lambda x, u: x.sum(axis=1), {"above": 2}, stats.norm.sf(2**0.5)),
    "two values": (lambda x, u: 5.0 * (x[:, 0] > 1), None, 5 * stats.norm.sf(1)),
}


def problem(name):
    formula, output, _ = CASES[name]
    inputs = {"a": stats.norm(), "b": stats.norm()}
    return drstrat.ContinuousProblem(inputs=inputs, simulator=drstrat.Formula(formula), output=output)


@pytest.mark.parametrize("name", CASES)
def test_it_is_unbiased_covers_and_beats_crude_sampling(name):
    sobol, crude = (
        drstrat.run(problem(name), backend, budget=256, replications=200).to_frame()
        for backend in (drstrat.Sobol(), drstrat.Crude())
    )
    truth = CASES[name][2]
    assert abs(sobol.value.mean() - truth) < 3.5 * sobol.value.sem()
    assert np.mean((sobol.lower <= truth) & (truth <= sobol.upper)) >= 0.92
    assert sobol.value.var() < 0.6 * crude.value.var()


def test_an_uneven_budget_is_spent_and_noted():
    result = drstrat.run(problem("smooth"), drstrat.Sobol(), budget=100)
    assert len(result.runs) == 100 and any("64 or 128" in note for note in result.notes)
    with pytest.raises(drstrat.DrstratError, match="8 scrambles"):
        drstrat.run(problem("smooth"), drstrat.Sobol(), budget=7)
