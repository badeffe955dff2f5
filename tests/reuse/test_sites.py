"""New sites for old runs, against closed forms and enumeration."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import drstrat
from drstrat import Output
from drstrat.errors import DrstratError, FileError
from drstrat.results.files.results import write_result
from drstrat.reuse.sites.on_cells import cell_weights
from tests.reuse.site_cases import (
    BOTH,
    INPUTS,
    LIMIT,
    NOISE,
    ORIGIN,
    details,
    law_at,
    law_of_y,
    misses,
    one_law,
    problem,
    quick,
    record_at,
    said,
)


@pytest.fixture(scope="module")
def study():
    return drstrat.run(problem(quantities=BOTH), quick(drstrat.Nominal()), budget=400)


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved")
    write_result(study, path)
    return path


@pytest.fixture(scope="module")
def crude():
    return drstrat.run(one_law(), drstrat.Crude(), budget=1000)


def ways(result):
    return [each["read_by"] for each in details(result)["new_sites"].values()]


def test_a_new_law_keeps_the_forecasts_as_its_control_variate(study, folder):
    found = drstrat.estimate(study, models={"ridge": {"parameters": {"shift": 0.6}}})
    assert [each.name for each in found.estimates] == ["p:ridge", "mean:ridge"]
    assert misses(found, [law_of_y(0.6).sf(LIMIT), law_of_y(0.6).mean()]).max() < 3
    assert found.estimates[1].standard_error < law_of_y(0.6).std() / np.sqrt(400) / 3
    assert ways(found) == ["pool"] and not said(found, "cover")
    assert 30 < details(found)["effective_sample_size"]["p:ridge"] < 400

    cov = 1.25
    backwards = {
        "b": {"family": "norm", "loc": 0.3, "scale": cov**0.5},
        "a": {"family": "norm", "loc": "0.6 + 0.4 * (b - 0.3)", "scale": 0.8**0.5},
    }
    for same in (
        drstrat.estimate(folder, problem=one_law(inputs=backwards, quantities=BOTH)),
        drstrat.estimate(folder, models={"ridge": {"inputs": law_at(0.6)}}),
    ):
        assert [each.value for each in same.estimates] == pytest.approx(
            [x.value for x in found.estimates], 1e-9
        )


def test_parameters_alone_need_the_laws(study, folder):
    asked = {"ridge": {"parameters": {"shift": [0.4, 0.8]}}}
    with pytest.raises(DrstratError, match="as problem= too"):
        drstrat.estimate(folder, models=asked)
    found = drstrat.estimate(folder, models=asked, problem=study.problem)
    assert found.estimates == drstrat.estimate(study, models=asked).estimates
    assert said(found, "a box stands for its middle")
    assert not said(drstrat.estimate(study, models={"own": {"inputs": law_at(0.5)}}), "have no effect")


def test_other_inputs_are_refused(study):
    with pytest.raises(DrstratError, match="same inputs, under the same names"):
        drstrat.estimate(study, problem=one_law(inputs={"a": {"family": "norm"}, "c": {"family": "norm"}}))
    with pytest.raises(DrstratError, match="no laws of them"):
        drstrat.estimate(study, problem=drstrat.problems.toy())


def test_a_site_far_from_the_runs_is_warned_of_or_refused(study, crude):
    assert said(drstrat.estimate(crude, problem=one_law(2)), "hardly cover")
    for done in (study, crude):
        with pytest.raises(DrstratError, match="do not cover"):
            drstrat.estimate(done, problem=one_law(9))


@pytest.mark.parametrize("models", [None, {"only": {}}])
def test_mass_where_no_run_could_be_drawn_is_measured_and_allowed_for(models):
    def triangle(top):
        return {
            "a": {"family": "uniform", "low": 1, "high": 2},
            "b": {"family": "uniform", "low": 0, "high": top},
        }

    event = {"above": ORIGIN + 2.8}
    done = drstrat.run(problem(inputs=triangle("a"), models=models, output=event), quick(), budget=150)
    found = drstrat.estimate(done, problem=one_law(inputs=triangle("1.03 * a"), output=event))
    assert details(found)["new_sites"]["law"]["uncovered"] == pytest.approx(0.03 / 1.03, abs=0.012)
    assert said(found, "do not cover all")
    (estimate,) = found.estimates
    assert estimate.interval[1] > estimate.value + 1.9 * estimate.standard_error + 0.015
    with pytest.raises(DrstratError, match=r"2\d% of its mass"):  # each input stays within its range
        drstrat.estimate(done, problem=one_law(inputs=triangle(2), output=event))


def test_labels_are_matched_by_their_text():
    def soils(**chances):
        return {"a": {"family": "norm"}, "soil": {"categories": chances}, "twice": {"formula": "2 * a"}}

    simulator = drstrat.PythonSimulator(
        lambda twice, soil: twice / 20 + {"clay": 0, "sand": 10, "rock": 20}[soil]
    )
    done = drstrat.run(
        one_law(inputs=soils(clay=0.4, sand=0.3, rock=0.3), simulator=simulator), drstrat.Sobol(), budget=512
    )
    short = {"soil": {"categories": {"rock": 0.8, "clay": 0.2}}, "a": {"family": "norm"}}
    assert drstrat.estimate(done, problem=one_law(inputs=short)).estimates[0].value == pytest.approx(
        16, abs=0.1
    )
    record = pd.DataFrame({"soil": ["sand", "rock"] * 100, "a": np.linspace(-1, 1, 200)})
    assert drstrat.estimate(done, models={"mast": record}).estimates[0].value == pytest.approx(15, abs=0.5)
    with pytest.raises(DrstratError, match="50% of its mass"):
        drstrat.estimate(done, problem=one_law(inputs=soils(peat=0.5, sand=0.5)))


def test_a_table_of_runs_gives_any_site_its_weighted_rows(tmp_path):
    a = np.linspace(-4, 4, 60)
    rows = pd.DataFrame({"a": a, "drawn": np.exp(a / 9), "late": a > 0}).astype(float)
    stated = problem(
        inputs={"a": INPUTS["a"]},
        rows={"path": rows, "density": "drawn"},
        simulator=drstrat.Formula(lambda x, noise: x[:, 0] ** 3),
    )
    done = drstrat.run(stated, quick(drstrat.Nominal(), deterministic=True), budget=70)  # every row is run
    write_result(done, tmp_path)
    asked = {"law": {"inputs": {"a": {"family": "laplace", "loc": 1}}}, "some": rows[["a"]][10:20]}
    truths = [np.average(a**3, weights=stats.laplace(1).pdf(a) / rows.drawn), np.mean(a[10:20] ** 3)]
    found = drstrat.estimate(tmp_path, models=asked)
    assert [each.value for each in found.estimates] == pytest.approx(truths)
    assert ways(found) == ["rows", "rows"] and said(found, "rows hardly cover law")
    (late,) = drstrat.estimate(done, models={"late": {"weights": "late"}}).estimates
    assert late.value == pytest.approx(np.mean(a[30:] ** 3))


@pytest.mark.parametrize(
    "backend", [quick(), drstrat.Sobol(), drstrat.EqualWidth()], ids=lambda each: each.name
)
def test_a_study_of_one_law_weighs_its_runs_by_the_ratio(backend, tmp_path):
    done = drstrat.run(one_law(), backend, budget=512)
    write_result(done, tmp_path)
    found = drstrat.estimate(tmp_path, problem=one_law(0.5, quantities=BOTH))
    assert misses(found, [law_of_y(0.5).sf(LIMIT), law_of_y(0.5).mean()]).max() < 3
    assert found.estimates[1].standard_error < 0.3 and ways(found) == ["ratio"]
    (tmp_path / "run_weights.bin").unlink()
    assert drstrat.estimate(tmp_path, problem=one_law()).estimates == drstrat.estimate(done).estimates
    with pytest.raises(FileError, match=r"run_weights\.bin"):
        drstrat.estimate(tmp_path, problem=one_law(1e-4))


def test_the_ratio_is_exactly_unbiased_over_every_design_of_a_coin():
    def coin(heads):
        return one_law(inputs={"a": {"family": "bernoulli", "p": heads}}, simulator=None)

    planned, count = drstrat.allocate(coin(0.5), drstrat.Crude(), budget=20), 20
    values = []
    for heads in range(count + 1):
        planned.runs.inputs[:, 0] = np.arange(count) < heads
        values.append(
            drstrat.estimate(planned, 100 + planned.runs.inputs[:, 0], problem=coin(0.7)).estimates[0].value
        )
    assert stats.binom(count, 0.5).pmf(range(count + 1)) @ values == pytest.approx(100.7, abs=1e-9)


def test_a_result_without_its_law_warns_or_is_read_on_cells(crude, tmp_path):
    write_result(crude, tmp_path)
    content = drstrat.load_result(tmp_path)
    del content["weights_file"], content["plan"]["law_signature"]
    (tmp_path / "result.json").write_text(json.dumps(content))
    assert said(drstrat.estimate(tmp_path, problem=one_law()), "without a record of its law")
    found = drstrat.estimate(tmp_path, problem=one_law(0.5, name="ridge"))
    assert ways(found) == ["cells"] and misses(found, [ORIGIN + 0.75]).max() < 1


def test_a_record_is_read_on_cells_and_says_so(study, crude):
    record = record_at(0.5)
    sums = ORIGIN + record.a + record.b
    found = drstrat.estimate(study, models={"mast": record})
    assert misses(found, [ndtr((sums - LIMIT) / NOISE).mean(), sums.mean()]).max() < 3
    assert found.estimates[1].standard_error < 0.05
    assert ways(found) == ["cells"] and said(found, "is not unbiased")
    plain = drstrat.estimate(crude, problem=one_law(inputs=record, output=Output(quantile=0.5)))
    assert plain.estimates[0].value == pytest.approx(sums.median(), abs=0.15)


def test_a_law_is_read_on_the_cells_of_a_study_of_records():
    done = drstrat.run(
        problem(inputs=None, models={"mast": record_at(0, 2000)}), quick(drstrat.Nominal()), budget=300
    )
    found = drstrat.estimate(done, problem=one_law(0.5))
    assert ways(found) == ["cells"] and misses(found, [ORIGIN + 0.75]).max() < 3
    crossed = {
        "a": {"family": "uniform", "low": 2, "high": 3},
        "b": {"family": "uniform", "low": -3.5, "high": -3},
    }
    with pytest.raises(DrstratError, match="do not cover"):
        drstrat.estimate(done, problem=one_law(inputs=crossed))


def test_a_site_that_fixes_an_input_is_read_on_cells(study):
    found = drstrat.estimate(study, problem=one_law(inputs=INPUTS | {"a": {"constant": 0.5}}))
    assert ways(found) == ["cells"] and misses(found, [ORIGIN + 0.75]).max() < 3


def test_cells_keep_the_mass_and_take_none_from_beyond_a_gap():
    inputs = np.r_[np.linspace(0, 1, 20), np.linspace(5, 6, 20)][:, None]
    weights = cell_weights(inputs, np.ones(40), np.linspace(5, 5.5, 100)[:, None], np.full(100, 0.01))
    assert weights.sum() == pytest.approx(1)
    assert not weights[:20].any() and weights @ inputs[:, 0] == pytest.approx(5.25, abs=0.02)


def test_a_law_that_fails_far_out_is_still_saved_and_weighed(tmp_path):
    def inputs(shift):
        return {"a": {"family": "norm", "loc": shift}, "b": {"family": "norm", "scale": "1 + a / 5.5"}}

    write_result(drstrat.run(one_law(inputs=inputs(0)), drstrat.Crude(), budget=300), tmp_path)
    found = drstrat.estimate(tmp_path, problem=one_law(inputs=inputs(0.3)))
    assert ways(found) == ["ratio"] and misses(found, [ORIGIN + 0.3]).max() < 3


def test_the_command_answers_a_new_site(command):
    common = ["problem=continuous", "problem.output.above=1"]
    law = "problem.inputs={a:{family:norm,loc:%s}}"
    command(
        *common, law % 0, "backend=sobol", "budget=512", "simulator=offline", "task=allocate", folder="plan"
    )
    design = pd.read_csv("plan/design.csv")
    design.assign(output=design.a).to_csv("plan/design.csv", index=False)
    found = command(*common, law % 0.5, "task=estimate", "study_dir=plan", folder="site")
    assert not found.error
    assert drstrat.load_result("site")["estimates"][0]["value"] == pytest.approx(ndtr(-0.5), abs=0.03)
