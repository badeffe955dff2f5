"""score_strata and surrogate_tree, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat import ContinuousProblem, DrstratError, Fit, Metamodel, Observed, ScoreStrata, SurrogateTree
from drstrat.estimation.history import ImportantInputs
from drstrat.simulators.formula import Formula, NormalResponse
from drstrat.testing import check_backend

both = pytest.mark.parametrize("kind", [ScoreStrata, SurrogateTree])


def linear(output=None, slopes=(0.0, 1.0), noise=0.3, unit=1.0, offset=0.0):
    """Y is normal, with mean `offset` and deviation unit · √(Σ slopes² + noise²)."""
    return ContinuousProblem(
        inputs={f"x{j + 1}": stats.norm() for j in range(len(slopes))},
        simulator=NormalResponse(lambda x: offset + unit * (x @ slopes), lambda x: unit * noise),
        output=output,
        budget=300,
    )


def tail(threshold):
    return stats.norm.sf(threshold / np.hypot(1, 0.3))


def estimate(problem, backend, **settings):
    return drstrat.run(problem, backend, **settings).replicates[0].estimates[0]


class Backwards(Metamodel):
    """Sure of itself, and wrong."""

    def fit(self, scores, outputs, rng):
        return Fit(lambda s: s[:, 0] - 0.2 * s[:, 1], np.full(len(outputs), 0.01))


@both
def test_a_wrong_metamodel_adds_no_bias(kind):
    backend = kind(Backwards(), pool=1024, batches=2)
    check_backend(
        backend, linear({"above": 1.0}), budget=120, truth={"probability": tail(1)}, replications=80
    )


@both
@pytest.mark.parametrize(
    ("output", "truth", "crude"),
    [
        ({"above": 2.0}, tail(2), 0.0095),
        ({"below": -2.0}, tail(2), 0.0095),
        ({"above": 2.0, "below": -1.5}, tail(2) + tail(1.5), 0.0175),
        (None, 0.0, 0.060),
    ],
)
def test_it_beats_crude_sampling(kind, output, truth, crude):
    found = estimate(linear(output), kind())
    assert abs(found.value - truth) < 4 * found.standard_error < 4 * 0.6 * crude


@both
def test_the_units_of_the_output_do_not_matter(kind):
    plain = estimate(linear({"above": 2.0}), kind())
    for unit, offset in ((1e-9, 0.0), (1e3, 1e9)):
        moved = estimate(linear({"above": offset + 2 * unit}, unit=unit, offset=offset), kind())
        assert moved.value == pytest.approx(plain.value, abs=plain.standard_error / 2)
        assert moved.standard_error == pytest.approx(plain.standard_error, rel=0.2)


@both
@pytest.mark.parametrize(
    "law", [stats.cauchy(), stats.beta(0.5, 2), stats.poisson(3)], ids=lambda d: d.dist.name
)
def test_one_input_of_any_shape(kind, law):
    cut = law.ppf(0.95)
    problem = ContinuousProblem(
        inputs={"x": law}, simulator=Formula(lambda x, u: x[:, 0]), output={"above": cut}
    )
    found = estimate(problem, kind(), budget=300)
    assert found.interval[0] <= law.sf(cut) <= found.interval[1]
    assert found.standard_error < 0.006  # crude sampling has 0.010 or more


@both
def test_a_chain(kind):
    links = {"a": stats.uniform(1, 1), "b": lambda a: stats.norm(a, a)}
    problem = ContinuousProblem(
        inputs=links, simulator=NormalResponse(lambda x: x[:, 1], lambda x: 0.1 * x[:, 0])
    )
    found = estimate(problem, kind(), budget=300)
    assert abs(found.value - 1.5) < 4 * found.standard_error < 0.12


@both
@pytest.mark.parametrize("count", [3, 500])
def test_only_observed_rows_are_run(kind, count):
    rows = np.random.default_rng(0).gamma(2, size=(count, 2))
    law = Observed(rows, ["a", "b"], population=True)
    problem = ContinuousProblem(inputs=law, simulator=NormalResponse(lambda x: x.sum(axis=1), lambda x: 0.1))
    result = drstrat.run(problem, kind(), budget=301)
    found = result.replicates[0].estimates[0]
    assert len(result.runs) == 301 and np.isin(result.runs.inputs, rows).all()
    assert abs(found.value - rows.sum(axis=1).mean()) < 4 * found.standard_error < 0.25


@both
def test_it_finds_the_inputs_that_matter_among_fifty(kind):
    slopes = np.zeros(50)
    slopes[[31, 7]] = 1.0, 0.5
    result = drstrat.run(linear({"above": 2.0}, slopes), kind(pool=2048, batches=2), budget=400)
    important = result.found(ImportantInputs).important_inputs
    assert important[:2] == [31, 7] and sorted(important) == list(range(50))


def test_the_recorded_tree_holds_the_last_batch():
    result = drstrat.run(linear({"above": 2.0}), SurrogateTree())
    tree, tags = result.replicates[0].details["tree"], result.runs.tags
    assert tree["splits"][0]["column"] == 1
    assert sum(leaf["probability"] for leaf in tree["leaves"]) == pytest.approx(1)
    counts = np.bincount(tags["stratum"][tags["batch"] == 3])[1:]
    assert counts.tolist() == [leaf["runs"] for leaf in tree["leaves"]]


def test_the_error_of_a_small_pool_enters_the_interval():
    """With no noise and a slice for every few rows, the pool's error is nearly all there is."""
    problem = linear({"above": 1.0}, slopes=np.full(4, 0.5), noise=0.0)
    check_backend(
        ScoreStrata(Sum(), pool=1024, batches=1),
        problem,
        budget=1000,
        truth={"probability": stats.norm.sf(1)},
        replications=30,
    )


class Sum(Metamodel):
    def fit(self, scores, outputs, rng):
        line = np.polyfit(scores.sum(axis=1), outputs, 1)
        return Fit(lambda s: np.polyval(line, s.sum(axis=1)))


@both
@pytest.mark.parametrize(("output", "unit"), [({"above": 50.0}, 1.0), ({"above": 9.0}, 0.0), (None, 0.0)])
def test_nothing_seen_is_not_certainty(kind, output, unit):
    result = drstrat.run(linear(output, unit=unit), kind())
    found = result.replicates[0].estimates[0]
    assert found.value == 0 and found.standard_error > 0 and found.interval[1] > 3 / 300
    assert result.notes


@both
def test_small_budgets(kind):
    with pytest.raises(DrstratError, match="budget of 39 is too small"):
        drstrat.run(linear(), kind(), budget=39)
    result = drstrat.run(linear(), kind(), budget=40)
    assert len(result.runs) == 40 and "1 of the 3 batches" in result.notes[0]


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (Fit(lambda s: s[:, 0] * np.nan), "predictions hold NaN"),
        (Fit(lambda s: s[:, :1]), "predictions have shape"),
        (Fit(lambda s: s[:, 0], np.zeros(2)), "residuals have shape"),
    ],
)
def test_a_broken_metamodel_is_named_before_any_run(fit, message):
    class Broken(Metamodel):
        def fit(self, scores, outputs, rng):
            return fit

    with pytest.raises(DrstratError, match=f"Broken failed .*{message}"):
        drstrat.allocate(linear(), ScoreStrata(Broken()))


@both
def test_a_fit_that_fails_midway_loses_no_runs(kind):
    class Fragile(drstrat.Splines):
        def fit(self, scores, outputs, rng):
            if len(outputs) > 150:
                raise MemoryError("too many")
            return super().fit(scores, outputs, rng)

    result = drstrat.run(linear({"above": 2.0}), kind(Fragile()))
    found = result.replicates[0].estimates[0]
    assert len(result.runs) == 300 and abs(found.value - tail(2)) < 4 * found.standard_error < 0.025
    assert "Fragile failed (MemoryError: too many) before batch 3" in result.notes[0]
