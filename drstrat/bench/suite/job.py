"""task=bench: one acquisition and one seed on the suite's problems. The greedy job also runs the other controls."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from drstrat.bench.suite.base import CubeTask, Task
from drstrat.bench.suite.contenders import OWN, Bayesian, Contender, Evaluation
from drstrat.bench.suite.problems import suite_task
from drstrat.bo.candidates import rehearse_choice
from drstrat.dr_strat.outer.surrogates import Surrogate
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.results.files.loading import RESULT_FILE
from drstrat.results.files.versions import FORMAT_VERSION, versions
from drstrat.tables import atomic_write, write_csv

GREEDY = "botorch.acquisition.PosteriorMean"
TRACE_COLUMNS = ("problem", "contender", "evaluation", "value", "seconds", "source")
MOST_LENGTH = 20.0


def run_suite(own: Bayesian, problems: Sequence[str], length: float, seed: int, folder: Path) -> None:
    length = checks.number("suite.length", length, least=0.01, most=MOST_LENGTH)
    if not problems:
        raise DrstratError("suite.problems is empty. Name some, as in 'suite.problems=[strata,problem18]'.")
    tasks = {name: suite_task(name, checks.whole("seed", seed), length) for name in problems}
    _rehearse(own)
    has_controls = own.acquisition.name == GREEDY
    rows, described, notes = [], {}, _surrogate_notes(own.surrogate, tasks)
    for name, task in tasks.items():
        best_known = task.best_known() if has_controls else None
        described[name] = {"starts": task.starts, "targets": task.targets, "best_known": best_known}
        contenders: dict[str, Contender] = {
            OWN: own,
            **{each: each for each in task.controls if has_controls},
        }
        for label, contender in contenders.items():
            failures: list[str] = []
            rows += _rows(name, label, task.search(contender, failures))
            notes += [
                f"On {name}, some steps failed and took a random point: {each}." for each in failures[:1]
            ]
    write_csv(folder / "trace.csv", dict(zip(TRACE_COLUMNS, zip(*rows, strict=True), strict=True)))
    content = {"format_version": FORMAT_VERSION, "problem": "suite", "backend": "bench", "seed": seed}
    content |= {"notes": notes, "suite": described, "versions": versions()}
    atomic_write(folder / RESULT_FILE, json.dumps(content, indent=2) + "\n")


def _rows(problem: str, contender: str, trace: Sequence[Evaluation]) -> list[tuple[Any, ...]]:
    return [
        (problem, contender, number, one.value, one.seconds, one.source)
        for number, one in enumerate(trace, 1)
    ]


def _rehearse(own: Bayesian) -> None:
    """It also pays for the imports, before any clock starts."""
    import cvxpy  # noqa: F401

    rehearse_choice(own.surrogate.fit_cube, own.surrogate.name, own.acquisition, own.batch_size)


def _surrogate_notes(surrogate: Surrogate, tasks: dict[str, Task]) -> list[str]:
    others = [name for name, task in tasks.items() if isinstance(task, CubeTask)]
    kind = type(surrogate)
    if others and kind.fit_cube is Surrogate.fit_cube and not kind.__module__.startswith("drstrat."):
        return [
            f"The surrogate {surrogate.name} has no fit_cube, so the default one served {', '.join(others)}."
        ]
    return []
