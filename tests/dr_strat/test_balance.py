"""Fixed DR-strat under each balance, against enumeration and a conic solver."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import drstrat
from drstrat.dr_strat.outer.objective import Objective
from drstrat.problems.discrete import DiscreteProblem
from inner_solvers import AmbiguitySet, WorstCase

BUDGET = 40
STRATA = np.repeat([0, 1, 2], 2)
CHANCES = np.array([0.002, 0.006, 0.02, 0.05, 0.3, 0.5])
MODELS = {
    "mild": np.array([0.5, 0.4, 0.06, 0.036, 0.002, 0.002]),
    "middle": np.array([0.1, 0.15, 0.4, 0.3, 0.03, 0.02]),
    "harsh": np.array([0.01, 0.02, 0.03, 0.04, 0.4, 0.5]),
}
MIXTURE = np.mean(list(MODELS.values()), axis=0)
WHOLE = np.array([(a, b, BUDGET - a - b) for a, b in product(range(1, BUDGET), repeat=2) if a + b < BUDGET])


def corners(pmf):
    """A tenth of the mass moves to any one point."""
    return np.vstack([pmf, 0.9 * pmf + 0.1 * np.eye(len(pmf))])


class Corners(AmbiguitySet):
    def worst_case(self, form, rng, *, effort=1, starts=None):
        return WorstCase.among(corners(self.center), form, proved=True)

    def contains(self, pmf, tolerance=1e-7):
        return bool(np.abs(corners(self.center) - pmf).max(axis=1).min() <= tolerance)

    def reachable(self):
        return self.center > 0


class Listed(drstrat.Ambiguity):
    def around(self, nominal, support):
        return Corners(nominal)


def problem(models=MODELS, **changes):
    stated = {"support": np.arange(6.0), "strata": STRATA, "mean": CHANCES, "min_per_stratum": 1}
    return DiscreteProblem(models=models, **stated | changes)


def planned(balance, ambiguity=None, of=None, **settings):
    backend = drstrat.DRStrat(
        ambiguity or Listed(), outer=drstrat.CuttingPlane(), balance=balance, **settings
    )
    return drstrat.allocate(of or problem(), backend, budget=BUDGET)


def cuts(pmfs):
    """Equation 4.3 for one run in each stratum, written out."""
    within = MIXTURE / np.bincount(STRATA, MIXTURE)[STRATA]
    squares, means = (
        (each).reshape(-1, 3, 2).sum(axis=2) for each in (CHANCES * pmfs**2 / within, CHANCES * pmfs)
    )
    return squares - means**2


def worst_cases(runs):
    """(..., models)."""
    return np.stack([((1 / runs) @ cuts(corners(pmf)).T).max(axis=-1) for pmf in MODELS.values()], axis=-1)


def conic_optimum(weights):
    runs = cp.Variable(3)
    rows = np.vstack(
        [weight * cuts(corners(pmf)) for weight, pmf in zip(weights, MODELS.values(), strict=True)]
    )
    largest = cp.max(rows / rows.max() @ cp.inv_pos(runs))
    return rows.max() * cp.Problem(cp.Minimize(largest), [cp.sum(runs) == BUDGET, runs >= 1]).solve()


@pytest.fixture(scope="module")
def right_weights():
    regret = 1 / np.array([conic_optimum(one) for one in np.eye(3)])
    blend = np.maximum(1 / conic_optimum(np.ones(3)), regret / conic_optimum(regret))
    return {"regret": regret / regret.max(), "blend": blend / blend.max()}


@pytest.mark.parametrize("balance", ["regret", "blend"])
def test_the_search_is_for_the_weighted_worst_case_and_every_variance_is_unweighted(balance, right_weights):
    result = planned(balance, certify=True)
    found, search = result.allocation, result.allocation.search
    weights = np.array(list(search.weights.values()))
    assert weights == pytest.approx(right_weights[balance], rel=0.01)
    optimum = conic_optimum(weights)
    assert optimum * 0.998 <= search.lower_bound <= optimum * (1 + 1e-6)
    assert max(weights * worst_cases(found.continuous)) == pytest.approx(optimum, rel=2e-3)
    whole = max(weights * worst_cases(found.runs))
    assert whole == pytest.approx((weights * worst_cases(WHOLE)).max(axis=1).min(), rel=1e-3)
    assert any(f"balance={balance}" in note and f"{whole:.5g}" in note for note in result.notes)
    assert [case.variance for case in found.worst_cases.values()] == pytest.approx(worst_cases(found.runs))
    assert found.variance_continuous == pytest.approx(worst_cases(found.continuous).max())
    assert found.upper_bound == pytest.approx(found.variance)


def test_each_aim_wins_by_its_own_measure_and_a_blend_lies_between(right_weights):
    found = [worst_cases(planned(each).allocation.continuous) for each in ("absolute", "blend", "regret")]
    assert np.all(np.diff(np.max(found, axis=1)) > 0)
    assert np.all(np.diff(np.max(right_weights["regret"] * found, axis=1)) < 0)


def test_an_optimized_reference_has_the_least_regret():
    """With one stratum and a control variate, V = Σ p² σ² / r, and a model alone has (Σ p σ)²."""
    pmfs, deviations = np.array(list(MODELS.values())), np.sqrt(CHANCES * (1 - CHANCES))
    settings = {"reference": "optimized", "defensive": 1e-4, "estimator": "control_variate"}
    found = planned("regret", drstrat.Nominal(), problem(strata=np.zeros(6, int)), **settings).allocation
    alone = (pmfs @ deviations) ** 2
    chances = cp.Variable(6)
    regrets = (pmfs * deviations) ** 2 / alone[:, None] @ cp.inv_pos(chances)
    optimum = cp.Problem(cp.Minimize(cp.max(regrets)), [cp.sum(chances) == 1]).solve()
    assert max(BUDGET * np.array(list(found.nominal_variances.values())) / alone) == pytest.approx(
        optimum, rel=0.01
    )


def test_a_challenge_is_of_the_weighted_worst_case():
    sets, weights, runs = Listed().sets(problem()), np.array([1, 0.5, 0.01]), np.array([10.0, 10, 20])
    value = max(weights * worst_cases(runs))
    for claim, stands in [(1.01 * value, True), (0.5 * value, False)]:
        objective = Objective(problem().form(np.ones(3)), sets, np.random.default_rng(0), weights=weights)
        assert (objective.challenge(runs, claim)[0] is not None) == stands


def test_null_is_absolute_and_one_model_has_nothing_to_balance():
    assert planned(None).allocation.runs.tolist() == planned("absolute").allocation.runs.tolist()
    alone = problem({"mild": MODELS["mild"]})
    results = [planned(each, of=alone) for each in (None, "regret")]
    assert results[0].allocation.runs.tolist() == results[1].allocation.runs.tolist()
    assert not any("balance" in note for each in results for note in each.notes)


@pytest.mark.parametrize("shift", [None, 0.0, 1e4])
def test_a_model_that_loses_to_crude_sampling_is_named_and_regret_mends_that(shift):
    """An event is measured from 0. A mean is measured from its own value, wherever its origin lies."""
    pmf, truth = MODELS["mild"], MODELS["mild"] @ CHANCES
    if shift is None:
        asked, crude = problem(), pmf**2 / MIXTURE @ CHANCES - truth**2
    else:
        asked = problem(mean=CHANCES + shift, variance=CHANCES)
        crude = pmf**2 / MIXTURE @ (CHANCES + (CHANCES - truth) ** 2)
    absolute, regret = (planned(each, drstrat.Nominal(), asked) for each in (None, "regret"))
    loss = absolute.allocation.nominal_variances["mild"] / (crude / BUDGET)
    [note] = [each for each in absolute.notes if "balance=regret" in each]
    assert f"mild ({loss:.3g} times)" in note
    assert "harsh" not in note
    assert regret.allocation.nominal_variances["mild"] < absolute.allocation.nominal_variances["mild"] / 2
    assert not any("crude" in each for each in regret.notes)


@pytest.mark.parametrize("balance", ["regret", "blend"])
@pytest.mark.parametrize("reference", ["mean", "optimized"])
def test_a_model_with_no_variance_takes_no_runs_from_the_others(balance, reference):
    models = {"calm": np.array([0.5, 0.5, 0, 0, 0, 0]), "middle": MODELS["middle"], "harsh": MODELS["harsh"]}
    asked = problem(models, mean=CHANCES * (STRATA > 0))
    found = planned(balance, drstrat.Nominal(), asked, reference=reference).allocation
    assert found.runs[0] == 1
    assert found.nominal_variances["calm"] == 0


def test_a_study_goes_on_under_its_balance(tmp_path):
    backend = drstrat.DRStrat(drstrat.Nominal(), outer=drstrat.CuttingPlane(), balance="regret")
    first, again = (drstrat.run(drstrat.problems.toy(), backend, study_dir=tmp_path) for _ in range(2))
    assert again.allocation.search.weights == first.allocation.search.weights
    assert again.estimates == first.estimates


def test_an_unknown_balance_is_refused():
    with pytest.raises(drstrat.DrstratError, match="absolute, regret"):
        drstrat.DRStrat(balance="fair")
