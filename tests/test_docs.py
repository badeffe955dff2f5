"""The manual's examples run, its links lead somewhere, and it names every key and public name."""

import importlib
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml

import drstrat
import drstrat.testing
from drstrat.dr_strat.ambiguity import standard
from drstrat.results.files.results import record

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
REFERENCE = DOCS / "reference/configuration.md"
ARCHITECTURE = DOCS / "reference/architecture.md"
PUBLIC_PACKAGES = ("drstrat", "drstrat.problems", "drstrat.tables", "drstrat.testing", "inner_solvers")
SOURCE_SUFFIXES = (".py", ".pyi", ".yaml", ".jinja")
CHOICES = sorted(file.relative_to(ROOT / "conf") for file in ROOT.glob("conf/*/**/*.yaml"))
CHOICES.remove(Path("problem/nrel5mw_simulator/own.yaml"))  # a part of problem=nrel5mw, and no choice


def section(page, anchor=""):
    """The text under a heading, down to the next that is as high. None if there is no such heading."""
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for heading in re.finditer(r"^(#+) (.*)", text, re.MULTILINE):
        if anchor in ("", re.sub(r"[^\w -]", "", heading[2].lower()).replace(" ", "-")):
            return re.split(rf"\n#{{1,{len(heading[1])}}} ", text[heading.end() :])[0]
    return None


def links(text):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text)


def in_code(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))


def keys(settings):
    """At any depth, without Hydra's own and those that only pass on a top-level key."""
    for key, value in settings.items():
        if key not in ("defaults", "hydra") and not key.startswith("_") and not str(value).startswith("${"):
            yield key
            yield from keys(value) if isinstance(value, dict) else ()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("README.md", ["coast", "dr_adaptive"]),
        ("docs/guides/resume.md", ["blend"]),
        ("docs/methods/inner-solvers.md", ["0."]),
        ("docs/methods/tree-strata.md", ["0.03827"]),
        ("docs/reference/files.md", ["model_1"]),
        ("docs/reference/problems.md", ["rising", "probability", "sigma", "Final design"]),
    ],
)
def test_python_examples(page, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    printed = capsys.readouterr().out
    assert [word for word in words if word not in printed] == []


def test_the_architectures_sampler(capsys):
    exec(blocks(ARCHITECTURE, "python")[0], {})
    assert "model_1" in capsys.readouterr().out


def test_the_architectures_new_set_equals_the_same_set_in_cvxpy():
    names = dict(vars(standard))
    exec("\n".join(blocks(ARCHITECTURE, "python")[1:]), names)
    drstrat.testing.check_ambiguity(names["Band"]())
    in_cvxpy = drstrat.ConstraintSet(
        runpy.run_path(DOCS / "examples/plugins/my_sets.py")["band"], radius=0.01
    )
    ours, theirs = (
        drstrat.allocate(drstrat.problems.toy(), drstrat.Proportional(kind)).allocation.variance
        for kind in (names["Band"](), in_cvxpy)
    )
    assert ours == pytest.approx(theirs, rel=1e-4)


def test_the_readmes_table_example(command):
    line = next(line for line in "".join(blocks("README.md", "bash")).splitlines() if "problem=table" in line)
    arguments = [word.replace("docs/", f"{ROOT}/docs/") for word in shlex.split(line, comments=True)[1:]]
    assert sum(command(*arguments).result["allocation"]) == 200


def test_ci_runs_the_readmes_test_command():
    test_command = next(block for block in blocks("README.md", "bash") if "pytest" in block)
    assert test_command.strip() in (ROOT / ".ci/run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links(page):
    for name, anchor in links(page.read_text(encoding="utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        assert not anchor or section(target, anchor), f"{target.name} has no #{anchor}"


def test_the_reference_names_every_top_level_key():
    settings = yaml.safe_load((ROOT / "conf/config.yaml").read_text(encoding="utf-8"))
    assert set(keys(settings)) - in_code(section(REFERENCE, "top-level-keys")) == set()


@pytest.mark.parametrize("file", CHOICES, ids=str)
def test_the_reference_leads_to_every_key_of_a_choice(file):
    group = file.parent.as_posix()
    table_of_choices = re.search(r"(^\|.*\n)+", section(REFERENCE, group.replace("/", "")), re.MULTILINE)
    rows = table_of_choices[0].splitlines()
    [row] = [row for row in rows if f"`{file.stem}`" in row.split("|")[1]]
    settings = yaml.safe_load(text := (ROOT / "conf" / file).read_text(encoding="utf-8"))
    if "@package _global_" in text:
        settings = settings.get(group, {})
    named = in_code(row).union(
        *(in_code(section(REFERENCE.parent / (page or REFERENCE.name), at)) for page, at in links(row))
    )
    assert set(keys(settings)) - named == set()


@pytest.mark.parametrize("package", PUBLIC_PACKAGES)
def test_every_public_name_loads_and_has_a_line_and_a_block(package):
    module = importlib.import_module(package)
    lines = (DOCS / "reference/api.md").read_text(encoding="utf-8")
    rendered = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("reference/api/*.md"))
    assert len(set(module.__all__)) == len(module.__all__)
    for name in module.__all__:
        path = f"{package}.{name}"
        assert getattr(module, name).__name__.endswith(name)
        assert f"`{path}`" in lines
        assert path in PUBLIC_PACKAGES or f"::: {path}\n" in rendered


def test_the_scripts_and_source_files_that_the_manual_names_exist():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    scripts = {ROOT / name.replace(".", "/") for name in re.findall(r"-m (experiments[\w.]+)", manual)}
    files = set(re.findall(r"`((?:drstrat|inner_solvers|tests|experiments|docs)/[\w/.]*)`", manual))
    assert scripts and files
    assert [
        one for one in scripts if not (one.with_suffix(".py").exists() or (one / "__main__.py").exists())
    ] == []
    assert [name for name in files if not (ROOT / name).exists()] == []


def test_the_architecture_lists_the_import_layers_in_order():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    packages = section(ARCHITECTURE, "packages").partition("| Beside")[0]
    rows = re.findall(r"^\| (`.*?) \|", packages, re.MULTILINE)
    assert [in_code(row) for row in rows] == [set(one.split(" | ")) for one in layers if one != "__main__"]


def test_the_results_page_names_every_key_of_a_result():
    result = drstrat.run(
        drstrat.problems.toy(), drstrat.DRStrat(outer=drstrat.CuttingPlane()), replications=2
    )
    assert set(record(result)) - in_code(section(DOCS / "reference/files.md", "resultjson")) == set()


def test_the_pages_that_the_code_and_configs_point_to_exist():
    folders = ("drstrat", "inner_solvers", "conf", "experiments")
    files = [
        file for folder in folders for file in (ROOT / folder).rglob("*") if file.suffix in SOURCE_SUFFIXES
    ]
    mentions = [
        (file.relative_to(ROOT).as_posix(), page, anchor)
        for file in files
        for page, anchor in re.findall(r"(docs/[\w/-]+\.md)#?([\w-]*)", file.read_text(encoding="utf-8"))
    ]
    assert mentions
    assert [(file, page) for file, page, _ in mentions if not (ROOT / page).exists()] == []
    assert [(file, anchor) for file, page, anchor in mentions if not section(ROOT / page, anchor)] == []
