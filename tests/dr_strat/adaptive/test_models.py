"""Several input models of continuous inputs, against closed forms and enumeration."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import drstrat
from drstrat.errors import DrstratError
from tests.dr_strat.adaptive.cases import Plane, errors_in_standard_errors, figures

INPUTS = {
    "a": {"family": "norm", "loc": "shift"},
    "b": {"family": "norm", "loc": "0.5 * a", "scale": "spread"},
}
MODELS = {
    "mild": {"parameters": {"shift": 0, "spread": 1}},
    "harsh": {"parameters": {"shift": [0.5, 1.5], "spread": [0.8, 1.2]}},
}
NOISE = 0.3
SUM = drstrat.Formula(lambda x, noise: x[:, 0] + x[:, 1] + NOISE * ndtri(noise))


def law_of_y(shift, spread):
    return stats.norm(1.5 * shift, np.sqrt(1.5**2 + spread**2 + NOISE**2))


def problem(output=None, **changes):
    return drstrat.ContinuousProblem(
        **{"inputs": INPUTS, "models": MODELS, "simulator": SUM, "output": output, **changes}
    )


def quick(ambiguity=None, **options):
    return drstrat.AdaptiveDRStrat(ambiguity, **{"forecaster": Plane(), "batches": 3, **options})


def details(result):
    return result.replicates[0].details


def test_each_model_has_its_estimate_and_a_box_its_range():
    result = drstrat.run(problem({"above": 4}), quick(), budget=400)
    assert [each.name for each in result.estimates] == ["mild", "harsh"]
    assert errors_in_standard_errors(result, [law_of_y(0, 1).sf(4), law_of_y(1, 1).sf(4)]).max() < 3
    found = details(result)
    ends = [law_of_y(0.5, 0.8).sf(4), law_of_y(1.5, 1.2).sf(4)]
    assert np.all(
        np.abs(np.subtract(found["ranges"]["harsh"], ends))
        < 3 * np.array(found["range_standard_errors"]["harsh"])
    )
    assert found["over_sets"]["harsh"]["largest_at"] == {"shift": 1.5, "spread": 1.2}
    allocation = result.allocation
    assert allocation.ambiguity == "parametric"
    assert allocation.worst_cases["harsh"].variance > allocation.nominal_variances["harsh"]


def test_every_kind_of_quantity_is_served_at_once():
    quantities = {"p": {"above": 9}, "q": {"quantile": 0.99}, "mean": {}}
    models = {"mild": MODELS["mild"], "harsh": {"parameters": {"shift": 1, "spread": 1}}}
    result = drstrat.run(problem(quantities=quantities, models=models), budget=200)
    found = {each.name: each for each in result.estimates}
    for name, law in (("mild", law_of_y(0, 1)), ("harsh", law_of_y(1, 1))):
        for key, truth in (("p", law.sf(9)), ("q:quantile", law.ppf(0.99)), ("mean", law.mean())):
            estimate = found[f"{key}:{name}"]
            assert abs(estimate.value - truth) < 3.5 * estimate.standard_error
    assert found["p:mild"].standard_error < law_of_y(0, 1).sf(9)  # which is 4e-7
    assert result.allocation.ambiguity == "none"


def test_a_largest_value_inside_a_box_is_found():
    peaked = drstrat.Formula(lambda x, noise: np.exp(-((x[:, 0] - 0.3) ** 2) / 2))
    rows = pd.DataFrame({"a": np.linspace(-5, 5, 60)})
    stated = drstrat.ContinuousProblem(
        inputs={"a": INPUTS["a"]},
        models={"m": {"parameters": {"shift": [-1, 1]}}},
        rows={"path": rows, "density": 1},
        simulator=peaked,
    )
    found = details(drstrat.run(stated, quick(deterministic=True), budget=70))  # every row is run
    assert found["ranges"]["m"] == pytest.approx(np.exp(-(np.array([1.3, 0]) ** 2) / 4) / 2**0.5, rel=1e-3)
    assert found["over_sets"]["m"]["largest_at"]["shift"] == pytest.approx(0.3, abs=0.03)


def test_laws_records_and_dependence_share_one_study():
    record = pd.DataFrame(np.random.default_rng(0).normal(1, 0.5, (300, 2)), columns=["u", "v"])
    inputs = {"a": {"family": "norm"}, "b": {"family": "norm"}, "total": {"formula": "a + b"}}
    models = {
        "apart": {},
        "joined": {"correlation": "rho", "parameters": {"rho": 0.6}},
        "ridge": {"inputs": {"a": {"family": "uniform", "low": 0, "high": 2}}},
        "fixed": {"inputs": {"a": {"constant": 1.5}}},
        "mast": {"path": record, "columns": ["u", "v"]},
    }
    simulator = drstrat.Formula(lambda x, noise: x[:, 2] ** 2)
    result = drstrat.run(problem(inputs=inputs, models=models, simulator=simulator), budget=150)
    truths = [2, 3.2, 1 + 4 / 3, 3.25, np.mean((record.u + record.v) ** 2)]
    assert errors_in_standard_errors(result, truths).max() < 3.5
    assert figures(result)[:, 1].max() < 0.1
    assert result.runs.inputs[:, 2] == pytest.approx(result.runs.inputs[:, :2].sum(axis=1))
    assert result.allocation.ambiguity == "l2"


def test_a_label_is_one_input_value_whatever_its_place_in_each_model():
    inputs = {"a": {"family": "norm"}, "soil": {"categories": {"clay": 0.7, "sand": 0.3}}}
    models = {"north": {}, "south": {"inputs": {"soil": {"categories": {"rock": 0.2, "sand": 0.8}}}}}
    simulator = drstrat.PythonSimulator(lambda a, soil: a + {"clay": 0, "sand": 10, "rock": 20}[soil])
    result = drstrat.run(problem(inputs=inputs, models=models, simulator=simulator), quick(), budget=90)
    assert errors_in_standard_errors(result, [3, 12]).max() < 3.5


def test_a_table_gives_a_model_for_each_row():
    table = pd.DataFrame({"turbine": ["x1", "x2"], "shift": [0, 1.0], "spread": 1, "east": [5, 7]})
    stated = problem(models={"farm": {"table": table, "name": "turbine", "plus_minus": {"shift": 0.25}}})
    assert any("No law reads the columns east" in note for note in stated.notes)
    result = drstrat.run(stated, quick(), budget=60)
    assert errors_in_standard_errors(result, [0, 1.5]).max() < 3.5
    assert details(result)["ranges"]["x2"] == pytest.approx([1.125, 1.875], abs=0.2)


def run_table(count=400):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"a": rng.normal(0.5, 2, count), "b": rng.uniform(-6, 7, count)})
    return table.assign(load=table.a + table.b, drawn=stats.norm(0.5, 2).pdf(table.a), own=rng.random(count))


def test_on_rows_the_weighted_rows_are_the_population_and_the_estimates_are_unbiased():
    table = run_table()
    stated = problem(
        {"above": 3},
        models={"mild": MODELS["mild"], "column": {"weights": "own"}},
        rows={"path": table, "density": "drawn"},
        simulator=drstrat.Replay(output="load"),
    )
    ratios = stats.norm.pdf(table.a) * stats.norm(0.5 * table.a).pdf(table.b) / table.drawn
    truths = [np.average(table.load > 3, weights=each) for each in (ratios, table.own)]
    result = drstrat.run(stated, quick(forecaster=Plane(sign=-1)), budget=60, replications=150)
    values = np.array([[each.unbiased_value for each in one.estimates] for one in result.replicates])
    assert np.all(np.abs(values.mean(axis=0) - truths) < 3.5 * stats.sem(values))
    assert details(result)["effective_rows"]["mild"] == pytest.approx(ratios.sum() ** 2 / (ratios @ ratios))
    assert figures(drstrat.run(stated, quick(), budget=500))[:, 0] == pytest.approx(truths)


def band(p, nominal, radius):
    return [cp.abs(p - nominal) <= radius * nominal]


def within_a_transport(p, nominal, support, radius):
    plan = cp.Variable((len(nominal), len(nominal)), nonneg=True)
    lengths = np.linalg.norm(support[:, None] - support, axis=2)
    return [plan.sum(axis=1) == nominal, plan.sum(axis=0) == p, cp.sum(cp.multiply(lengths, plan)) <= radius]


CONSTRAINTS = {
    "l2": (drstrat.L2(), lambda p, q, x, r: [cp.norm(p - q) <= r]),
    "kl": (drstrat.KL(), lambda p, q, x, r: [cp.sum(cp.rel_entr(p, q)) <= r]),
    "chi2": (drstrat.Chi2(), lambda p, q, x, r: [cp.sum((p - q) ** 2 / q) <= r]),
    "total_variation": (drstrat.TotalVariation(), lambda p, q, x, r: [cp.norm1(p - q) <= 2 * r]),
    "wasserstein": (drstrat.Wasserstein(), within_a_transport),
    "band": (drstrat.ConstraintSet(band, radius=0.3), lambda p, q, x, r: band(p, q, r)),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_set_acts_on_one_law_and_its_range_is_that_of_a_second_solver(name):
    ambiguity, constraints = CONSTRAINTS[name]
    stated = problem({"above": 2}, inputs={"a": stats.norm(), "b": stats.norm()}, models=None)
    result = drstrat.run(stated, quick(ambiguity, batches=2), budget=200)
    assert errors_in_standard_errors(result, [ndtr(-2 / np.sqrt(2 + NOISE**2))]).max() < 3.5
    cells = details(result)["over_sets"]["probability"]
    assert cells["masses"] == pytest.approx(np.full(32, 1 / 32), rel=0.02)
    p = cp.Variable(32, nonneg=True)
    within = [
        cp.sum(p) == 1,
        *constraints(p, cells["masses"], cells["support"], result.allocation.sizes[0]["radius"]),
    ]
    ends = [cp.Problem(aim(cells["means"] @ p), within).solve() for aim in (cp.Minimize, cp.Maximize)]
    assert details(result)["ranges"]["probability"] == pytest.approx(ends, rel=1e-3)
    assert result.allocation.variance > result.estimates[0].standard_error ** 2


def test_a_set_reweights_the_inputs_and_never_the_noise():
    only_noise = drstrat.Formula(lambda x, noise: ndtri(noise))
    stated = problem(inputs={"a": stats.norm()}, models=None, simulator=only_noise)
    widths = [
        np.ptp(details(drstrat.run(stated, quick(drstrat.KL()), budget=n))["ranges"]["mean"])
        for n in (200, 5000)
    ]
    assert widths[1] < widths[0] / 3 and widths[1] < 0.1  # reweighting the noise would give 0.45


def test_one_law_has_no_set_unless_one_is_named():
    stated = problem(inputs={"a": stats.norm(), "b": stats.norm()}, models=None)
    assert drstrat.run(stated, quick(), budget=40).allocation is None


def test_a_stopped_study_goes_on_and_a_changed_box_is_noticed(tmp_path):
    first = drstrat.run(problem({"above": 4}), quick(), budget=60, study_dir=tmp_path)
    again = drstrat.run(problem({"above": 4}), quick(), budget=60, study_dir=tmp_path)
    assert figures(again) == pytest.approx(figures(first))
    assert details(again)["ranges"] == details(first)["ranges"]
    assert len(drstrat.run(problem({"above": 4}), quick(), budget=90, study_dir=tmp_path).runs) == 90
    wider = MODELS | {"harsh": {"parameters": {"shift": [0, 2], "spread": [0.8, 1.2]}}}
    with pytest.raises(DrstratError, match="problem"):
        drstrat.run(problem({"above": 4}, models=wider), quick(), budget=90, study_dir=tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": {"m": {"parameters": {"shift": 0}}}}, "reads spread, which is no earlier input"),
        (
            {"models": {"m": {"parameters": {"shift": 0, "spread": 1, "sprad": 2}}}},
            "sprad, which no law reads",
        ),
        ({"models": {"m": {"parameters": {"shift": [1, 0], "spread": 1}}}}, "as a box"),
        ({"models": {"m": {"parameters": {"shift": 0, "spread": [-1, 3]}}}}, "somewhere in its box"),
        ({"models": {"m": {"inputs": {"c": {"family": "norm"}}}}}, "can only replace"),
        ({"models": {"m": {"weights": "own"}}}, "no problem.rows"),
        ({"models": {"m": {"path": run_table()}}, "rows": {"path": run_table()}}, "has no density"),
        ({"rows": {"path": run_table()}}, "needs the column of the density"),
        ({"rows": {"path": run_table(), "density": "a"}}, "must be above 0"),
        (
            {"inputs": INPUTS | {"c": {"formula": "a * shift"}}},
            "derived input reads a parameter that has a box",
        ),
    ],
)
def test_a_wrong_statement_is_refused_in_words(changes, message):
    with pytest.raises(DrstratError, match=message):
        problem(**changes)


def test_what_cannot_serve_the_models_is_refused():
    with pytest.raises(DrstratError, match="Use backend=dr_adaptive"):
        drstrat.run(problem(), drstrat.LHS(), budget=64)
    with pytest.raises(DrstratError, match="takes its boxes from the models"):
        drstrat.run(problem(models={"mild": MODELS["mild"]}), quick(drstrat.Parametric()), budget=64)
