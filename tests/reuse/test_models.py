"""A study of several input models is read again under each of them: from its result, its folder or its ledger."""

import json
import shutil

import numpy as np
import pytest

import drstrat
from drstrat import Output
from drstrat.errors import DrstratError, FileError
from drstrat.results.files.results import write_result
from tests.reuse.site_cases import (
    BOTH,
    LIMIT,
    MODELS,
    ORIGIN,
    SUM,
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


def flaky(a, b, seed):
    noise = np.random.default_rng(seed).normal(0, 0.3)
    return {"sum": np.nan if seed % 23 == 0 else ORIGIN + a + b + noise, "a": a}


@pytest.fixture(scope="module")
def study():
    quantities = {name: each | {"of": "sum"} for name, each in BOTH.items()}
    stated = problem(quantities=quantities, simulator=drstrat.PythonSimulator(flaky))
    return drstrat.run(stated, quick(), budget=300)


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved")
    write_result(study, path)
    return path


def test_the_planned_question_keeps_its_estimates_ranges_and_worst_cases(study, folder, tmp_path):
    drstrat.save(drstrat.estimate(folder), tmp_path)
    for source, given in ((study, None), (folder, None), (folder, study.problem), (tmp_path, None)):
        again = drstrat.estimate(source, problem=given)
        assert again.estimates == study.estimates
        for key in ("ranges", "worst_standard_errors", "range_standard_errors", "over_sets"):
            assert details(again)[key] == details(study)[key]
        assert again.allocation.variance == study.allocation.variance


def test_other_outputs_lose_the_ranges_and_say_so(study):
    outputs = {name: values + 1 for name, values in study.named_outputs.items()}
    again = drstrat.estimate(study, outputs)
    assert again.allocation is None and "ranges" not in details(again)
    assert said(again, "ranges and worst cases are left out")


@pytest.mark.parametrize(
    ("output", "truths"),
    [
        (Output(below=ORIGIN), [law_of_y(0).cdf(ORIGIN), law_of_y(1).cdf(ORIGIN)]),
        (Output(of="a"), [0, 1]),
        (Output(of="a", quantile=0.8), [0.8416, 1.8416, 1.3998, 2.3998]),
    ],
)
def test_a_new_question_is_answered_under_every_model(study, folder, output, truths):
    found = drstrat.estimate(study, output=output)
    assert [each.name.split(":")[-1] for each in found.estimates[:2]] == ["mild", "harsh"]
    assert misses(found, truths).max() < 3.5
    assert drstrat.estimate(folder, output=output).estimates == found.estimates


def test_a_saved_answer_to_a_new_question_still_holds_the_plan(study, tmp_path):
    asked = {"ridge": {"parameters": {"shift": 0.5}}}
    write_result(drstrat.estimate(study, models=asked, output=Output(above=ORIGIN)), tmp_path)
    assert drstrat.estimate(tmp_path).estimates == study.estimates


def test_a_missing_damaged_or_newer_file_of_weights_is_named(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "run_weights.bin").write_bytes((folder / "run_weights.bin").read_bytes()[:-1])
    with pytest.raises(FileError, match=r"run_weights\.bin is damaged"):
        drstrat.estimate(tmp_path)
    (tmp_path / "run_weights.bin").unlink()
    with pytest.raises(FileError, match=r"run_weights\.bin cannot be read.*Restore it"):
        drstrat.estimate(tmp_path)
    content = drstrat.load_result(tmp_path)
    content["weights_file"]["format_version"] += 1
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(FileError, match="Upgrade"):
        drstrat.estimate(tmp_path)


def test_a_record_keeps_its_own_error_under_a_new_threshold(tmp_path):
    stated = problem(models={"mild": MODELS["mild"], "mast": record_at(0.5)}, output={"above": LIMIT})
    study = drstrat.run(stated, quick(drstrat.Nominal()), budget=120)
    write_result(study, tmp_path)
    assert drstrat.estimate(tmp_path).estimates == study.estimates
    mild, mast = drstrat.estimate(tmp_path, output=Output(above=ORIGIN)).estimates
    assert mild.interval_with_inputs is None
    assert mast.standard_error_with_inputs > mast.standard_error


def stopped(stated, backend, folder, after):
    made = []

    def until_stopped(a, b, seed):
        if len(made) == after:
            raise KeyboardInterrupt
        made.append(a)
        return ORIGIN + a + b + np.random.default_rng(seed).normal(0, 0.3)

    with pytest.raises(KeyboardInterrupt):
        drstrat.run(
            stated, backend, budget=240, simulator=drstrat.PythonSimulator(until_stopped), study_dir=folder
        )


def test_a_stopped_study_answers_new_questions_from_its_whole_batches(tmp_path):
    stopped(problem(), quick(), tmp_path, 230)
    planned = drstrat.estimate(tmp_path)
    assert said(planned, "stopped after") and planned.replicates[0].cost < 230
    assert misses(planned, [ORIGIN, ORIGIN + 1.5]).max() < 3.5
    assert max(each.standard_error for each in planned.estimates) < 0.1
    event = drstrat.estimate(tmp_path, output=Output(above=ORIGIN))
    assert misses(event, [0.5, law_of_y(1).sf(ORIGIN)]).max() < 3.5
    site = drstrat.estimate(tmp_path, problem=one_law(0.5))
    assert misses(site, [ORIGIN + 0.75]).max() < 3.5 and site.estimates[0].standard_error < 0.1


def test_a_stopped_study_of_one_law_answers_a_new_site_or_refuses_it(tmp_path):
    stopped(one_law(), drstrat.Crude(), tmp_path / "crude", 200)
    site = drstrat.estimate(tmp_path / "crude", models={"ridge": {"inputs": law_at(0.5)}})
    assert misses(site, [ORIGIN + 0.75]).max() < 3.5 and site.estimates[0].standard_error < 0.2
    stopped(one_law(), drstrat.AdaptiveSS(), tmp_path / "strata", 235)
    assert said(drstrat.estimate(tmp_path / "strata", problem=one_law()), "stopped after")
    with pytest.raises(DrstratError, match="holds no plan"):
        drstrat.estimate(tmp_path / "strata", problem=one_law(0.5))


def test_runs_made_elsewhere_end_in_a_folder_that_answers_again(tmp_path):
    stated, outputs = problem(simulator=None), None
    while True:
        result = drstrat.allocate(stated, quick(batches=2), budget=60, study_dir=tmp_path, outputs=outputs)
        if not result.awaits_outputs:
            break
        outputs = SUM(result.runs)
    assert result.estimates == drstrat.run(problem(), quick(batches=2), budget=60).estimates
    assert drstrat.estimate(tmp_path).estimates == result.estimates
