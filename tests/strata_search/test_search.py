"""Optimized strata against enumeration and known values, and in whole studies."""

from itertools import combinations

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError, problems
from drstrat.bench.suite.families import random_problem
from drstrat.strata_search import search as strata_search
from drstrat.strata_search.layout import Layout, tree_of
from drstrat.strata_search.objective import StrataObjective
from drstrat.tree_strata.strata.restratify import neyman_tree, ranks_of
from tests.dr_strat.test_resume import Stopping
from tests.ledger.test_offline import piloted
from tests.problems.cases import robust


def small(seed=0):
    return random_problem(np.random.default_rng(seed), 10, 1, 3)


def intervals(points, strata):
    return [
        np.searchsorted(cuts, np.arange(points), side="right")
        for cuts in combinations(range(1, points), strata - 1)
    ]


def test_it_finds_what_enumeration_does():
    problem, backend = small(), robust(drstrat.L2(0.05))
    every = [
        drstrat.allocate(problem.with_strata(labels), backend).allocation.variance
        for labels in intervals(10, 3)
    ]
    found = drstrat.allocate(drstrat.optimized_strata(problem), backend).allocation.variance
    assert found == pytest.approx(min(every), rel=0.012) and found < 0.9 * np.median(every)


def test_the_toy_reaches_its_best_known_strata():
    result = drstrat.allocate(drstrat.optimized_strata(problems.toy()), robust(drstrat.Wasserstein()))
    assert result.allocation.variance / 8.731464e-3 == pytest.approx(0.557, rel=0.04)
    assert any("The strata were optimized" in note and "x ≤" in note for note in result.notes)


def test_the_bound_is_below_every_value_and_close_to_it_once_solved():
    problem = small(1)
    sets = drstrat.TotalVariation(0.03).sets(problem)
    objective = StrataObjective(problem, sets, problem.reference, 60, 2, np.random.default_rng(0))
    some = intervals(10, 3)[::4]
    objective.evaluate(some[0])
    before = objective.bounds(some)
    values = np.array([objective.evaluate(labels) for labels in some])
    assert np.all(before <= values * (1 + 1e-9))
    assert objective.bounds(some) == pytest.approx(values, rel=0.03)


def test_the_given_strata_stay_unless_others_are_better():
    backend = robust(drstrat.L2(0.05))
    given = drstrat.allocate(small(), backend)
    result = drstrat.allocate(drstrat.optimized_strata(small(), count=1), backend)
    assert result.allocation.variance == given.allocation.variance and len(result.allocation.runs) == 3
    assert any("given strata were kept" in note for note in result.notes)


@pytest.mark.parametrize("kind", ["Parametric", "Moment", "Chi2", "KL", "Nominal"])
def test_every_set(kind):
    backend = robust(getattr(drstrat, kind)())
    given = drstrat.allocate(problems.toy(), backend).allocation.variance
    optimized = drstrat.optimized_strata(problems.toy(), evaluations=4)
    assert drstrat.allocate(optimized, backend).allocation.variance < 0.95 * given


def test_boxes_in_two_dimensions_give_an_unbiased_study_that_can_be_reused():
    problem, backend = problems.toy_2d(), robust(drstrat.L2())
    result = drstrat.run(drstrat.optimized_strata(problem, evaluations=5), backend, replications=200)
    assert result.allocation.variance < 0.6 * drstrat.allocate(problem, backend).allocation.variance
    values = np.array([each.estimates[0].value for each in result.replicates])
    assert abs(values.mean() - 0.0263147) < 3.5 * values.std() / np.sqrt(200)
    drstrat.save(result, "done")
    assert drstrat.estimate("done").estimates[0].value == pytest.approx(values[0])


def test_a_study_chooses_them_after_its_pilot_and_never_again(monkeypatch):
    problem, backend = drstrat.optimized_strata(piloted(), evaluations=4), robust(drstrat.L2(), gap=0.02)
    whole = drstrat.run(problem, backend, budget=60)
    stopping = Stopping(problem.simulator, stop=40)
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(problem, backend, budget=60, simulator=stopping, study_dir="study")
    monkeypatch.delattr(strata_search.StrataSearch, "run")
    resumed = drstrat.run(problem, backend, budget=60, simulator=stopping, study_dir="study")
    assert sorted(stopping.made) == list(range(1, 61)) and resumed.estimates == whole.estimates
    topped_up = drstrat.run(problem, backend, budget=90, simulator=stopping, study_dir="study")
    assert np.array_equal(topped_up.problem.strata, whole.problem.strata)


def test_designed_strata_say_when_they_raise_the_worst_case():
    designed = drstrat.restratified(problems.toy(), "univariate")
    assert any("about 2.7" in note for note in drstrat.allocate(designed, robust()).notes)
    assert not any(
        "ignores ambiguity" in note for note in drstrat.allocate(designed, robust(drstrat.Nominal())).notes
    )


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_every_point_of_a_layout_is_a_tree_with_no_empty_leaf(dimensions):
    rng = np.random.default_rng(dimensions)
    problem = random_problem(rng, 7, dimensions, 5)
    ranks = ranks_of(problem.support)
    layout = Layout(ranks, neyman_tree(problem, ranks, "tree", 5))
    points = np.vstack([layout.start, layout.random(rng, 40), layout.near(layout.start[None], rng, 40)])
    assert len(np.unique(points, axis=0)) > 10
    for point in points:
        labels = layout.labels(point)
        assert np.array_equal(labels, layout.tree(point).leaves_of(ranks)) and len(set(labels)) == 5
        rebuilt = tree_of(ranks, labels).leaves_of(ranks)
        assert np.array_equal(problem.with_strata(rebuilt).strata, problem.with_strata(labels).strata)


def test_strata_that_interleave_are_no_tree():
    assert tree_of(np.arange(4)[:, None], np.array([0, 1, 0, 1])) is None


def test_mistakes():
    waiting = drstrat.optimized_strata(problems.toy())
    with pytest.raises(DrstratError, match="no use for strata=optimized"):
        drstrat.run(waiting, drstrat.Crude())
    with pytest.raises(DrstratError, match="Drop strata=optimized"):
        drstrat.evaluate(waiting, [10] * 7)
    with pytest.raises(DrstratError, match="does not work with the surrogate"):
        drstrat.run(
            drstrat.optimized_strata(problems.toy(), acquisition=drstrat.Acquisition(lambda model: len))
        )
    with pytest.raises(DrstratError, match="for discrete problems"):
        drstrat.optimized_strata(problems.tree_example1())
