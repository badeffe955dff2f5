"""Stratified batches that the min-max shares, against closed forms and enumeration."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import ndtri

import drstrat
from drstrat.dr_strat.adaptive.drawing import Design
from drstrat.dr_strat.parted.partings import shared_terms
from drstrat.dr_strat.parted.strata import Strata, bounded_counts
from drstrat.errors import DrstratError
from drstrat.estimation.sample import Sample
from drstrat.sampling.trees.from_moments import grow_from_terms
from drstrat.sampling.trees.growth import centered_terms
from drstrat.sampling.trees.tree import Tree
from drstrat.tree_strata.strata.leaves import Leaves, WeightedPoints
from tests.dr_strat.adaptive.cases import errors_in_standard_errors

SHIFTS = {"mild": 0.0, "harsh": 1.0}
SUM = drstrat.Formula(lambda x, noise: x[:, 0] + x[:, 1] + 0.3 * ndtri(noise))
QUANTITIES = {"mean": {}, "risk": {"above": 3}, "high": {"quantile": 0.95}}
TREE = partial(drstrat.OptiTreeStrat, batches=2)
SCORE = partial(drstrat.ScoreStrata, batches=2)
BACKENDS = [TREE, SCORE, partial(drstrat.SurrogateTree, batches=1), drstrat.DRStrat]
ROWS = pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["a", "b"]).assign(
    y=lambda t: t.a**2 + t.b, low=lambda t: 1.05 - t.a, high=lambda t: 0.05 + t.a**4
)


def two_laws(output=None, simulator=SUM, **changes):
    inputs = {"a": {"family": "norm", "loc": "shift"}, "b": {"family": "norm"}}
    models = {name: {"parameters": {"shift": shift}} for name, shift in SHIFTS.items()}
    return drstrat.ContinuousProblem(
        inputs=inputs, models=models, simulator=simulator, output=output, **changes
    )


def law_of_y(model):
    return stats.norm(SHIFTS[model], np.sqrt(2.09))


def table():
    models = {name: {"weights": name} for name in ("low", "high")}
    rows = {"path": ROWS, "columns": ["a", "b"]}
    return drstrat.ContinuousProblem(
        models=models, rows=rows, simulator=drstrat.Replay(ROWS, ["a", "b"], "y")
    )


def binned(**changes):
    grid = {"name": "a", "low": 0, "high": 4, "step": 0.5, "strata": 2}
    models = {
        "low": {"family": "expon", "radius": 0.02},
        "high": {"family": "norm", "loc": 2, "radius": 0.02},
    }
    problem = drstrat.problems.study(grid, models, **changes)
    problem.simulator = drstrat.Formula(lambda x, noise: x[:, 0] * (1 + 0.2 * ndtri(noise)))
    return problem


@pytest.fixture
def designs(monkeypatch):
    made, draw = [], Design.draw
    monkeypatch.setattr(Design, "draw", lambda self, rng: made.append(self) or draw(self, rng))
    return made


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_kind_of_quantity_under_every_model(backend):
    result = drstrat.run(two_laws(quantities=QUANTITIES), backend(), budget=240)
    found = {each.name: each for each in result.estimates}
    assert len(result.runs) == 240 and len(found) == 8
    for name, estimate in found.items():
        law = law_of_y("mild" if "mild" in name else "harsh")
        beyond = law.mean() + law.std() * stats.norm.pdf(ndtri(0.95)) / 0.05
        truths = {"cvar": beyond, "high": law.ppf(0.95), "risk": law.sf(3), "mean": law.mean()}
        truth = next(value for word, value in truths.items() if word in name)
        assert abs(estimate.value - truth) < 3.5 * estimate.standard_error < 0.7 * max(truth, 0.5), name


@pytest.mark.parametrize("backend", [TREE, SCORE])
def test_the_designs_are_exactly_unbiased_and_their_controls_are_of_the_strata(backend, designs):
    sample = drstrat.run(table(), backend(), budget=120).found(Sample)
    assert len(designs) == 2 and len(np.unique(sample.joined("rows"))) == 120
    for design, batch in zip(designs, sample.batches[1:], strict=True):
        never = np.flatnonzero(design.slices.expected == 0)
        assert set(never) == set(sample.joined("rows")[batch.known])
        np.testing.assert_allclose(np.bincount(design.slices.numbers, design.slices.chances), 1)
        controls = pd.Series(batch.forecasts[0].controls[0].means).groupby(batch.strata)
        assert len(controls) > 1 and (controls.nunique() == 1).all()


def test_a_leafs_control_variate_is_the_mean_of_its_earlier_runs_by_the_mass_nearest_to_each(designs):
    pilot, batch = drstrat.run(table(), TREE(batches=1, pilot=60), budget=120).found(Sample).batches
    (design,) = designs
    leaves = design.beliefs.learner.regressor.holding(design.beliefs.learner.features(design.pool.inputs))
    features = design.beliefs.learner.features(design.pool.inputs)
    nearest = cdist(features, features[pilot.rows]).argmin(axis=1)
    weights = pd.Series(np.bincount(nearest, design.pool.shares))
    sums = (
        pd.DataFrame({"y": weights * ROWS.y[pilot.rows].to_numpy(), "w": weights})
        .groupby(leaves[pilot.rows])
        .sum()
    )
    means = sums.y / sums.w
    assert len(means) > 3
    np.testing.assert_allclose(batch.forecasts[0].controls[0].means, means[leaves[batch.rows]])


def test_a_wide_leaf_with_no_event_does_not_look_safe_when_other_runs_crowd_to_the_threshold():
    wide, crowd = np.linspace(-2, 0.8, 10), np.linspace(0.999, 1.001, 90)
    features = np.repeat([-1.0, 1.0], [10, 90])[:, None]
    law = WeightedPoints(np.array([[-1.0], [1.0]]), np.array([0.99, 0.01]))
    leaves = Leaves(tree=Tree(1).split(0, 0, 0), bins=2, masses=law.masses, law=law, softness=0.35)
    fitted = leaves.fit(features, np.r_[wide, crowd], None, np.random.default_rng(0))
    posterior = fitted.at(features[:1]).posterior(drstrat.Output(above=1))
    chance = stats.t.sf(1, 9, wide.mean(), wide.std(ddof=1) * np.sqrt(1.1))
    assert posterior.mean == 0 and posterior.deviation == pytest.approx(np.sqrt(chance), rel=0.15)


def test_a_budget_that_covers_the_table_gives_the_exact_answer():
    result = drstrat.run(table(), TREE(), budget=400)
    truths = [np.average(ROWS.y, weights=ROWS[name]) for name in ("low", "high")]
    np.testing.assert_allclose([each.value for each in result.estimates], truths)


def test_the_min_max_follows_the_model_whose_variance_is_larger():
    noisy_above = drstrat.Formula(lambda x, noise: ndtri(noise) * np.where(x[:, 0] > 0.5, 10, 0.1))
    problem = two_laws(simulator=noisy_above)

    def far_share(balance):
        last = drstrat.run(problem, TREE(balance=balance), budget=600).found(Sample).batches[-1]
        return np.mean(last.runs.inputs[:, 0] > 1.5)

    # Beyond 0.5, the mild law has 22% of its mass past 1.5, and the harsh one 45%.
    assert far_share("absolute") > far_share("regret") > 0.2


@pytest.mark.parametrize("backend", [partial(TREE, batches=1), partial(SCORE, batches=1), drstrat.DRStrat])
def test_binned_inputs_with_no_pilot_pay_for_one(backend):
    problem = binned()
    result = drstrat.run(problem, backend(), budget=150)
    pilot, rest = result.found(Sample).batches
    assert not pilot.experience and len(pilot.runs) + len(rest.runs) == 150
    assert errors_in_standard_errors(result, problem.nominal @ problem.support[:, 0]).max() < 3
    assert result.allocation.variance > max(result.allocation.nominal_variances.values())


def test_dr_strat_keeps_the_problems_strata_for_a_quantile_and_names_what_is_idle():
    problem = binned(output={"quantile": 0.9})
    result = drstrat.run(problem, drstrat.DRStrat(pilot=40, min_per_stratum=30, certify=True), budget=140)
    pilot, rest = result.found(Sample).batches
    assert len(pilot.runs) == 40 and np.bincount(problem.strata[rest.cells]).min() >= 30
    assert any(note.endswith("no effect: certify.") for note in result.notes)
    x = problem.support[:, 0]
    for pmf, found in zip(
        problem.nominal, (e for e in result.estimates if "cvar" not in e.name), strict=True
    ):
        low, high = (pmf @ stats.norm.sf(end, x, 0.2 * x) for end in found.interval)
        assert low > 0.1 > high


def test_the_problems_own_pilot_serves_a_quantile_too():
    problem = binned(output={"quantile": 0.9}, pilot={"runs": 30})
    (batch,) = drstrat.run(problem, SCORE(batches=1), budget=100).found(Sample).batches
    assert (len(batch.runs), batch.experience) == (70, 30)


def test_stated_moments_need_no_pilot():
    problem = drstrat.problems.toy()
    result = drstrat.run(problem, TREE(batches=1, pilot=20, ambiguity=drstrat.Nominal()), budget=200)
    assert [len(each.runs) for each in result.found(Sample).batches] == [200]
    assert errors_in_standard_errors(result, problem.nominal @ problem.mean).max() < 3
    assert any(note.endswith("no effect: pilot.") for note in result.notes)


def test_a_top_up_takes_no_second_pilot(tmp_path):
    first = drstrat.run(table(), TREE(), budget=80, study_dir=tmp_path)
    more = drstrat.run(table(), TREE(), budget=120, study_dir=tmp_path)
    assert [bool(each.experience) for each in more.found(Sample).batches] == [False] + [True] * 4
    np.testing.assert_array_equal(more.runs.inputs[:80], first.runs.inputs)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_the_size_of_the_output_changes_no_run(size):
    scaled = drstrat.Formula(lambda x, noise: size * (x[:, 0] + x[:, 1] + 0.3 * ndtri(noise)))
    one, other = (drstrat.run(two_laws(simulator=each), TREE(), budget=100) for each in (SUM, scaled))
    assert other.estimates[0].value / size == pytest.approx(one.estimates[0].value)


def test_one_trusted_law_keeps_its_method_and_a_named_set_acts():
    problem = drstrat.problems.tree_example1()
    plain = drstrat.run(problem, TREE(), budget=200)
    balanced = drstrat.run(problem, TREE(balance="regret", ambiguity=drstrat.Nominal()), budget=200)
    assert plain.estimates == balanced.estimates and plain.allocation is None
    assert any(note.endswith("no effect: balance.") for note in balanced.notes)
    guarded = drstrat.run(problem, TREE(batches=1, ambiguity=drstrat.Chi2(radius=0.1)), budget=200)
    assert guarded.allocation.ambiguity == "chi2"


def test_what_cannot_work_is_refused():
    with pytest.raises(
        DrstratError, match=r"pilot of 50 runs and the 4 that the strata need. Raise it to 54"
    ):
        drstrat.run(binned(), drstrat.DRStrat(pilot=50), budget=52)
    with pytest.raises(DrstratError, match="strata=optimized needs the moments"):
        drstrat.run(drstrat.optimized_strata(binned()), drstrat.DRStrat(), budget=100)
    with pytest.raises(DrstratError, match=r"too small for score_strata.*backend=crude"):
        drstrat.run(two_laws(), SCORE(), budget=20)


def test_counts_keep_their_bounds_and_are_otherwise_in_proportion():
    counts = bounded_counts(np.array([0.001, 0.1, 0.3, 0.599]), 50, np.full(4, 2), np.array([50, 50, 50, 8]))
    assert counts.tolist() == [2, 10, 30, 8]
    assert bounded_counts(np.ones(2), 50, np.ones(2, int), np.array([3, 4])).tolist() == [3, 4]


def test_each_stratum_gets_whole_runs_that_follow_the_density_within_it():
    strata, density = Strata(np.array([1, 0, 1, 0]), np.arange(4)), np.array([0.6, 0.01, 0.3, 0.09])
    expected = strata.slices(density, 8, least=2, distinct=False).expected
    np.testing.assert_allclose(expected, [4, 0.2, 2, 1.8])


def test_one_tree_serves_two_quantities_of_any_sizes():
    bins = np.indices((8, 8)).reshape(2, -1).T
    steps = [1e6 * (bins[:, 0] > 2), 1e-6 * (bins[:, 1] > 5)]
    terms = shared_terms([centered_terms(np.full(64, 1 / 64), g, g**2) for g in steps])
    assert {(each.column, each.cut) for each in grow_from_terms(bins, terms, 4).splits} == {(0, 2), (1, 5)}
