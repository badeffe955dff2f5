"""The backend of a continuous problem that names none."""

import pytest

import drstrat
from drstrat.driver.defaults import ContinuousDefault


@pytest.mark.parametrize(
    ("settings", "budget", "name"),
    [
        ({}, 100, "dr_adaptive"),
        ({"defensive": 0.5, "deterministic": True, "metamodel": drstrat.Splines()}, 100, "dr_adaptive"),
        ({"pilot": 20}, 100, "score_strata"),
        ({"batches": 1}, 100, "score_strata"),
        ({"metamodel": drstrat.Splines(functions=8)}, 100, "score_strata"),
        ({}, 10**6, "score_strata"),
    ],
)
def test_what_only_score_strata_takes_still_gets_it(settings, budget, name):
    assert ContinuousDefault(**settings).for_budget(budget).name == name


def test_a_study_goes_on_with_the_default_that_it_began_with():
    problem = drstrat.problems.tree_example1()
    first = drstrat.run(problem, drstrat.ScoreStrata(), budget=100, study_dir="study")
    again = drstrat.run(problem, budget=100, study_dir="study")
    assert again.backend == "score_strata" and again.estimates == first.estimates
