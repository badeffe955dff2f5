"""A problem of continuous inputs without its laws, and what any such problem keeps of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.errors import FileError
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.task import UNNAMED, Task
from drstrat.result import Result
from drstrat.results.files.weighing import Weighing, signature


class LawlessProblem(Problem):
    """One that was read from a file, or new sites on a study's inputs. It knows its input models by name alone."""

    model_names: Sequence[str] | None = None  # None if it has one law and no `models`
    law_signature: Sequence[float] | None = None
    weighing: Weighing | FileError | None = None  # the error is raised only if a question needs the file

    def task(self) -> Task:
        return replace(super().task(), models=dict.fromkeys(self.model_names or [UNNAMED], np.ones(1)))


def model_names(problem: Problem) -> list[str] | None:
    """None unless it has `models` or `rows` of continuous inputs."""
    if problem.population is not None:
        return list(problem.population.models)
    return list(problem.model_names) if isinstance(problem, LawlessProblem) and problem.model_names else None


def law_signature(problem: Problem) -> Sequence[float] | None:
    """None unless it has one law of continuous inputs."""
    if isinstance(problem, ContinuousProblem) and problem.population is None:
        return signature(problem.law)
    return problem.law_signature if isinstance(problem, LawlessProblem) else None


def law_entries(problem: Problem) -> dict[str, Any]:
    """For the key `plan` of result.json."""
    entries = {"model_names": model_names(problem), "law_signature": law_signature(problem)}
    return {key: value for key, value in entries.items() if value is not None}


def weighing_of(result: Result) -> Weighing | FileError | None:
    """None for a finite support, and for a result that was saved before weights were."""
    problem = (result.stages or [result])[0].problem
    if isinstance(problem, LawlessProblem):
        return problem.weighing
    if not isinstance(problem, ContinuousProblem) or result.runs is None:
        return None
    if problem.population is None:
        return Weighing.of_law(problem.law, result.runs.inputs)
    sample, views = result.found(Sample), result.found(Views)
    if (kept := result.found(Weighing)) or sample is None or views is None:
        return kept
    return Weighing.of_population(problem.population, sample, views)
