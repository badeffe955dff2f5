"""Any backend whose runs carry their weights answers a new question."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat import Output

BACKENDS = ["Crude", "Sobol", "LHS", "ScoreStrata", "SurrogateTree", "OptiTreeStrat", "EqualWidth", "WAMKSIS"]
SIGMA = np.sqrt(2)


def problem():
    return drstrat.ContinuousProblem(
        inputs={"a": stats.norm(), "b": stats.norm()},
        simulator=drstrat.Formula(lambda x, noise: 100 + x.sum(axis=1)),
        output={"above": 102},
        rough_probability=0.08,
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_new_threshold_a_mean_and_a_quantile(backend, tmp_path):
    result = drstrat.run(problem(), getattr(drstrat, backend)(), budget=1024)
    drstrat.save(result, tmp_path)
    assert drstrat.estimate(tmp_path).estimates[0].value == pytest.approx(result.estimates[0].value)
    questions = {
        Output(above=102.5): stats.norm.sf(2.5 / SIGMA),
        Output(): 100,
        Output(quantile=0.95): 100 + SIGMA * stats.norm.ppf(0.95),
    }
    for output, right in questions.items():
        found = drstrat.estimate(result, output=output).estimates
        assert found == drstrat.estimate(tmp_path, output=output).estimates
        assert (
            abs(found[0].value - right) < 3.5 * found[0].standard_error < (0.04 if output.is_event else 2)
        ), output


def test_sobols_runs_that_are_made_elsewhere_keep_their_scrambles_error():
    planned = drstrat.allocate(problem(), drstrat.Sobol(), budget=256)
    found = drstrat.estimate(planned, problem().simulator(planned.runs))
    assert found.estimates == drstrat.run(problem(), drstrat.Sobol(), budget=256).estimates


def test_the_stages_of_a_top_up_are_reused_together():
    *_, both = (
        drstrat.run(problem(), drstrat.ScoreStrata(), budget=budget, study_dir="s") for budget in (200, 500)
    )
    for study in (both, "s"):
        assert drstrat.estimate(study).estimates[0].value == pytest.approx(both.estimates[0].value)


def test_runs_whose_weights_followed_their_outputs_are_refused():
    with pytest.raises(drstrat.DrstratError, match="adaptive_ss"):
        drstrat.estimate(drstrat.run(problem(), drstrat.AdaptiveSS(), budget=200), output=Output())
