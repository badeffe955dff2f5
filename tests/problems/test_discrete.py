import numpy as np
import pytest

import drstrat
from tests.problems.cases import random_problem


def test_rows_are_sorted_and_strata_numbered_as_they_then_appear():
    problem = drstrat.DiscreteProblem(
        support=[[1, 0], [0, 2], [0, 1]],
        strata=["a", "b", "c"],
        mean=[0.1, 0.2, 0.3],
        models={"m": [1, 3, 4]},
    )
    assert problem.support.tolist() == [[0, 1], [0, 2], [1, 0]]
    assert problem.stratum_names == ("c", "b", "a")
    assert problem.mean.tolist() == [0.3, 0.2, 0.1]
    assert problem.reference.tolist() == [0.5, 0.375, 0.125]
    assert problem.points_at(np.array([[0.9, 0.1], [0, 1]])).tolist() == [2, 0]


def test_huge_counts_do_not_overflow():
    assert random_problem(0, models={"a": np.full(12, 1e308)}).reference == pytest.approx(1 / 12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mean": [0.5]}, "mean has shape .* each of the 12 support points"),
        ({"mean": ["low"] * 12}, "mean must be an array of numbers"),
        ({"support": []}, "0 support points"),
        ({"support": [*range(11), np.nan]}, "Index 11: x is nan. Give a finite"),
        ({"strata": [1] * 11 + [np.nan]}, "Index 11: stratum is missing"),
        ({"strata": [None] * 12}, "Index 0: stratum is missing"),
        ({"models": {}}, "0 input models"),
        ({"models": [np.ones(12)]}, "a name for each input model"),
        ({"models": {"a": np.zeros(12)}}, "weight of a is 0 in every row"),
        ({"reference": -np.ones(12)}, "Index 0: reference is -1, which is negative"),
        ({"input_names": ["u", "v"]}, "one name for each"),
        ({"min_per_stratum": 0}, "min_per_stratum must be a whole number from 1 to"),
        ({"output": drstrat.Output(above=1)}, r"Index 0: .* P\(Y > 1\).* remove the threshold"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(drstrat.DrstratError, match=message):
        drstrat.DiscreteProblem(
            **{"support": range(12), "strata": [0] * 12, "mean": [2] * 12, "second_moment": [5] * 12}
            | {"models": {"a": [1] * 12}}
            | changes
        )


def test_an_event_is_an_indicator_even_with_a_second_moment():
    chance = np.full(12, 0.2)
    assert random_problem(0, mean=chance, second_moment=chance, output=drstrat.Output(below=0)).is_indicator


def test_thresholds_work_in_both_directions_and_keep_nan():
    y = np.array([-2, 0, 2, np.nan])
    np.testing.assert_array_equal(drstrat.Output(below=-1)(y), [1, 0, 0, np.nan])
    np.testing.assert_array_equal(drstrat.Output(below=-1, above=1)(y), [1, 0, 1, np.nan])
    with pytest.raises(drstrat.DrstratError, match="Every Y is"):
        drstrat.Output(below=1, above=-1)
