"""The manual's examples run, its links lead somewhere, and it names every key and public name."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml

import drstrat
from drstrat.results.files.results import record

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = ROOT / "docs/configuration.md"
CHOICES = sorted(file.relative_to(ROOT / "conf") for file in ROOT.glob("conf/*/**/*.yaml"))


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
    ("page", "word"),
    [
        ("README.md", "model_1"),
        ("docs/architecture.md", "model_1"),
        ("docs/continuous.md", "probability"),
        ("docs/optimization.md", "Final design"),
    ],
)
def test_python_examples(page, word, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert word in capsys.readouterr().out


def test_the_readmes_table_example(command):
    line = next(line for line in "".join(blocks("README.md", "bash")).splitlines() if "problem=table" in line)
    arguments = [word.replace("docs/", f"{ROOT}/docs/") for word in shlex.split(line, comments=True)[1:]]
    assert sum(command(*arguments).result["allocation"]) == 200


def test_ci_runs_the_readmes_test_command():
    test_command = next(block for block in blocks("README.md", "bash") if "pytest" in block)
    assert test_command.strip() in (ROOT / ".ci/run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
    rows = re.findall(r"^\|.*", section(REFERENCE, group.replace("/", "")), re.MULTILINE)
    [row] = [row for row in rows if f"`{file.stem}`" in row.split("|")[1]]
    settings = yaml.safe_load(text := (ROOT / "conf" / file).read_text(encoding="utf-8"))
    if "@package _global_" in text:
        settings = settings.get(group, {})
    named = in_code(row).union(*(in_code(section(ROOT / "docs" / page, at)) for page, at in links(row)))
    assert set(keys(settings)) - named == set()


def test_every_public_name_loads_and_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert len(set(drstrat.__all__)) == len(drstrat.__all__)
    for name in drstrat.__all__:
        assert getattr(drstrat, name).__name__.endswith(name)
        assert re.search(rf"(`|drstrat\.){name}\b", manual), name


def test_the_architecture_lists_the_import_layers_in_order():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    rows = re.findall(r"^\| (`.*?) \|", section(ROOT / "docs/architecture.md", "packages"), re.MULTILINE)
    assert [in_code(row) for row in rows] == [set(one.split(" | ")) for one in layers if one != "__main__"]


def test_the_results_page_names_every_key_of_a_result():
    result = drstrat.run(
        drstrat.problems.toy(), drstrat.DRStrat(outer=drstrat.CuttingPlane()), replications=2
    )
    assert set(record(result)) - in_code(section(ROOT / "docs/results.md", "resultjson")) == set()
