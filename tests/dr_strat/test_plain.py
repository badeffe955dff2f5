"""Crude and Sobol sampling of several models, sets, quantiles and several quantities, against closed forms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import drstrat
from drstrat.errors import DrstratError
from drstrat.estimation.replicates import Replicates
from tests.dr_strat.adaptive.test_models import INPUTS, MODELS, SUM, law_of_y, problem

BOTH = pytest.mark.parametrize("kind", [drstrat.Crude, drstrat.Sobol])
QUANTITIES = {"p": {"above": 2}, "q": {"quantile": 0.9}, "mean": {}}
RECORD = pd.DataFrame(np.random.default_rng(0).normal(1, 0.5, (300, 2)), columns=["a", "b"])
NOISELESS = drstrat.Formula(lambda x, noise: x.sum(axis=1))


def binned(**changes):
    models = {name: {"family": "norm", "loc": at, "radius": 0.02} for name, at in (("low", 3), ("high", 5))}
    stated = drstrat.problems.study({"name": "a", "low": 0, "high": 8, "step": 1}, models, **changes)
    stated.simulator = NOISELESS
    return stated


def with_rows():
    rows = pd.DataFrame({"a": np.linspace(-5, 6, 200)})
    models = {name: {"parameters": {"shift": shift}} for name, shift in (("mild", 0), ("harsh", 1))}
    return problem(
        inputs={"a": INPUTS["a"]}, models=models, rows={"path": rows, "density": 1}, simulator=NOISELESS
    )


def binned_rows():
    table = pd.DataFrame({"a": np.repeat(np.arange(8) + 0.5, 3), "b": np.tile([0.0, 1, 5], 8)})
    return binned(other_inputs={"path": table, "input": "a", "columns": ["b"]}, quantities={"mean": {}})


CENTERS = binned().nominal @ binned().support[:, 0]
MEANS = {
    "laws": (problem, [0, 1.5]),
    "laws and a record": (
        lambda: problem(models={"mild": MODELS["mild"], "mast": {"path": RECORD}}),
        [0, RECORD.sum(axis=1).mean()],
    ),
    "a record": (lambda: problem(models={"mast": {"path": RECORD}}), [RECORD.sum(axis=1).mean()]),
    "rows": (with_rows, [0, 1]),
    "bins": (binned, CENTERS),
    "bins and laws": (
        lambda: binned(other_inputs={"b": {"family": "expon"}}, quantities={"mean": {}}),
        CENTERS + 1,
    ),
    "bins and rows": (binned_rows, CENTERS + 2),
}


def figures(result):
    return np.array([(each.value, each.standard_error) for each in result.estimates])


@BOTH
@pytest.mark.parametrize("case", MEANS)
def test_each_model_has_its_mean_and_its_worst_case(kind, case):
    build, truths = MEANS[case]
    result = drstrat.run(build(), kind(), budget=2048)
    values, errors = figures(result).T
    assert np.all(np.abs(values - truths) < 4 * errors) and errors.max() < 0.08
    worst = np.array([each.variance for each in result.allocation.worst_cases.values()])
    assert np.all(worst >= errors**2 * (1 - 1e-9))


@BOTH
def test_every_kind_of_quantity_has_the_name_that_the_adaptive_backend_gives_it(kind):
    found = {
        each.name: each for each in drstrat.run(problem(quantities=QUANTITIES), kind(), budget=1024).estimates
    }
    assert len(found) == 8
    for name, law in (("mild", law_of_y(0, 1)), ("harsh", law_of_y(1, 1))):
        cvar = law.mean() + law.std() * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
        truths = {"p": law.sf(2), "q:quantile": law.ppf(0.9), "q:cvar": cvar, "mean": law.mean()}
        for key, truth in truths.items():
            estimate = found[f"{key}:{name}"]
            assert abs(estimate.value - truth) < 4 * estimate.standard_error < 1.2


def test_the_center_adds_no_bias():
    """Every outcome of three draws is enumerated."""
    drawn, wanted, g = np.array([0.5, 0.3, 0.2]), np.array([0.1, 0.2, 0.7]), np.array([100.0, 103, 111])
    replicates = Replicates(np.arange(3), np.zeros(3, dtype=int), np.full(3, 1 / 3))
    total = 0.0
    for draws in map(list, product(range(3), repeat=3)):
        weights = (wanted / drawn)[draws] / 3
        (center,) = replicates.centers(g[draws], weights, 1)
        total += drawn[draws].prod() * (center.offsets[0, 0] + weights @ (g[draws] - center.means))
    assert total == pytest.approx(wanted @ g, rel=1e-12)


@BOTH
@pytest.mark.parametrize("build", [problem, binned])
def test_a_mean_moves_with_the_origin_and_the_unit(kind, build):
    plain, moved = (
        drstrat.run(build(), kind(), budget=64, simulator=drstrat.Formula(function))
        for function in (lambda x, u: x[:, 0] + u, lambda x, u: 1e200 * (x[:, 0] + u + 1e4))
    )
    assert figures(moved) / 1e200 - [1e4, 0] == pytest.approx(figures(plain), abs=1e-8)


def test_sobols_error_is_its_real_scatter_and_far_below_that_of_crude():
    stated = binned(other_inputs={"b": {"family": "uniform"}}, quantities={"mean": {}})
    sobol = drstrat.run(stated, drstrat.Sobol(ambiguity=drstrat.Nominal()), budget=512, replications=40)
    values, errors = np.array([figures(each) for each in sobol.replicates]).T
    assert values.std(axis=1) == pytest.approx(np.sqrt(np.mean(errors**2, axis=1)), rel=0.3)
    assert np.all(3 * errors.mean(axis=1) < figures(drstrat.run(stated, drstrat.Crude(), budget=512))[:, 1])


def test_the_worst_case_of_crude_is_the_one_that_known_moments_give():
    stated, ball = binned(output={"above": 4}, quantities=None), drstrat.L2(0.1)
    chances = (stated.support[:, 0] > 4).astype(float)
    known = drstrat.DiscreteProblem(
        support=stated.support, strata=stated.strata, mean=chances, models=stated.models
    )
    exact = drstrat.allocate(known, drstrat.Crude(ball), budget=20_000).allocation
    assert drstrat.run(stated, drstrat.Crude(ball), budget=20_000).allocation.variance == pytest.approx(
        exact.variance, rel=0.15
    )


@BOTH
def test_a_set_around_one_law_changes_neither_the_runs_nor_the_mean(kind):
    stated = drstrat.problems.tree_example1(threshold=None)
    trusted, doubted = (
        drstrat.run(stated, kind(ambiguity=each), budget=128) for each in (None, drstrat.Chi2(0.1))
    )
    assert np.array_equal(trusted.outputs, doubted.outputs)
    assert figures(doubted) == pytest.approx(figures(trusted))
    low, high = doubted.allocation.ranges["mean"]
    assert low < doubted.estimates[0].value < high


@BOTH
@pytest.mark.parametrize("case", ["laws", "laws and a record", "rows", "bins", "bins and laws"])
def test_runs_made_elsewhere_need_one_step(kind, case, tmp_path):
    stated = MEANS[case][0]()
    whole = drstrat.run(stated, kind(), budget=64)
    planned = drstrat.allocate(stated, kind(), budget=64)
    drstrat.save(planned, tmp_path / "plan")
    for study in (planned, tmp_path / "plan"):
        found = drstrat.estimate(study, whole.outputs, problem=stated)
        assert figures(found) == pytest.approx(figures(whole))
        assert found.allocation.variance == pytest.approx(whole.allocation.variance, rel=0.02)


def test_the_command_allocates_and_then_estimates(command):
    planned = command(
        "problem=volatility", "backend=sobol", "budget=32", "task=allocate", "report=false"
    ).folder
    design = pd.read_csv(planned / "design.csv")
    design.assign(output=design.volatility).to_csv(planned / "design.csv", index=False)
    found = command("task=estimate", f"runs={planned}", "report=false", folder="after").result
    assert [each["value"] for each in found["estimates"]] == pytest.approx([0.155, 0.258, 0.412], abs=0.08)
    assert found["cost"] == 32 and found["worst_case_variance"] > 0


def test_a_study_that_ignored_its_set_goes_on_and_is_judged_by_it(monkeypatch):
    """An earlier release stored only the runs of such a study."""
    stated, backend = drstrat.problems.tree_example1(), drstrat.Crude(drstrat.Chi2(0.1))
    with monkeypatch.context() as patch:
        patch.setattr("drstrat.dr_strat.classical.is_one_mean_of_one_law", lambda *_: True)
        before = drstrat.run(stated, backend, budget=300, study_dir="study")
    after = drstrat.run(stated, backend, budget=300, study_dir="study")
    assert before.allocation is None and after.allocation.ambiguity == "chi2"
    assert after.estimates[0].value == pytest.approx(before.estimates[0].value)


def test_without_the_laws_the_estimates_come_and_the_worst_case_is_said_to_be_missing(tmp_path):
    whole = drstrat.run(problem(), drstrat.Crude(), budget=64)
    drstrat.save(drstrat.allocate(problem(), drstrat.Crude(), budget=64), tmp_path)
    found = drstrat.estimate(tmp_path, whole.outputs)
    assert figures(found) == pytest.approx(figures(whole))
    assert any("need the input laws" in note for note in found.notes)


@BOTH
def test_the_runs_answer_a_new_site_and_a_new_quantity(kind):
    result = drstrat.run(problem(), kind(), budget=1024)
    site = {"new": {"parameters": {"shift": 0.6, "spread": 1}}}
    for output, truth in ((None, 0.9), (drstrat.Output(above=2), law_of_y(0.6, 1).sf(2))):
        ((value, error),) = figures(drstrat.estimate(result, models=site, output=output))
        assert abs(value - truth) < 4 * error < 0.3
    result = drstrat.run(binned(), kind(), budget=1024)
    ((value, error),) = figures(drstrat.estimate(result, models={"two": [0, 0, 0, 1, 1, 0, 0, 0]}))
    assert abs(value - 4) < 4 * error < 0.2


@BOTH
def test_a_top_up_adds_its_runs(kind, tmp_path):
    first, second = (drstrat.run(problem(), kind(), budget=each, study_dir=tmp_path) for each in (64, 512))
    assert np.array_equal(second.outputs[:64], first.outputs) and len(second.runs) == 512
    assert np.all(figures(second)[:, 1] < figures(first)[:, 1])
    assert figures(drstrat.estimate(tmp_path)) == pytest.approx(figures(second))


@BOTH
def test_failed_runs_are_bounded(kind):
    failing = drstrat.Formula(lambda x, noise: np.where(noise < 0.1, np.nan, x.sum(axis=1)))
    found = drstrat.run(problem(quantities=QUANTITIES, simulator=failing), kind(), budget=512).estimates[0]
    assert found.bounds[1] - found.bounds[0] == pytest.approx(0.1, abs=0.05)
    assert np.ptp(found.interval_if_random) < np.ptp(found.interval)


class Stopping(drstrat.Simulator):
    external = True

    def __call__(self, runs):
        return NOISELESS(runs)

    def each(self, runs):
        for count, finished in enumerate(super().each(runs)):
            if count == 256:
                raise KeyboardInterrupt
            yield finished


@pytest.mark.parametrize("case", ["laws", "laws and a record", "bins"])
def test_a_stopped_batch_is_read_as_a_smaller_one(case, tmp_path):
    build, truths = MEANS[case]
    with pytest.raises(KeyboardInterrupt):
        drstrat.run(build(), drstrat.Crude(), budget=1024, simulator=Stopping(), study_dir=tmp_path)
    found = drstrat.estimate(tmp_path)
    values, errors = figures(found).T
    assert len(found.runs) == 256 and np.all(np.abs(values - truths) < 4 * errors)
    smaller = drstrat.run(build(), drstrat.Crude(), budget=256, simulator=NOISELESS)
    assert errors == pytest.approx(figures(smaller)[:, 1], rel=0.4)


def test_one_run_is_refused():
    with pytest.raises(DrstratError, match="budget of 2 or more"):
        drstrat.run(problem(simulator=SUM), drstrat.Crude(), budget=1)
