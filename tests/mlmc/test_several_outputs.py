"""A multilevel study of a simulator that gives several outputs by name."""

import pytest

import drstrat


class Wing(drstrat.Simulator):
    def __call__(self, runs):
        a, b = runs.inputs.T
        return {"drag": b, "lift": 3 + a + 0.1 * b * (runs.tags["level"] == 1)}


def problem(**keys):
    return drstrat.MultilevelProblem(
        costs=[0.1, 1], inputs={name: {"family": "norm"} for name in "ab"}, **keys
    )


@pytest.mark.parametrize("backend", [drstrat.MLMC(), drstrat.MLBLUE()], ids=["mlmc", "mlblue"])
def test_the_advice_to_name_one_works(backend, tmp_path):
    with pytest.raises(drstrat.DrstratError, match=r"problem\.output\.of=drag"):
        drstrat.run(problem(), backend, budget=50, simulator=Wing())
    result = drstrat.run(
        problem(output={"of": "lift"}), backend, budget=50, simulator=Wing(), study_dir=tmp_path
    )
    lower, upper = result.estimates[0].interval
    assert 2.7 < lower < 3 < upper < 3.3
    assert set(result.named_outputs) == {"drag", "lift"}


def test_any_other_question_is_refused():
    with pytest.raises(drstrat.DrstratError, match=r"takes only output\.of"):
        problem(output={"above": 3})


def test_levels_that_are_functions_may_name_their_outputs():
    levels = [
        lambda z, blur=blur: {"drag": z[:, 1], "lift": 3 + z[:, 0] + blur * z[:, 1]} for blur in (0.1, 0)
    ]
    with pytest.raises(drstrat.DrstratError, match=r"problem\.output\.of=drag"):
        drstrat.run(problem(levels=levels), budget=50)
    (mean, *_) = drstrat.run(problem(levels=levels, output={"of": "lift"}), budget=50).estimates
    assert mean.interval[0] < 3 < mean.interval[1] < 3.2
    with pytest.raises(drstrat.DrstratError, match="asks for thrust"):
        drstrat.run(problem(levels=levels, output={"of": "thrust"}), budget=50)
