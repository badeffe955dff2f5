import base64
import io
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import drstrat
from drstrat.errors import FileError
from drstrat.report import blocks, output
from drstrat.report.pmfs import marginal

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ODD = "$x^$[/b]<i>&風"


def quick(ambiguity=None, **settings):
    return drstrat.DRStrat(ambiguity, outer=drstrat.CuttingPlane(), **settings)


def problem(support, strata, *, models=("a",), mean=None, **more):
    rng = np.random.default_rng(0)
    size = len(strata)
    return drstrat.DiscreteProblem(
        support=support,
        strata=strata,
        mean=rng.random(size) if mean is None else mean,
        models={name: 1 + rng.random(size) for name in models},
        budget=1000,
        **more,
    )


def drawn(page):
    """The words in each chart. Parsing also shows that a browser can open it."""
    charts = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return [" ".join(ElementTree.fromstring(base64.b64decode(chart)).itertext()) for chart in charts]


@pytest.fixture
def shown(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def show(result):
        drstrat.show(result)
        text = capsys.readouterr().out
        assert max(map(len, text.splitlines())) <= 80
        assert "\x1b" not in text
        return text

    return show


@pytest.fixture(scope="module")
def toy():
    return drstrat.run(drstrat.problems.toy(), quick(), replications=3)


def test_the_page_is_whole_and_self_contained(toy, tmp_path):
    page = drstrat.save(toy, tmp_path / "new").read_text(encoding="utf-8")
    _, responses, allocation, pmfs, convergence, replications = drawn(page)
    assert "threshold" in responses
    assert "Str-M" in allocation and "nominal" in pmfs and "mean of all" in replications
    assert "lower bound" in convergence and "cut minimizer" in convergence
    assert f"{toy.allocation.variance:.3e}" in page and f"numpy {np.__version__}" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_the_terminal_has_the_figures(toy, shown):
    text, allocation = shown(toy), toy.allocation
    lines = [line.split() for line in text.splitlines()]
    for label, runs in (
        ("Runs", allocation.runs),
        ("Str-M", allocation.str_m.runs),
    ):  # in bands that fit the width
        assert [int(each) for line in lines if line[:1] == [label] for each in line[1:]] == runs.tolist()
    assert f"{1 - allocation.variance / allocation.str_m.variance:.1%} lower" in text
    assert "reached the requested gap" in text
    _, value, error, lower, _, upper = next(line for line in lines if line[:1] == ["model_1"])
    first = toy.estimates[0]
    expected = [first.value, first.standard_error, *first.interval]
    assert list(map(float, (value, error, lower, upper))) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("bounds", "proved"), [((None, None), False), ((1, None), False), ((1, 2), False), ((1, 1), True)]
)
def test_only_a_proved_maximum_is_called_proved(toy, shown, bounds, proved):
    cases = {
        model: replace(case, upper_bound=factor and factor * case.variance)
        for (model, case), factor in zip(toy.allocation.worst_cases.items(), bounds, strict=True)
    }
    text = shown(replace(toy, allocation=replace(toy.allocation, worst_cases=cases)))
    assert ("proved (" in text) == proved
    assert ("proved to within" in text) == (bounds == (1, 2))
    assert ("Worst case found" in text) != proved


def test_a_search_cut_short_says_so(shown):
    text = shown(drstrat.allocate(drstrat.problems.toy(), quick(max_evaluations=1)))
    assert "Raise max_evaluations" in text and "reached the requested gap" not in text


def test_a_stand_in_is_labelled_before_any_figure(shown):
    result = drstrat.run(drstrat.problems.wind(), drstrat.Proportional(drstrat.Nominal()))
    text, page = shown(result), output.report_page(result)
    assert text.index("stand-in") < text.index("Allocation")
    assert page.index("stand-in") < page.index('class="tile"')
    listed = [int(n) for line in text.splitlines() if line.startswith("Runs") for n in line.split()[1:]]
    assert listed == result.allocation.runs.tolist()


def test_the_users_words_stay_as_they_are(shown):
    odd = problem([0, 1], [ODD, "b\x07"], models=[ODD], name=ODD, input_names=[ODD])
    result = replace(drstrat.allocate(odd, drstrat.Neyman(drstrat.Nominal())), notes=[ODD])
    assert shown(result).count(ODD) == 3
    page = output.report_page(result)
    assert "<i>" not in page and "&lt;i&gt;" in page
    assert [ODD in chart for chart in drawn(page)] == [True, True]


def test_a_pipe_that_holds_only_ascii(toy, monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    drstrat.show(replace(toy, notes=["E[g²]"]))
    assert b"E[g?]" in pipe.buffer.getvalue()


def test_many_strata_and_models(shown):
    many = problem(np.arange(400), np.arange(400) // 2, models=[f"m{m}" for m in range(30)])
    result = drstrat.allocate(many, drstrat.Proportional(drstrat.Nominal()))
    text = shown(result)
    assert len(text.splitlines()) < 25 and "of 200 strata" in text
    assert "6 of the 30 input models" in output.report_page(result)


@pytest.mark.parametrize(
    ("support", "words"),
    [
        (np.indices((3, 4)).reshape(2, -1).T, "worst case − nominal"),
        (np.random.default_rng(1).random((12, 2)), "worst case − nominal"),
        (np.indices((2, 2, 3)).reshape(3, -1).T, "x3"),
    ],
)
def test_worst_pmfs_in_several_dimensions(support, words):
    result = drstrat.evaluate(problem(support, np.arange(12) // 6), [10.5, 20], drstrat.L2(0.05))
    assert words in drawn(output.report_page(result))[-1]


def test_marginals_keep_the_mass():
    levels, masses = marginal(np.array([2.0, 1.0, 2.0]), np.array([0.5, 0.2, 0.3]))
    assert (levels.tolist(), masses.tolist()) == ([1, 2], [0.2, 0.8])
    assert marginal(np.arange(100.0), np.full(100, 0.01))[1] == pytest.approx(np.full(20, 0.05))


@pytest.mark.parametrize("backend", [quick(), drstrat.StrM(), drstrat.Crude()], ids=lambda b: b.name)
def test_one_stratum_and_no_variance(backend, shown, tmp_path):
    never = problem([0, 1], ["all", "all"], mean=[0, 0])
    result = drstrat.run(never, backend, simulator=drstrat.Formula(lambda inputs, noise: 0 * noise))
    page = drstrat.save(result, tmp_path).read_text(encoding="utf-8")
    assert not re.search(r"\b(nan|inf)\b", shown(result) + re.sub(r'src="[^"]*"', "", page))
    assert drstrat.load_result(tmp_path)["worst_case_variance"] == 0


def test_another_backend_adds_its_own_section(toy, shown, monkeypatch):
    def levels(result):
        return [blocks.Section("Levels", text=[str(result.replicates[0].details["levels"])])]

    monkeypatch.setattr(output, "PAGE", [*output.PAGE, levels])
    monkeypatch.setattr(output, "TERMINAL", [*output.TERMINAL, levels])
    result = replace(toy, allocation=None, replicates=[replace(toy.replicates[0], details={"levels": 41})])
    assert "Levels\n41" in shown(result)
    assert "<p>41</p>" in output.report_page(result)


def test_a_drawing_failure_loses_nothing(toy, tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("of an earlier result")
    monkeypatch.setattr(blocks, "render_svg", lambda chart: 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        drstrat.save(toy, tmp_path)
    assert str(tmp_path) in caught.value.__notes__[-1]
    assert {file.name for file in tmp_path.iterdir()} == {
        "result.json",
        "design.csv",
        "trace.csv",
        "replicates.csv",
    }


def test_a_folder_that_is_a_file(toy, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(FileError, match="taken"):
        drstrat.save(toy, tmp_path / "taken")


def test_importing_is_light():
    code = "import sys, drstrat.report.output, drstrat.report.progress; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"matplotlib", "torch", "jinja2"} & set(loaded.stdout.split())


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.039224, 0.0148, "0.0392"),
        (1e8 + 0.1234, 0.25, "100,000,000.123"),
        (1.2341e-10, 2e-11, "1.234e-10"),
        (0.5, 0, "0.5000"),
    ],
)
def test_an_estimate_is_shown_to_the_precision_of_its_error(value, error, text):
    assert blocks.to_error(value, error) == text
