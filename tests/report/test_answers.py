"""What an engineer reads first: the answers in their units, and the ranges of the strata."""

import re

import numpy as np
import pytest
from scipy.special import ndtri

import drstrat
from drstrat import DrstratError
from drstrat.report import answers, responses
from drstrat.report.blocks import drawn
from drstrat.report.labels import stratum_ranges
from drstrat.report.output import report_page

SIMULATOR = drstrat.Formula(lambda x, chance: 1000 * (x[:, 0] + 0.3 * ndtri(chance)))
QUICK = drstrat.AdaptiveDRStrat(drstrat.Nominal(), batches=2)


def site(unit="m/s", **asked):
    return drstrat.problems.study(
        input={"name": "speed", "low": 4, "high": 24, "step": 1, "strata": 4, "unit": unit},
        models={"calm": {"family": "rayleigh", "mean": 7}, "windy": {"family": "rayleigh", "mean": 11}},
        other_inputs={"gust": {"family": "norm", "unit": "kn"}},
        **asked,
    )


@pytest.fixture(scope="module")
def result():
    quantities = {
        "fatigue": {"wohler": 10, "unit": "kN·m"},
        "peak": {"above": 20_000, "unit": "kN·m"},
        "least": {"quantile": 0.1, "unit": "kN·m"},
    }
    return drstrat.run(site(quantities=quantities), QUICK, budget=100, simulator=SIMULATOR)


def test_each_answer_has_its_unit_and_its_governing_model(result):
    fatigue, peak, least = answers.answers(result)[0].tiles
    values = {each.name: each.value for each in result.estimates}
    assert float(fatigue.value.removesuffix(" kN·m").replace(",", "")) == pytest.approx(
        values["fatigue:windy"], abs=1
    )
    assert "windy governs, of 2" in fatigue.remark
    assert peak.label == "peak: P(Y > 20000 kN·m)"
    assert float(peak.value) == pytest.approx(values["peak:windy"], rel=0.05)
    assert "calm governs" in least.remark


def test_the_page_and_the_terminal_open_with_the_answers_and_no_huge_variance(result, capsys):
    drstrat.show(result)
    for text in (
        capsys.readouterr().out,
        re.sub(r"(?s)<style>.*</style>|src=\"[^\"]*\"", "", report_page(result)),
    ):
        assert text.index("kN·m") < text.index("Estimates") < text.index("Worst standard error found")
        assert not re.search(r"e\+\d\d", text[: text.index("Worst standard error found")])
        assert "4–9" in text
        assert "speed (m/s)" in text


def test_the_output_is_drawn_against_each_input_with_its_forecast_and_threshold(result):
    (chart,) = responses.responses(result)[0].figures
    with drawn(chart, 9, {}) as figure:
        assert [axes.get_xlabel() for axes in figure.axes] == ["speed (m/s)", "gust (kn)"]
        assert figure.axes[0].get_ylabel() == "Y (kN·m)"
        lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    np.testing.assert_array_equal(lines["run"][:, 1], result.outputs)
    np.testing.assert_allclose(
        lines["forecast median"][:, 1], 1000 * lines["forecast median"][:, 0], atol=600
    )
    assert lines["threshold"][0, 1] == 20_000


def test_strata_are_labelled_by_their_ranges_unless_they_have_names():
    assert stratum_ranges(site(), site().stratum_names) == ("speed (m/s)", ["4–9", "9–14", "14–19", "19–24"])
    shared = {"support": [[0], [1], [2], [3]], "mean": [0.1] * 4, "models": {"a": [1] * 4}}
    for strata, ranges in (([1, 1, 1, 2], ("x", ["0–2", "3"])), ([1, 2, 1, 2], None), (list("aabb"), None)):
        problem = drstrat.DiscreteProblem(strata=strata, **shared)
        assert stratum_ranges(problem, problem.stratum_names) == ranges


def test_a_unit_is_only_a_label_to_a_ledger_and_is_kept_in_the_files(tmp_path):
    study = {"budget": 30, "simulator": SIMULATOR, "study_dir": tmp_path}
    first = drstrat.run(site(None), QUICK, **study)
    again = drstrat.run(site("km/h", output={"unit": "N"}), QUICK, **study)
    assert again.estimates == first.estimates
    reopened = drstrat.estimate(tmp_path).problem
    assert (reopened.output.unit, reopened.input_units) == ("N", {"speed": "km/h", "gust": "kn"})
    with pytest.raises(DrstratError, match=r"problem\.input\.unit is 3"):
        site(3)


def test_a_hundred_quantities_make_one_table_and_a_short_summary(capsys):
    quantities = {f"q{number}": {"above": 5000 + 100 * number} for number in range(100)}
    problem = drstrat.ContinuousProblem(
        inputs={"x": {"family": "norm", "loc": 10, "scale": 3}}, quantities=quantities
    )
    result = drstrat.run(problem, drstrat.Sobol(), budget=64, simulator=SIMULATOR)
    assert len(answers.answers(result)[0].tables[0].rows) == 100
    drstrat.show(result)
    assert len(capsys.readouterr().out.splitlines()) < 70
    with pytest.raises(DrstratError, match="from 1 to 100"):
        drstrat.ContinuousProblem(inputs={"x": {"family": "norm"}}, quantities=quantities | {"more": {}})
