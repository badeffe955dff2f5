"""A stopped study reads its plan and its runs back, however the planner's arithmetic has changed."""

import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest

import drstrat
from drstrat import problems
from drstrat.dr_strat.estimator import StratifiedEstimator
from drstrat.dr_strat.stratified import StratifiedBackend
from drstrat.results.files.results import record
from drstrat.simulators.base import Finished, Simulator
from inner_solvers import VarianceForm
from tests.problems.cases import robust

NONE = drstrat.Nominal()
LAST_BIT = 1 + 2.0**-52
BACKENDS = [robust, drstrat.StrM, drstrat.Neyman, drstrat.Proportional, drstrat.Crude]


@dataclass
class Stopping(Simulator):
    """Logs each run, and is interrupted once it has made `stop` of them."""

    inner: Simulator
    stop: int
    made: list = field(default_factory=list)
    external = True

    def identity(self):
        return {}

    def __call__(self, runs):
        return self.inner(runs)

    def each(self, runs):
        for row, output in enumerate(self(runs)):
            if len(self.made) == self.stop:
                self.stop = -1
                raise KeyboardInterrupt
            self.made.append(int(runs.tags["run"][row]))
            yield Finished(row=row, output=output)


def nudge(monkeypatch, factor):
    """Tilt every cut, and draw other points from the same stream."""
    cuts, draw = VarianceForm.cuts, StratifiedEstimator._draw_points
    monkeypatch.setattr(
        VarianceForm, "cuts", lambda form, p: cuts(form, p) * factor ** (np.arange(len(form.allocation)) % 2)
    )
    monkeypatch.setattr(StratifiedEstimator, "_draw_points", lambda self, rng: draw(self, rng.spawn(1)[0]))


def stop_and_resume(problem, backend, simulator, change, budgets):
    """The study that was never stopped, and the one that was stopped in its last stage."""
    stopping = Stopping(simulator, stop=budgets[-1] - 15)
    for budget in budgets:
        whole = drstrat.run(problem, backend, budget=budget, simulator=simulator, study_dir="whole")
    settings = {"simulator": stopping, "study_dir": "stopped"}
    with pytest.raises(KeyboardInterrupt):
        for budget in budgets:
            drstrat.run(problem, backend, budget=budget, **settings)
    change()
    resumed = drstrat.run(problem, backend, budget=budgets[-1], **settings)
    assert sorted(stopping.made) == list(range(1, budgets[-1] + 1))
    assert np.array_equal(resumed.runs.inputs, whole.runs.inputs)
    assert np.array_equal(resumed.runs.seeds, whole.runs.seeds)
    assert [one.value for one in resumed.estimates] == pytest.approx([one.value for one in whole.estimates])
    return whole, resumed


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("make", "factor"), [(problems.toy, 9.0), (problems.wind, LAST_BIT), (problems.toy_2d, LAST_BIT)]
)
def test_each_backend_resumes_under_other_arithmetic(backend, make, factor, monkeypatch):
    problem = make()
    whole, resumed = stop_and_resume(
        problem, backend(NONE), problem.simulator, lambda: nudge(monkeypatch, factor), [80]
    )
    assert resumed.allocation.variance == whole.allocation.variance


def test_the_whole_plan_comes_back_and_nothing_is_searched(monkeypatch):
    backend = robust(drstrat.Parametric(), reference="optimized", face=drstrat.Face(scales=[0.5]))
    problem = problems.toy()
    whole, resumed = stop_and_resume(
        problem, backend, problem.simulator, lambda: monkeypatch.delattr(StratifiedBackend, "setting"), [60]
    )
    assert record(resumed) == record(whole)
    assert resumed.allocation.str_m.faced == whole.allocation.str_m.faced
    assert [step.value for step in resumed.allocation.search.trace] == [
        step.value for step in whole.allocation.search.trace
    ]


@pytest.mark.parametrize("estimator", ["weighted", "control_variate"])
def test_a_paid_pilot_and_a_top_up_resume(estimator, monkeypatch):
    problem = problems.study(
        input={"name": "speed", "low": 4, "high": 24, "step": 2, "strata": 3},
        models={"iec": {"family": "rayleigh", "mean": 10}},
        pilot={"runs": 12},
    )
    simulator = drstrat.Formula(lambda x, noise: x[:, 0] * noise)
    backend = robust(NONE, estimator=estimator)
    _, resumed = stop_and_resume(problem, backend, simulator, lambda: nudge(monkeypatch, 9.0), [40, 80])
    assert len(resumed.stages) == 2


def test_a_resumed_study_may_ask_for_proofs_and_other_sets():
    problem, ball = problems.toy(), drstrat.TotalVariation(0.05)
    first = drstrat.run(problem, drstrat.Neyman(drstrat.L2()), study_dir="study")
    judging = drstrat.Neyman(drstrat.L2(), certify=True, face=drstrat.Face({"tv": ball}))
    again = drstrat.run(problem, judging, study_dir="study")
    assert first.allocation.upper_bound is None
    assert again.estimates == first.estimates
    assert again.allocation.upper_bound >= first.allocation.variance
    [faced] = again.allocation.faced
    truth = drstrat.evaluate(problem, first.allocation.runs, ball).allocation.variance
    assert faced.variance == pytest.approx(truth)


def test_resuming_the_bayesian_search_loads_no_pytorch():
    drstrat.run(problems.toy(), drstrat.DRStrat(NONE), study_dir="study")
    code = (
        "import sys, drstrat\n"
        "drstrat.run(drstrat.problems.toy(), drstrat.DRStrat(drstrat.Nominal()), study_dir='study')\n"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
