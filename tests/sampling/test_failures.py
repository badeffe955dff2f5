import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.results.stages import combined

TOY = drstrat.problems.toy()
BACKENDS = [
    drstrat.Crude(),
    drstrat.LHS(),
    drstrat.OptiTreeStrat(),
    drstrat.ScoreStrata(pool=2**10),
    drstrat.SurrogateTree(pool=2**10),
    drstrat.EqualWidth(),
    drstrat.AdaptiveSS(rounds=5),
    drstrat.WAMKSIS(),
]


class Failing(drstrat.Simulator):
    def __init__(self, simulator, where, value=np.nan):
        self.simulator, self.where, self.value = simulator, where, value

    def __call__(self, runs):
        return np.where(self.where(runs), self.value, self.simulator(runs))


def plane(where, output):
    simulator = drstrat.Formula(lambda inputs, noise: inputs.sum(axis=1) + ndtri(noise))
    normal = {"family": "normal", "loc": 0, "scale": 1}
    return drstrat.ContinuousProblem(
        inputs={"a": normal, "b": normal},
        output=output,
        simulator=Failing(simulator, where),
        rough_probability=0.2,
    )


def test_the_bounds_are_the_estimates_with_failures_safe_and_exceeding():
    failed, safe, unsafe = (
        drstrat.run(
            TOY,
            drstrat.Proportional(drstrat.Nominal()),
            budget=200,
            simulator=Failing(TOY.simulator, lambda runs: runs.inputs[:, 0] > 1, value),
        )
        for value in (np.nan, -1e9, 1e9)
    )
    for found, low, high in zip(failed.estimates, safe.estimates, unsafe.estimates, strict=True):
        assert found.bounds == (low.value, high.value) and low.value <= found.value < high.value
        assert found.interval == (low.interval[0], high.interval[1])
    count = np.isnan(failed.outputs).sum()
    assert f"{count} of 200 runs failed. They cluster at x of 1.1" in " ".join(failed.notes)
    both = combined([failed, safe]).estimates[0]
    assert both.bounds == pytest.approx([safe.estimates[0].value, np.mean(failed.estimates[0].bounds)])


@pytest.mark.parametrize("backend", BACKENDS, ids=lambda backend: backend.name)
def test_every_backend_bounds_a_probability(backend):
    problem = plane(lambda runs: runs.inputs[:, 0] > 1, {"above": 1.5})
    result = drstrat.run(problem, backend, budget=600)
    (found,) = result.estimates
    low, high = found.bounds
    assert found.interval[0] < low <= found.value <= high < found.interval[1]
    assert low < ndtr(-1.5 / np.sqrt(3)) < high
    assert high - low == pytest.approx(ndtr(-1), abs=0.05)
    assert "They cluster at a of 1" in " ".join(result.notes)


@pytest.mark.parametrize("backend", BACKENDS[2:], ids=lambda backend: backend.name)
def test_a_study_outlives_a_failed_pilot_and_batch(backend):
    output = {"above": 0} if backend.name == "wamk_sis" else None
    result = drstrat.run(plane(lambda runs: runs.tags["batch"] == 0, output), backend, budget=300)
    assert result.estimates[0].value == pytest.approx(0.5 if output else 0, abs=0.35)
    if backend.name != "equal_width":
        result = drstrat.run(plane(lambda runs: runs.tags["batch"] == 1, output), backend, budget=300)
        assert result.estimates[0].value == pytest.approx(0.5 if output else 0, abs=0.35)


def test_a_mean_is_that_of_the_finished_runs_with_their_error():
    result = drstrat.run(plane(lambda runs: runs.seeds % 2 == 0, None), drstrat.Crude(), budget=400)
    done = result.outputs[~np.isnan(result.outputs)]
    assert result.estimates[0].value == pytest.approx(done.mean())
    assert result.estimates[0].standard_error == pytest.approx(
        done.std(ddof=1) / np.sqrt(len(done)), rel=0.01
    )
    assert "to show a cluster. The estimate may be biased" in " ".join(result.notes)


def test_stages_average_by_budget_with_the_variance_that_is_predicted():
    backend = drstrat.Proportional(drstrat.Nominal())
    problem = drstrat.problems.toy(threshold=2)
    whole = combined([drstrat.run(problem, backend, budget=n, seed=n, replications=400) for n in (30, 90)])
    values = np.array([outcome.estimates[0].value for outcome in whole.replicates])
    lower, upper = np.array([outcome.estimates[0].interval for outcome in whole.replicates]).T
    truth, variance = problem.nominal[0] @ problem.mean, whole.allocation.nominal_variances["model_1"]
    assert abs(values.mean() - truth) < 3.5 * np.sqrt(variance / 400)
    assert values.var() == pytest.approx(variance, rel=0.25)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.92
    assert np.bincount(whole.runs.tags["stage"]).tolist() == [0, 30, 90]
