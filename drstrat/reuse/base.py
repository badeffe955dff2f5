"""What reuse needs from each kind of problem, and what it adds to an outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from drstrat.problems.base import Problem
from drstrat.problems.output import Output
from drstrat.problems.task import UNNAMED
from drstrat.result import Finding, Result
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class EffectiveSampleSize(Finding):
    """For each estimate, how many runs of equal weight its runs are worth: Kish's (Σ w)² / Σ w²."""

    effective_sample_size: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Question:
    """What is asked of the runs."""

    outputs: Mapping[str, Output]  # by the quantities' names, as in a `Task`
    models: Mapping[str, Any] | None  # None takes those of `problem`, or else the planned ones
    problem: Problem | None  # the one that the user gave, if any

    @property
    def output(self) -> Output:
        return next(iter(self.outputs.values()))

    def is_of(self, problem: Problem) -> bool:
        """Whether it asks for that problem's own quantities."""
        return self.outputs == (problem.quantities or {UNNAMED: problem.output})


def new_output_notes(stage: Result, output: Output, outputs: Array) -> list[str]:
    """What to say if `output` is not the one that `stage` was planned for."""
    planned = stage.problem.output
    if output == planned:
        return []
    notes = [
        f"The runs were planned for {planned}, and are reused for {output}. The errors rest on the runs alone."
    ]
    if stage.allocation and stage.allocation.estimator == "control_variate":
        notes.append("The control variate belongs to the planned output, so it is not used here.")
    if np.isin(outputs[~np.isnan(outputs)], (0, 1)).all():
        notes.append("Warning: every output is 0 or 1. A new threshold needs the simulator's Y, not g.")
    return notes
