"""What a plug-in proposes or claims is checked before any run, and its mistakes carry its name."""

from dataclasses import replace

import numpy as np
import pytest

import drstrat
from drstrat.dr_strat.outer.strategies import Proposal, Strategy
from drstrat.dr_strat.stratified import StratifiedBackend
from drstrat.errors import PluginError
from inner_solvers import L2Ball, WorstCase
from tests.problems.cases import random_problem, robust

BALL = drstrat.L2(0.05)
NEVER = drstrat.Formula(lambda inputs, noise: pytest.fail("a run was made"))


def searching(propose):
    strategy = type(
        "Mine", (Strategy,), {"name": "mine", "propose": lambda self, history, rng: propose(history)}
    )
    return drstrat.DRStrat(BALL, outer=strategy())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[26, 26, 26]], "78 runs on a budget of 60"),
        ([[20, 20, 20], [20, 20, 21]], "61 runs on a budget of 60"),
        ([[10, 10, 10]], "only 30 runs"),
        ([[1, 29, 30]], "1 runs in a stratum, below the floor of 2"),
        ([[-10, 40, 30]], "below the floor"),
        ([[np.nan, 20, 20]], "NaN"),
        ([[30, 30]], r"shape \(2,\), for 3 strata"),
        ([20, 20, 20], r"shape \(3,\)"),
        (np.empty((0, 3)), r"shape \(0, 3\)"),
        ("many", "not an array of numbers"),
    ],
)
def test_a_bad_proposal_names_the_search(rows, message):
    with pytest.raises(PluginError, match=f"The search mine .*{message}"):
        drstrat.run(random_problem(0), searching(lambda history: Proposal(rows, "mine")), simulator=NEVER)


@pytest.mark.parametrize(
    ("propose", "message"),
    [(lambda history: None, "not a Proposal"), (lambda history: 1 / 0, "ZeroDivision")],
)
def test_a_broken_search_is_named(propose, message):
    with pytest.raises(PluginError, match=f"The search mine .*{message}"):
        drstrat.allocate(random_problem(0), searching(propose))


def test_a_search_cannot_alter_the_record():
    def meddle(history):
        history.lower_bound = np.inf
        history.cuts *= 100
        return Proposal(history.minimizer[None], "mine")

    found, honest = (
        drstrat.allocate(random_problem(0), one).allocation for one in (searching(meddle), robust(BALL))
    )
    assert (found.variance, found.search.lower_bound) == (honest.variance, honest.search.lower_bound)


def allocating(spoil):
    class Even(StratifiedBackend):
        name = "even"

        def allocate(self, setting):
            return spoil(setting.assess(np.full(3, 20)), setting)

    return Even(BALL)


def claiming(make):
    def spoil(allocation, setting):
        form = setting.objective.form.at(allocation.runs)
        case = make(allocation.worst_cases["a"], form, setting.problem.models["a"])
        return replace(allocation, worst_cases={**allocation.worst_cases, "a": case})

    return spoil


def nearly(case, form, nominal):
    return WorstCase.among((0.99 * case.pmf + 0.01 * nominal)[None], form, proved=True)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda found, setting: found.runs, "a ndarray, not an Allocation"),
        (lambda found, setting: setting.assess(np.full(3, 21)), "63 runs on a budget of 60"),
        (lambda found, setting: setting.assess(np.array([1, 29, 30])), "below the floor of 2"),
        (lambda found, setting: setting.assess(np.array([19.5, 20.5, 20])), "whole numbers"),
        (lambda found, setting: replace(found, runs=np.array([30, 30])), "for 3 strata"),
        (lambda found, setting: replace(found, runs=np.array([2, 2, 56])), "does not attain"),
        (lambda found, setting: replace(found, continuous=np.full(3, 30.0)), "90 runs"),
        (lambda found, setting: replace(found, strata="xyz"), "the strata"),
        (lambda found, setting: replace(found, reference=2 * found.reference), "not a pmf"),
        (lambda found, setting: replace(found, reference=np.eye(12)[0]), "would bias"),
        (lambda found, setting: replace(found, worst_cases={}), "one for each of a, b"),
        (lambda found, setting: replace(found, nominal_variances={"a": 0, "b": 0}), "nominal variance of 0"),
        (lambda found, setting: replace(found, nominal_variances={}), "cannot be read"),
        (claiming(lambda case, form, p: replace(case, variance=case.variance / 2)), "does not attain"),
        (claiming(lambda case, form, p: replace(case, upper_bound=0.0)), "upper bound of 0"),
        (claiming(lambda case, form, p: WorstCase.among(np.eye(12), form)), "contains"),
        (claiming(lambda case, form, p: WorstCase.among(p[None], form)), "a member of its set reaches"),
        (claiming(nearly), "upper bound of .* a member of its set reaches"),
    ],
)
def test_a_false_allocation_names_the_backend(spoil, message):
    with pytest.raises(PluginError, match=f"The backend even .*{message}"):
        drstrat.run(random_problem(0), allocating(spoil), simulator=NEVER)


def test_a_sound_allocation_passes_unchanged():
    found = drstrat.allocate(random_problem(0), allocating(lambda found, setting: found)).allocation
    assert found.variance == drstrat.evaluate(random_problem(0), [20] * 3, BALL).allocation.variance


def test_a_backend_with_no_set_of_its_own_is_held_to_the_one_that_it_names():
    class Bare(drstrat.Backend):
        name = "bare"

        def __init__(self, radius):
            self.radius = radius

        def plan(self, *arguments):
            plan = drstrat.Neyman(BALL).plan(*arguments)
            return replace(plan, allocation=replace(plan.allocation, sizes=[{"radius": self.radius}] * 2))

    assert drstrat.allocate(random_problem(0), Bare(0.05)).allocation.runs.sum() == 60
    with pytest.raises(PluginError, match=r"bare .*contains"):
        drstrat.run(random_problem(0), Bare(0.01), simulator=NEVER)


class StrayMaximum(L2Ball):
    def worst_case(self, form, rng, **options):
        case = super().worst_case(form, rng, **options)
        return replace(case, maxima=np.vstack([case.pmf, np.full(12, 1 / 12) * 0.5 + self.center * 0.5]))


class FalseProof(L2Ball):
    def worst_case(self, form, rng, **options):
        pmf = self.farthest(-form.gradient(self.center[None]))
        return WorstCase.among(pmf, form, proved=True)


class Unreachable(L2Ball):
    def reachable(self):
        return np.arange(12) > 0


class Hollow(L2Ball):
    def contains(self, pmf, tolerance=1e-7):
        return not np.array_equal(pmf, self.center)


class Meddling(L2Ball):
    def worst_case(self, form, rng, **options):
        form.square_weights *= 2
        return super().worst_case(form, rng, **options)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (StrayMaximum, "maxima"),
        (FalseProof, "upper bound .* a member reaches"),
        (Unreachable, "reachable"),
        (Hollow, "contain its center"),
        (Meddling, "does not attain"),
    ],
)
def test_a_false_set_is_named_even_if_it_builds_its_sets_itself(kind, message):
    class Mine(drstrat.L2):
        name = "mine"

        def sets(self, problem):
            return [kind(pmf, 0.01) for pmf in problem.nominal]

    with pytest.raises(PluginError, match=f"ambiguity=mine: .*{message}"):
        drstrat.run(random_problem(0), robust(Mine()), simulator=NEVER)


@pytest.mark.parametrize(
    ("make", "key"),
    [
        *(
            (drstrat.DRStrat, key)
            for key in ("effort", "max_evaluations", "certify_seconds", "min_per_stratum")
        ),
        *((drstrat.BayesianSearch, key) for key in ("initial_points", "patience", "batch_size")),
        (drstrat.Wasserstein, "order"),
        *(
            (lambda **count: drstrat.BayesianSearch(acquisition=drstrat.Acquisition("any", **count)), key)
            for key in ("num_fantasies", "num_mv_samples")
        ),
    ],
)
def test_a_huge_number_is_refused_with_its_limit(make, key):
    with pytest.raises(drstrat.DrstratError, match=rf"{key} must be a .*number from \d+ to [\d,]+, not"):
        make(**{key: 10**8})
