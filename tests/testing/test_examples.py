"""The plug-ins of docs/guides/extending.md, run as the page says."""

import runpy
import shlex
import shutil

import pytest

from tests.test_docs import ROOT, blocks

PAGE, EXAMPLES = "docs/guides/extending.md", ROOT / "docs/examples/plugins"
COMMANDS = [line for line in "".join(blocks(PAGE, "bash")).splitlines() if line.startswith("drstrat ")]


def test_the_page_shows_the_files_as_they_are():
    shown = blocks(PAGE, "python") + blocks(PAGE, "yaml")
    assert len(shown) >= 4
    for block in shown:
        heading, _, text = block.partition("\n")
        assert (EXAMPLES / heading.removeprefix("# ")).read_text(encoding="utf-8") == text
    assert len((EXAMPLES / "my_acquisition.py").read_text().splitlines()) < 20


@pytest.mark.parametrize("line", COMMANDS)
def test_commands(line, command, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    finished = command(*shlex.split(line)[1:])
    assert min(estimate["standard_error"] for estimate in finished.result["estimates"]) > 0
    if "acquisition=" in line or "surrogate=" in line:
        trace = (finished.folder / "trace.csv").read_text()
        assert "acquisition" in trace
        assert "fallback" not in trace
    if "acquisition=" in line:  # the toy's proved optimum
        assert finished.result["worst_case_variance_continuous"] == pytest.approx(1.120527e-3, rel=2e-3)


@pytest.mark.parametrize("kind", ["acquisition", "density", "surrogate", "ambiguity", "backend"])
def test_the_examples_meet_their_contracts(kind, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / "test_plugins.py"))[f"test_{kind}"]()
