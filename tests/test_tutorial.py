"""The tutorial's commands, as they are written."""

import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
from scipy.stats import norm, weibull_min

import drstrat
from tests.test_docs import ROOT, blocks

EXAMPLE = ROOT / "docs/examples/study"


def truth(shape, mean, threshold):
    """The stand-in's own probability, under a Weibull law on the tutorial's grid."""
    x = np.arange(4.5, 24)
    masses = np.diff(weibull_min(shape, scale=mean / weibull_min(shape).mean()).cdf(np.arange(4, 25)))
    chances = norm(3000 + 30 * x + 1200 * np.exp(-(((x - 12) / 4) ** 2)), 30 * x).sf(threshold)
    return np.average(chances, weights=masses)


def test_the_page_shows_the_examples_config():
    assert blocks("docs/tutorial.md", "yaml") == [(EXAMPLE / "conf/problem/site.yaml").read_text()]


def test_the_commands(command, monkeypatch):
    shutil.copytree(EXAMPLE, ".", dirs_exist_ok=True)
    # The stand-in needs no site packages, and starts much sooner without them.
    python = f"{shlex.quote(sys.executable)} -S stand_in.py {{"
    found = {}
    for line in "".join(blocks("docs/tutorial.md", "bash")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line)
        if program == "python":
            monkeypatch.setattr(sys, "argv", words)
            runpy.run_path(words[0], run_name="__main__")
            continue
        [folder] = [word.split("=")[1] for word in words if word.startswith("hydra.run.dir=")]
        words = [word.replace("python stand_in.py {", python) for word in words if "hydra.run" not in word]
        result = command(*words, *([] if folder == "plan" else ["report=false"]), folder=folder).result
        found[folder] = {each["name"]: each for each in result.get("estimates", [])}

    assert "Input models" in Path("plan/report.html").read_text(encoding="utf-8")
    assert drstrat.load_result("plan")["study"]["sources"][0]["rows"] == 1460
    assert list(found["first"]) == ["mast", "ridge", "iec"]
    assert found["first"]["iec"]["standard_error"] < found["estimates"]["iec"]["standard_error"]
    for estimate, exact in (
        (found["first"]["iec"], truth(2, 10, 4700)),
        (found["estimates"]["iec"], truth(2, 10, 4700)),
        (found["higher"]["iec"], truth(2, 10, 4900)),
        (found["windier"]["coast"], truth(2.2, 11, 4700)),
    ):
        assert abs(estimate["value"] - exact) < 3 * estimate["standard_error"] < 0.15
