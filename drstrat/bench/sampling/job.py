"""task=sampling_bench: one backend and one seed, on each problem of a suite whose answers are known."""

import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drstrat import loop
from drstrat.backend import Backend
from drstrat.bench.sampling.exact import batch_variances, study_variances
from drstrat.bench.sampling.families import FAMILIES, known_problem
from drstrat.bench.sampling.known import KnownProblem
from drstrat.errors import DrstratError, PluginError
from drstrat.helpers import checks
from drstrat.helpers.notes import FALLBACK
from drstrat.result import Result
from drstrat.results.files.loading import RESULT_FILE
from drstrat.results.files.versions import FORMAT_VERSION, versions
from drstrat.tables import atomic_write, write_csv

SUITE_KEY = "sampling_suite"  # of result.json
MOST_REPLICATIONS = 1000


class Trial(NamedTuple):
    """One problem at one budget, as a row of trace.csv. Every error is a share of the largest true value."""

    problem: str
    budget: int
    error: float  # the root mean square error, under the input model for which it is largest
    is_exact: bool
    studies: int
    bias: float  # the mean error of that model's estimates
    coverage: float
    width: float  # the median one, of that model's intervals
    seconds: float  # of CPU time, for one study


def run_sampling_suite(
    backend: Callable[[], Backend],
    problems: Sequence[str],
    budgets: Sequence[int],
    replications: int,
    seed: int,
    folder: Path,
) -> None:
    """A problem that the backend refuses is left out, with a note. A plug-in that is broken fails the job."""
    names = [checks.choice("Each of suite.problems", name, FAMILIES) for name in problems]
    budgets = sorted({checks.whole("Each of suite.budgets", budget, least=1) for budget in budgets})
    replications = checks.whole("suite.replications", replications, least=2, most=MOST_REPLICATIONS)
    if not names or not budgets:
        raise DrstratError(
            "suite.problems or suite.budgets is empty. Give some, as in 'suite.budgets=[60,150]'."
        )
    _pay_for_the_imports()
    trials, notes, refusals = [], [], []
    for name in names:
        known = known_problem(name, checks.whole("seed", seed))
        for budget in budgets:
            try:
                trial, own_notes = _trial(name, known, backend, budget, replications, seed)
            except PluginError:
                raise
            except DrstratError as error:
                refusals.append(f"{name} is left out. {error}")
            else:
                trials.append(trial)
                notes += own_notes
    if not trials:
        raise DrstratError(f"This contender serves no problem of the suite. {refusals[0]}")
    write_csv(folder / "trace.csv", dict(zip(Trial._fields, zip(*trials, strict=True), strict=True)))
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "problem": "suite",
        "backend": backend().name,
        "seed": seed,
    }
    content |= {"notes": list(dict.fromkeys([*refusals, *notes])), SUITE_KEY: names, "versions": versions()}
    atomic_write(folder / RESULT_FILE, json.dumps(content, indent=2) + "\n")


def _trial(
    name: str, known: KnownProblem, backend: Callable[[], Backend], budget: int, replications: int, seed: int
) -> tuple[Trial, list[str]]:
    """One study is enough if its exact variance can be had. The notes are those of any part that failed."""
    results: list[Result] = []
    exact = None
    start = time.process_time()
    while exact is None and len(results) < replications:
        with batch_variances(known.moments) as of_batches:
            own_seed = seed * MOST_REPLICATIONS + len(results)
            results.append(loop.run(known.problem, backend(), budget=budget, seed=own_seed))
        exact = study_variances(results[-1], of_batches)
    seconds = (time.process_time() - start) / len(results)
    models = len(known.problem.task().models)  # the first statistic's estimates come first
    truths = np.array(list(known.answers.values()))[:: len(known.answers) // models]
    found = [
        [(each.unbiased_value, *each.interval) for each in result.estimates[:models]] for result in results
    ]
    values, lows, highs = np.moveaxis(np.array(found), 2, 0)
    errors = (
        np.sqrt(np.mean((values - truths) ** 2, axis=0)) if exact is None else _as_shown(exact, truths, known)
    )
    worst, scale = int(errors.argmax()), float(np.abs(truths).max())
    trial = Trial(
        problem=name,
        budget=budget,
        error=float(errors[worst]) / scale,
        is_exact=exact is not None,
        studies=len(results),
        bias=float(np.mean(values[:, worst] - truths[worst])) / scale,
        coverage=float(np.mean((lows <= truths) & (truths <= highs))),
        width=min(float(np.median(highs[:, worst] - lows[:, worst])) / scale, np.finfo(float).max),
        seconds=seconds,
    )
    return trial, [note for result in results for note in result.notes if FALLBACK in note]


def _as_shown(variances: np.ndarray, truths: np.ndarray, known: KnownProblem) -> np.ndarray:
    """The estimates' errors. That of an equivalent load L comes from its damage's, by the slope of Lᵐ."""
    power = known.problem.output.wohler or 1
    return np.sqrt(variances) / (power * np.abs(truths) ** (power - 1))


def _pay_for_the_imports() -> None:
    """Before any clock starts."""
    import cvxpy  # noqa: F401

    import drstrat.regression.varying_noise  # noqa: F401
