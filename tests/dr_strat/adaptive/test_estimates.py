"""Adaptive estimates against closed forms, tables and their exact variance."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import drstrat
from drstrat.dr_strat.adaptive.densities import FeasibilityDensity
from drstrat.dr_strat.adaptive.drawing import observed_by
from drstrat.dr_strat.adaptive.schedule import batch_sizes
from experiments.adaptive.exact import Watched
from tests.dr_strat.adaptive.cases import (
    QUICK,
    THRESHOLD,
    Plane,
    cell_truths,
    errors_in_standard_errors,
    figures,
    load,
    quick,
    site,
    table_site,
)

SETS = ["L2", "Wasserstein", "TotalVariation", "Chi2", "KL"]


class Spiteful(drstrat.Density):
    """It runs where nothing is in doubt, and returns rubbish for the rest."""

    def score(self, posterior):
        return np.where(posterior.deviation < np.median(posterior.deviation), 1.0, np.nan)


def rows_moments(problem):
    replay = problem.simulator.serving(problem)

    def moments(inputs):
        outputs = replay(drstrat.Runs(inputs, np.zeros(len(inputs), dtype=np.int64)))
        return problem.output(outputs), np.zeros(len(inputs))

    return moments


def one_model(problem):
    """Its min-max is quick."""
    problem.models = {"calm": problem.models["calm"]}
    return problem


@pytest.mark.parametrize(
    ("above", "options"),
    [(4.0, {}), (None, {"deterministic": False}), (4.0, {"forecaster": Plane(-1), "density": Spiteful()})],
    ids=["an event", "a mean with repeats", "everything wrong"],
)
def test_it_is_unbiased_and_has_the_variance_that_its_designs_imply(above, options):
    problem, cells = table_site(300, above)
    pmf = one_model(problem).nominal[0]
    replay, moments = problem.simulator.serving(problem), rows_moments(problem)
    values, variances = [], []
    for seed in range(120):
        backend = Watched(moments, drstrat.Nominal(), **QUICK | {"defensive": 0.3} | options)
        values.append(backend.run(problem, budget=90, seed=seed, simulator=replay).estimates[0].value)
        variances.append(pmf @ backend.covariance() @ pmf)
    assert abs(np.mean(values) - pmf @ cells) < 3 * np.sqrt(np.mean(variances) / 120)
    assert np.var(values) == pytest.approx(np.mean(variances), rel=0.45)


@pytest.mark.parametrize("deterministic", [False, True])
def test_a_wrong_forecast_loses_no_more_than_the_defensive_bound(deterministic):
    """docs/methods/adaptive.md#the-defensive-share: each input is drawn at least δ times as often as under u."""
    problem, _ = table_site(600)
    pmf = one_model(problem).nominal[0]
    wrong = {"forecaster": Plane(-1), "density": Spiteful(), "deterministic": deterministic}
    backend = Watched(rows_moments(problem), drstrat.Nominal(), **QUICK | wrong)
    backend.run(problem, budget=120)
    weights, sizes = backend.weights(), np.array(batch_sizes(120, 2, 3)[1:])
    plain = 0.9 * pmf + 0.1 / len(pmf)
    bound = (
        (1 + deterministic) / backend.backend.defensive * np.sum(pmf**2 / plain) * (weights**2 @ (1 / sizes))
    )
    right = Watched(rows_moments(problem), drstrat.Nominal(), **QUICK)
    right.run(problem, budget=120)
    assert 10 * pmf @ right.covariance() @ pmf < pmf @ backend.covariance() @ pmf < bound


@pytest.mark.parametrize("above", [THRESHOLD, None])
def test_the_gaussian_process_beats_crude_sampling(above):
    problem = site(above)
    result = drstrat.run(problem, budget=200)
    truths = problem.nominal @ cell_truths(above)
    assert result.backend == "dr_adaptive" and result.replicates[0].cost == len(result.runs) == 200
    assert errors_in_standard_errors(result, truths).max() < 3
    crude = truths * (1 - truths) if above else np.ones(2)
    assert np.all(figures(result)[:, 1] ** 2 < crude / 200 / 2)


@pytest.mark.parametrize(
    "quantities", [{"rare": {"above": 9}}, {"rare": {"above": 9}, "mean": {}, "top": {"quantile": 0.999}}]
)
@pytest.mark.parametrize("has_sites", [False, True])
def test_no_input_is_drawn_less_than_the_defensive_share_allows(has_sites, quantities):
    """On a focused pool too, where the rare event takes all the runs that it can."""
    rates = []

    def note_rate(design):
        pool, expected = design.pool, design.slices.expected
        plain = pool.shares / np.bincount(pool.cells, pool.shares)[pool.cells] * least_share[pool.cells]
        rates.append(np.min(expected / (expected.sum() * plain)))

    if has_sites:
        problem = one_model(site(None, quantities=quantities))
        least_share = 0.9 * problem.nominal[0] + 0.1 / 6
    else:
        problem = drstrat.ContinuousProblem(
            inputs={"a": stats.norm(3), "b": stats.norm()}, quantities=quantities
        )
        least_share = np.ones(1)
    with observed_by(note_rate):
        drstrat.run(
            problem,
            drstrat.AdaptiveDRStrat(drstrat.Nominal(), batches=3),
            budget=120,
            simulator=drstrat.Formula(load),
        )
    assert 0.15 / 2 <= min(rates) < 0.5  # half of δ, since no point of a pool is drawn twice


def test_a_smooth_mean_beats_sobol_points():
    inputs = {name: stats.uniform(1, 1) for name in "abcdef"}
    problem = drstrat.ContinuousProblem(inputs=inputs, simulator=drstrat.Formula(lambda x, u: x.prod(axis=1)))
    (ours,), (sobol,) = (drstrat.run(problem, each, budget=128).estimates for each in (None, drstrat.Sobol()))
    assert abs(ours.value - 1.5**6) < 3 * ours.standard_error < sobol.standard_error


def test_the_intervals_cover():
    problem = one_model(site())
    result = drstrat.run(problem, quick(), budget=120, replications=100)
    low, high = np.array([each.estimates[0].interval for each in result.replicates]).T
    truth = problem.nominal[0] @ cell_truths()
    assert np.mean((low <= truth) & (truth <= high)) >= 0.92
    assert np.median(high - low) < 8 * np.std([each.estimates[0].value for each in result.replicates])


@pytest.mark.parametrize("name", [*SETS, "Moment", "Parametric"])
def test_every_set_gives_a_worst_case_and_a_range_that_hold_its_members(name):
    problem = drstrat.problems.toy()
    ambiguity = getattr(drstrat, name)()
    result = drstrat.run(problem, quick(ambiguity, batches=2), budget=60)
    for estimate, members in zip(result.estimates, ambiguity.sets(problem), strict=True):
        worst = result.allocation.worst_cases[estimate.name]
        assert members.contains(worst.pmf, 1e-6) and worst.upper_bound is None
        assert worst.variance >= result.allocation.nominal_variances[estimate.name]
        low, high = result.allocation.ranges[estimate.name]
        at_worst = drstrat.estimate(result, models={"worst": worst.pmf}).estimates[0].value
        assert low - 1e-6 <= np.clip(at_worst, 0, 1) <= high + 1e-6 and low <= estimate.value < high


def test_the_range_over_a_small_ball_is_its_closed_form():
    problem = site(None)
    result = drstrat.run(problem, quick(drstrat.L2(0.001)), budget=60)
    cells = {str(c): pmf for c, pmf in enumerate(np.eye(6))}
    means = figures(drstrat.estimate(result, models=cells))[:, 0]
    reach = 0.001 * np.linalg.norm(means - means.mean())
    assert result.allocation.ranges["calm"] == pytest.approx(
        result.estimates[0].value + np.array([-reach, reach])
    )


def test_the_min_max_lowers_the_true_worst_case():
    from experiments.adaptive.cases import built_in
    from experiments.adaptive.studies import worst_variance

    case = built_in(drstrat.problems.toy, None)
    worst = {}
    for robust in (True, False):
        backend = Watched(case.moments, case.ambiguity, robust=robust, learn_from="nothing", batches=2)
        backend.run(case.problem)
        worst[robust] = worst_variance(case, backend.covariance())
    assert worst[True] < 0.8 * worst[False]


@pytest.mark.parametrize(
    "outer", [drstrat.BayesianSearch, drstrat.RandomSearch, partial(drstrat.BayesianSearch, use_cuts=False)]
)
def test_every_outer_search_serves(outer):
    backend = quick(drstrat.L2(), outer=outer(), max_evaluations=4, batches=2)
    result = drstrat.run(site(), backend, budget=100)
    assert errors_in_standard_errors(result, site().nominal @ cell_truths()).max() < 3.5


def test_continuous_inputs():
    problem = drstrat.ContinuousProblem(
        inputs={"a": stats.norm(), "b": stats.norm()}, simulator=drstrat.Formula(load), output={"above": 2.5}
    )
    result = drstrat.run(problem, drstrat.AdaptiveDRStrat(batches=3), budget=150)
    truth = ndtr(-2.5 / np.sqrt(2.09))
    assert errors_in_standard_errors(result, truth).max() < 3
    assert result.estimates[0].standard_error ** 2 < truth / 150 / 2


def test_a_deterministic_table_is_never_run_twice_and_a_whole_one_is_exact():
    problem, cells = table_site(80)
    result = drstrat.run(problem, quick(batches=6), budget=100)
    assert len(np.unique(result.runs.inputs, axis=0)) == len(result.runs) == 80
    assert figures(result)[:, 0] == pytest.approx(problem.nominal @ cells, abs=1e-12)
    assert not figures(result)[:, 1].any()


@pytest.mark.parametrize("above", [THRESHOLD, None])
def test_the_estimate_moves_with_the_outputs_origin_and_unit(above):
    def moved(shift, scale):
        def formula(x, noise):
            return shift + scale * np.round(load(x, noise) * 2**20) / 2**20

        problem = site(above and shift + scale * above, formula)
        found = figures(drstrat.run(problem, drstrat.AdaptiveDRStrat(batches=3), budget=60))
        return found if above else (found - shift * np.array([1, 0, 1, 1])) / scale

    plain = moved(0, 1)
    for shift, scale in [(1e8, 1), (0, 1e-12), (0, 1e12)]:
        assert moved(shift, scale) == pytest.approx(plain, abs=1e-5), (shift, scale)


def test_runs_that_all_agree_never_claim_certainty():
    event = drstrat.run(site(formula=lambda x, noise: 0 * noise), quick(), budget=90)
    assert event.estimates[0].value == 0 and 0.03 < event.estimates[0].interval[1] < 0.2
    assert any("no run saw the event" in note for note in event.notes)
    mean = drstrat.run(site(None, lambda x, noise: 3 + 0 * noise), quick(), budget=90).estimates[0]
    assert mean.value == pytest.approx(3) and mean.interval == (-np.inf, np.inf)


def test_failed_runs_are_bounded():
    def flaky(x, noise):
        return np.where(x[:, 1] > 1.5, np.nan, load(x, noise))

    result = drstrat.run(site(formula=flaky), quick(), budget=150)
    for estimate, truth in zip(result.estimates, site().nominal @ cell_truths(), strict=True):
        assert estimate.bounds[0] < estimate.bounds[1] and estimate.interval[0] < truth < estimate.interval[1]
    assert any("runs failed" in note and "shear" in note for note in result.notes)


def test_a_forecaster_that_breaks_midway_loses_no_run():
    class Brittle(Plane):
        def learn(self, scores, *others):
            if len(scores) > 40:
                raise RuntimeError("singular")
            return super().learn(scores, *others)

    result = drstrat.run(site(), quick(forecaster=Brittle()), budget=150)
    assert len(result.runs) == 150 and any("Brittle" in note and "singular" in note for note in result.notes)


class Short(drstrat.Density):
    def score(self, posterior):
        return posterior.deviation[:3]


@pytest.mark.parametrize(
    ("above", "options", "budget", "words"),
    [
        (THRESHOLD, {"density": Short()}, 60, "Short failed on a made-up study.*shape"),
        (THRESHOLD, {"density": len}, 60, "must be a drstrat.Density"),
        (None, {"density": FeasibilityDensity()}, 60, "needs a threshold"),
        (THRESHOLD, {}, 5, "takes from 12"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(above, options, budget, words):
    with pytest.raises(drstrat.DrstratError, match=words):
        drstrat.run(site(above, lambda x, noise: 1 / 0), quick(**options), budget=budget)


def test_expected_feasibility_is_its_integral():
    margins = np.array([-3.0, 0.0, 1.2])
    posterior = drstrat.Posterior(mean=ndtr(margins), deviation=np.ones(3), margin=margins)
    exact = [stats.norm(m).expect(lambda z: 2 - abs(z), lb=-2, ub=2) for m in margins]
    assert FeasibilityDensity().score(posterior) == pytest.approx(exact, rel=1e-5)


def test_batches_spend_the_budget():
    rng = np.random.default_rng(0)
    for budget in [*range(12, 80), *rng.integers(80, 200_000, 100)]:
        sizes = batch_sizes(int(budget), int(rng.integers(1, 30)), rng.choice([None, 2, 7, 200]))
        assert sum(sizes) == budget and min(sizes) >= 3 and len(sizes) >= 2
