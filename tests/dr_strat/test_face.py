import math

import numpy as np
import pytest

import drstrat
from drstrat import L2, DrstratError, Face, Nominal, Parametric, Proportional, StrM
from drstrat.results.files.results import record


def two_points(**changes):
    stated = {
        "support": [0, 1],
        "strata": ["a", "a"],
        "mean": [0.1, 0.6],
        "models": {"m": [1, 1]},
        "budget": 10,
    }
    return drstrat.DiscreteProblem(**stated | changes)


def test_faced_variances_match_a_closed_form():
    """On two points a ball is a segment, and the variance is largest at the end that favours the larger mean."""
    backend = StrM(L2(0.1), face=Face(scales=[0, 1, 3]))
    faced = drstrat.allocate(two_points(), backend).allocation.faced
    assert [(each.label, each.scale) for each in faced] == [("l2", 0), ("l2", 1), ("l2", 3)]
    for each in faced:
        p = 0.5 + np.array([-1, 1]) * 0.1 * each.scale / math.sqrt(2)
        assert each.variance == pytest.approx((2 * p**2 @ [0.1, 0.6] - (p @ [0.1, 0.6]) ** 2) / 10)
    assert backend.ambiguity.scale == 1


def test_facing_changes_neither_the_allocation_nor_the_estimates():
    plain, facing = (
        drstrat.run(
            drstrat.problems.toy(), drstrat.DRStrat(Parametric(), outer=drstrat.CuttingPlane(), face=face)
        )
        for face in (None, Face({"ball": L2()}))
    )
    content = record(facing)
    assert content.pop("faced")[0]["variance"] < content["str_m"].pop("faced")[0]["variance"]
    assert content == record(plain)


def test_a_set_that_cannot_be_built_is_named_and_the_rest_are_faced():
    result = drstrat.allocate(
        two_points(), StrM(L2(0.1), face=Face({"family": Parametric(), "b": Nominal()}))
    )
    assert [each.label for each in result.allocation.faced] == ["b"]
    assert any("family at scale 1 was not faced" in note for note in result.notes)


def test_mass_where_nothing_is_drawn_is_infinitely_bad():
    backend = Proportional(Nominal(), face=Face({"l2": L2(0.1)}))
    result = drstrat.allocate(two_points(models={"m": [1, 0]}), backend)
    assert result.allocation.faced[0].variance == math.inf
    assert any("biased" in note for note in result.notes)


@pytest.mark.parametrize(
    "settings", [{"sets": ["l2"]}, {"sets": {"a": "l2"}}, {"scales": 2}, {"scales": [-1]}]
)
def test_bad_settings(settings):
    with pytest.raises(DrstratError, match=r"face\."):
        Face(**settings)
