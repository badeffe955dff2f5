import inspect

import numpy as np
import pytest
import yaml
from scipy import stats
from scipy.special import ndtr

import drstrat
from drstrat import ContinuousProblem, DrstratError, Observed, OptiTreeStrat, problems
from drstrat.simulators.formula import NormalResponse
from drstrat.testing import check_backend
from tests.paths import ROOT

NORMALS = {"a": stats.norm(), "b": stats.norm()}
CHAIN = {"a": stats.norm(), "b": lambda a: stats.norm(a)}
ROWS = np.random.default_rng(0).normal(size=(2000, 2))
SECOND = NormalResponse(lambda x: x[:, 1], lambda x: 0.3)
BOTH = 2 * ndtr(-2.4 / np.hypot(1, 0.3))


def settings(name):
    config = yaml.safe_load((ROOT / f"conf/backend/{name}.yaml").read_text("utf-8"))
    assert (config["ambiguity"], config["balance"]) == ("${ambiguity}", "${balance}")
    own = {key: value for key, value in config.items() if key != "_target_"}
    return own | {"ambiguity": None, "balance": None}


def problem(inputs=NORMALS, output=None, simulator=SECOND):
    return ContinuousProblem(inputs=inputs, simulator=simulator, output=output, budget=400)


def test_the_config_holds_the_defaults():
    defaults = {key: each.default for key, each in inspect.signature(OptiTreeStrat).parameters.items()}
    assert settings("tree") == defaults
    assert settings("tree_published").keys() == defaults.keys()


@pytest.mark.parametrize(
    ("inputs", "output", "truth"),
    [
        (NORMALS, {"above": 2.4, "below": -2.4}, BOTH),
        (CHAIN, {"below": -3}, ndtr(-3 / np.sqrt(2.09))),
        (Observed(ROWS, ["a", "b"], population=True), {"above": 2}, SECOND.chance_above(2, ROWS).mean()),
        ({"a": stats.poisson(2), "b": stats.lognorm(1)}, None, np.exp(0.5)),
    ],
    ids=["two tails", "chain", "observed", "skewed mean"],
)
def test_contract(inputs, output, truth):
    truths = {"probability" if output else "mean": truth}
    check_backend(
        OptiTreeStrat(batches=2, max_leaves=8), problem(inputs, output), truth=truths, replications=50
    )


@pytest.mark.parametrize(("name", "share"), [("tree", 0.6), ("tree_published", 1.0)])
def test_it_beats_crude_sampling_without_bias(name, share):
    backend = OptiTreeStrat(**settings(name) | {"pilot": 100, "batches": 2})
    result = drstrat.run(problem(output={"above": 2.4, "below": -2.4}), backend, replications=40)
    values = np.array([each.estimates[0].value for each in result.replicates])
    assert values.std() < share * np.sqrt(BOTH * (1 - BOTH) / 400)
    assert abs(values.mean() - BOTH) < 3.5 * stats.sem(values)


def test_the_record_describes_the_last_batch():
    result = drstrat.run(problems.tree_example3(), OptiTreeStrat())
    tree, tags = result.replicates[0].details["tree"], result.runs.tags
    assert len(result.runs) == 1200 and tree["splits"][0]["column"] == 0
    assert sum(leaf["probability"] for leaf in tree["leaves"]) == pytest.approx(1)
    assert [leaf["runs"] for leaf in tree["leaves"]] == list(
        np.bincount(tags["stratum"][tags["batch"] == 5])[1:]
    )
    last = result.replicates[0].details["batches"][-1]["batch_value"]
    assert sum(leaf["probability"] * leaf["mean"] for leaf in tree["leaves"]) == pytest.approx(last)


def test_the_papers_pilot_rule():
    backend = OptiTreeStrat(**settings("tree_published"))
    examples = (problems.tree_example1(), problems.tree_example2(), problems.tree_example3())
    assert [backend.pilot_size(each, 1200) for each in examples] == [172, 199, 315]
    with pytest.raises(DrstratError, match="cannot pay for a pilot of 172"):
        drstrat.run(examples[0], backend, budget=200)


@pytest.mark.parametrize("name", ["tree", "tree_published"])
@pytest.mark.parametrize("output", [None, {"above": 1}, {"below": 1}])
def test_a_constant_output_is_never_certain(name, output):
    flat = NormalResponse(lambda x: 0 * x[:, 0], lambda x: 0.0)
    result = drstrat.run(problem(output=output, simulator=flat), OptiTreeStrat(**settings(name)))
    estimate = result.estimates[0]
    assert estimate.value == pytest.approx(float(output == {"below": 1}))
    assert estimate.standard_error > 0 and estimate.interval[1] - estimate.interval[0] > 0.005
    assert any("No run" in note or "Every run" in note for note in result.notes)


def test_near_misses_lead_to_an_event_that_the_pilot_missed():
    rare = problem(output={"above": 3.5})
    result = drstrat.run(rare, OptiTreeStrat(pilot_spread="law"), budget=1000, replications=20)
    assert any("No pilot run" in note for note in result.notes)
    truth = ndtr(-3.5 / np.hypot(1, 0.3))
    errors = np.array([each.estimates[0].value - truth for each in result.replicates])
    assert np.sqrt(np.mean(errors**2)) < 0.5 * np.sqrt(truth / 1000)  # half that of crude sampling


def test_no_minimum_is_called_biased():
    backend = OptiTreeStrat(**settings("tree_published") | {"min_per_leaf": 0})
    assert any("is biased" in note for note in drstrat.run(problems.tree_example1(), backend).notes)


@pytest.mark.parametrize("bad", [{"pilot": 3}, {"defensive": 2}, {"pilot_spread": "far"}, {"bandwidth": 0}])
def test_bad_settings(bad):
    with pytest.raises(DrstratError, match=f"backend.{next(iter(bad))}"):
        OptiTreeStrat(**bad)
