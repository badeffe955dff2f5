"""The optimized reference and the control variate."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

import drstrat
from drstrat.dr_strat.estimator import StratifiedEstimator, as_allocated

TOY = drstrat.problems.toy()


def robust(ambiguity, **settings):
    return drstrat.DRStrat(ambiguity, outer=drstrat.CuttingPlane(), reference="optimized", **settings)


@pytest.mark.parametrize(
    ("ambiguity", "optimum", "gains"),
    [
        (drstrat.L2(), 1.120527e-3, (3.26, 4.54)),
        (drstrat.Wasserstein(), 8.731464e-3, (4.31, 7.58)),
        (drstrat.Moment(), 1.994977e-2, (3.89, 5.98)),
    ],
    ids=["l2", "wasserstein", "moment"],
)
def test_the_gains_match_a_separate_prototype(ambiguity, optimum, gains):
    for estimator, gain in zip(("weighted", "control_variate"), gains, strict=True):
        allocation = drstrat.allocate(TOY, robust(ambiguity, estimator=estimator)).allocation
        assert optimum / allocation.variance_continuous == pytest.approx(gain, rel=0.01)
        assert allocation.reference.sum() == pytest.approx(1)
        assert np.all(allocation.reference >= 0.05 * TOY.reference * (1 - 1e-9))


def small(seed, **more):
    rng = np.random.default_rng(seed)
    mean = rng.normal(size=6)
    models = {name: rng.dirichlet(np.full(6, 2.0)) for name in "abc"}
    settings = {"mean": mean, "second_moment": mean**2 + rng.random(6), "models": models, **more}
    return drstrat.DiscreteProblem(support=np.arange(6), strata=np.arange(6) // 3, budget=40, **settings)


@pytest.mark.parametrize("seed", range(3))
def test_the_joint_optimum_matches_slsqp(seed):
    problem = small(seed)

    def variances(z):
        share = softmax(z[:6])
        return problem.form(40 * share.reshape(2, 3).sum(axis=1), share).value(problem.nominal)

    other = minimize(
        lambda z: z[6],
        np.append(np.zeros(6), 1),
        constraints={"type": "ineq", "fun": lambda z: z[6] - variances(z)},
        options={"ftol": 1e-12},
    )
    found = drstrat.allocate(problem, robust(drstrat.Nominal(), defensive=1e-4)).allocation
    assert other.fun * (1 - 1e-5) <= found.variance_continuous <= other.fun * 1.006


def test_a_point_thought_safe_keeps_its_defensive_share():
    problem = small(0, mean=[0, 0.1, 0.3, 0, 0, 0], second_moment=None)
    reference = drstrat.allocate(problem, robust(drstrat.L2(0.05), defensive=0.2)).allocation.reference
    assert reference[0] == pytest.approx(0.2 * problem.reference[0])
    assert reference[3:] == pytest.approx(problem.reference[3:])


@pytest.mark.parametrize("backend", [drstrat.StrM, drstrat.Proportional, drstrat.Crude])
def test_the_baselines_gain_too(backend):
    before, after = (
        drstrat.allocate(TOY, backend(drstrat.Nominal(), reference=reference)).allocation.variance
        for reference in ("mean", "optimized")
    )
    assert after < 0.95 * before


@pytest.mark.parametrize("told", [[0.2, 0.7, 0.1, 0.5], [0.9, 0.0, 1.0, 0.05]], ids=["right", "wrong"])
def test_the_control_variate_is_unbiased_by_enumeration(told):
    chance, reference, pmf = np.array([[0.2, 0.7, 0.1, 0.5], [0.1, 0.3, 0.4, 0.2], [0.4, 0.1, 0.2, 0.3]])
    believed, truth = (
        drstrat.DiscreteProblem(support=range(4), strata=[0, 0, 1, 1], mean=mean, models={"p": pmf})
        for mean in (told, chance)
    )
    believed = as_allocated(believed, believed.stratum_names, "control_variate")
    truth.control = believed.control
    estimator = StratifiedEstimator(believed, np.array([2, 1]), reference)
    within, moments = reference / np.array([0.4, 0.4, 0.6, 0.6]), np.zeros(2)
    for *points, a, b, c in itertools.product((0, 1), (0, 1), (2, 3), (0, 1), (0, 1), (0, 1)):
        g = np.array([a, b, c], dtype=float)
        likelihood = np.prod(within[points] * np.where(g, chance[points], 1 - chance[points]))
        error = estimator.outcome(np.array(points), g).estimates[0].value - pmf @ chance
        moments += likelihood * error ** np.array([1, 2])
    assert moments == pytest.approx([0, truth.form([2, 1], reference).value(pmf)], abs=1e-12)


def test_a_saved_study_keeps_its_control_variate_but_not_for_a_new_threshold(tmp_path):
    from drstrat.results.files.results import write_result

    result = drstrat.run(TOY, robust(drstrat.Parametric(), estimator="control_variate"))
    write_result(result, tmp_path)
    assert drstrat.estimate(tmp_path).estimates[0].value == pytest.approx(
        result.estimates[0].value, rel=1e-12
    )
    weights = StratifiedEstimator(TOY, result.allocation.runs, result.allocation.reference).weights(
        TOY.points_at(result.runs.inputs)
    )
    again = drstrat.estimate(tmp_path, output=drstrat.Output(above=3))
    assert again.estimates[0].value == pytest.approx(weights[0] @ (result.outputs > 3))


def test_evaluate_optimizes_the_reference_for_the_given_allocation(command):
    arguments = ("task=evaluate", "allocation=[14,14,14,14,14,15,15]", "ambiguity=parametric", "report=false")
    result = command(*arguments, "reference=optimized", "estimator=control_variate").result
    assert result["estimator"] == "control_variate"
    assert result["worst_case_variance"] < 0.7 * 2.461391e-3
    assert "mean, optimized" in command("reference=best").error
