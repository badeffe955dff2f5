"""Several outputs from one run, several quantities from one study, and equivalent loads."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gamma

import drstrat
from drstrat import DrstratError, Output
from drstrat.dr_strat.adaptive.design import serve_all

INPUTS = {"a": stats.norm(), "b": stats.norm()}
QUANTITIES = {
    "blade": {"of": "flap", "above": 2},
    "tower": {"of": "base", "below": -2500},
    "fatigue": {"of": "cycles", "wohler": 4},
}
TRUTHS = {"blade": stats.norm.sf(2), "tower": stats.norm.sf(2.5), "fatigue": np.exp(4 * 0.2**2 / 2)}


def loads(a, b):
    return {"flap": a, "base": 1000 * b, "cycles": np.exp(0.2 * a), "spare": a + b + 5}


def joint(budget=120, **settings):
    problem = drstrat.ContinuousProblem(inputs=INPUTS, quantities=QUANTITIES)
    simulator = drstrat.PythonSimulator(loads, vectorized=True)
    return drstrat.run(
        problem, drstrat.AdaptiveDRStrat(batches=2), budget=budget, simulator=simulator, **settings
    )


def test_one_study_answers_each_quantity_and_one_more(tmp_path):
    result = joint(study_dir=tmp_path / "s")
    assert [each.name for each in result.estimates] == list(TRUTHS)
    for found, truth in zip(result.estimates, TRUTHS.values(), strict=True):
        assert abs(found.value - truth) < 3.5 * found.standard_error < 0.5 * truth
    drstrat.save(result, tmp_path / "saved")
    for study in (result, tmp_path / "s", tmp_path / "saved"):
        assert drstrat.estimate(study).estimates == result.estimates
        (spare,) = drstrat.estimate(study, output=Output(of="spare")).estimates
        assert spare.interval[0] < 5 < spare.interval[1] < spare.interval[0] + 3
    exported = pd.read_csv(drstrat.export(tmp_path / "s"))
    assert exported.output_spare.to_numpy() == pytest.approx(exported.a + exported.b + 5)
    assert joint(study_dir=tmp_path / "s").estimates == result.estimates
    assert len(joint(150, study_dir=tmp_path / "s").named_outputs["spare"]) == 150


def test_runs_that_are_made_elsewhere_give_the_same():
    problem, backend = (
        drstrat.ContinuousProblem(inputs=INPUTS, quantities=QUANTITIES),
        drstrat.AdaptiveDRStrat(batches=2),
    )
    result = drstrat.allocate(problem, backend, budget=60, study_dir="s")
    while result.awaits_outputs:
        design = pd.read_csv("s/design.csv", float_precision="round_trip")
        design.assign(**loads(design.a, design.b)).to_csv("back.csv", index=False)
        result = drstrat.allocate(problem, backend, budget=60, study_dir="s", outputs="back.csv")
    assert result.estimates == joint(60).estimates


def test_the_min_max_gives_two_like_quantities_no_more_than_one():
    served = serve_all(np.array([[1.0, 0, 0], [1, 0, 0], [0, 0, 1]]), 0.01)
    assert served == pytest.approx([0.5, 0, 0.5], abs=0.01)


def test_a_run_without_a_needed_output_fails_and_keeps_the_rest():
    simulator = drstrat.PythonSimulator(
        lambda a: {"flap": a if a < 1 else None, "spare": 1.0, "message": "fine"}
    )
    problem = drstrat.ContinuousProblem(inputs={"a": stats.norm()}, output={"of": "flap"})
    result = drstrat.run(problem, drstrat.Crude(), budget=40, simulator=simulator)
    assert (
        np.array_equal(np.isnan(result.outputs), result.runs.inputs[:, 0] >= 1)
        and np.isnan(result.outputs).any()
    )
    assert result.named_outputs["spare"].tolist() == [1] * 40


@pytest.mark.parametrize("line", ["f'flap={a} twice={2 * a}'", "json.dumps(dict(flap=a, twice=2 * a))"])
def test_a_command_prints_several(line, tmp_path):
    (script := tmp_path / "sim.py").write_text(f"import json, sys\na = float(sys.argv[1])\nprint({line})")
    problem = drstrat.ContinuousProblem(inputs={"a": stats.norm()}, output={"of": "twice"})
    result = drstrat.run(
        problem,
        drstrat.Crude(),
        budget=4,
        simulator=drstrat.CommandSimulator([sys.executable, "-S", str(script), "{a}"]),
    )
    assert (
        result.outputs.tolist()
        == (2 * result.named_outputs["flap"]).tolist()
        == (2 * result.runs.inputs[:, 0]).tolist()
    )


@pytest.mark.parametrize(
    "simulator", [drstrat.PythonSimulator(loads), drstrat.Formula(lambda x, u: loads(*x.T))]
)
@pytest.mark.parametrize(
    ("output", "words"), [(None, "problem.output.of=flap"), ({"of": "flop"}, "asks for flop")]
)
def test_names_that_do_not_fit(simulator, output, words):
    with pytest.raises(DrstratError, match=words):
        drstrat.run(
            drstrat.ContinuousProblem(inputs=INPUTS, output=output),
            drstrat.Crude(),
            budget=9,
            simulator=simulator,
        )


def test_other_backends_name_the_one_that_can():
    with pytest.raises(DrstratError, match="backend=dr_adaptive"):
        drstrat.allocate(
            drstrat.ContinuousProblem(inputs=INPUTS, quantities=QUANTITIES), drstrat.LHS(), budget=9
        )


@pytest.mark.parametrize(
    "backend", [drstrat.Crude(), drstrat.Sobol(), drstrat.ScoreStrata(), drstrat.AdaptiveDRStrat(batches=3)]
)
def test_a_lifetimes_equivalent_load(backend):
    output = {"wohler": 4, "lifetime_cycles": 1.6e8, "equivalent_cycles": 1e7}
    problem = drstrat.ContinuousProblem(
        inputs={"u": stats.weibull_min(2)}, output=output, simulator=drstrat.Formula(lambda x, u: x[:, 0])
    )
    (found,) = drstrat.run(problem, backend, budget=256).estimates
    assert abs(found.value - 2 * gamma(3) ** 0.25) < 3 * found.standard_error < 0.5


@pytest.mark.parametrize(
    ("backend", "pilot"), [(drstrat.Neyman(), {"runs": 30}), (drstrat.AdaptiveDRStrat(robust=False), None)]
)
def test_an_equivalent_load_under_each_model(backend, pilot):
    models = {
        name: {"family": "rayleigh", "mean": mean, "radius": 0.02}
        for name, mean in (("calm", 7), ("windy", 11))
    }
    problem = drstrat.problems.study(
        {"name": "u", "low": 4, "high": 24, "step": 2}, models, {"wohler": 10}, pilot
    )
    result = drstrat.run(
        problem, backend, budget=150, simulator=drstrat.Formula(lambda x, u: 1000 * x[:, 0] * u**0.1)
    )
    for found, pmf in zip(result.estimates, problem.nominal, strict=True):
        assert (
            abs(found.value - 1000 * (pmf @ problem.support[:, 0] ** 10 / 2) ** 0.1)
            < 3.5 * found.standard_error
            < 1000
        )
        low, high = result.allocation.ranges.get(found.name, found.interval)
        assert low < found.value < high < 24_000
    assert drstrat.estimate(result).estimates == result.estimates


def test_the_standards_own_series():
    """ASTM E1049, figure 6: half cycles of 3, 4, 6, 8, 8 and 9, and a whole one of 4."""
    damage = (3**3 + 4**3 + 6**3 + 2 * 8**3 + 9**3) / 2 + 4**3
    assert drstrat.equivalent_load([-2, 1, -3, 5, -1, 3, -4, 4, -2], 3, 2) == pytest.approx(
        (damage / 2) ** (1 / 3)
    )
    assert drstrat.equivalent_load([0, 2], 3, 0.5) == 2
