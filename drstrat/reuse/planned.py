"""A study as it was planned, from its result or its files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from drstrat.errors import FileError
from drstrat.estimation.sample import Sample
from drstrat.problems.base import Problem
from drstrat.problems.output import Output
from drstrat.result import Outcome, Result
from drstrat.results.files.design import DESIGN_FILE
from drstrat.results.files.loading import RESULT_FILE, load_result
from drstrat.results.files.plans import (
    is_reusable,
    not_reusable,
    planned_stages,
    refusing_damage,
    stages_of,
    stored_sample,
)
from drstrat.results.files.saved_problem import weighing_of
from drstrat.results.files.weighing import Weighing
from drstrat.reuse.kept import stored_outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array


@dataclass(frozen=True, eq=False)
class Planned:
    """A study as it was planned."""

    stages: list[Result]
    runs: Runs  # of all stages
    stored: Path | Array | None  # its own outputs, or the file that should hold them
    origin: str  # a sentence on where the plan is from
    sample: Sample | None  # of a study that chose its runs batch by batch
    named: Mapping[str, Array] = field(default_factory=dict)
    outcome: Outcome | None = None  # the study's own, if it had its outputs

    @cached_property
    def weighing(self) -> Weighing | FileError | None:
        replicates = [self.outcome] if self.outcome else []
        return weighing_of(replace(self.stages[0], runs=self.runs, replicates=replicates))

    @property
    def problem(self) -> Problem:
        return self.stages[0].problem

    @property
    def outputs(self) -> list[Output]:
        """Those of its quantities."""
        return list(self.problem.quantities.values()) or [self.problem.output]

    def completed(self, output: Output) -> Output:
        """Fill in the planned output's name, if the question gives none."""
        return output if output.of else replace(output, of=self.problem.output.of)

    def own_outputs(self, output: Output) -> Any:
        return self.named if output.of and self.named else self.stored

    def needed_for(self, output: Output) -> list[str]:
        """The named outputs without which a run counts as failed."""
        is_planned = output in self.problem.quantities.values()
        return [name for name in (output.of, *(self.problem.output_names if is_planned else ())) if name]


def open_planned(study: Result | str | Path) -> Planned:
    if isinstance(study, Result):
        if study.runs is None or not is_reusable(study):
            raise not_reusable(study.backend, f"The result for {study.problem.name}")
        origin = f"The plan is for {study.problem.name}, backend={study.backend}, seed={study.seed}."
        outcome = study.replicates[0] if study.replicates else None
        return Planned(
            stages_of(study),
            study.runs,
            study.outputs,
            origin,
            study.found(Sample),
            study.named_outputs,
            outcome,
        )
    file = Path(study).expanduser()
    file = file / RESULT_FILE if file.is_dir() else file
    content = load_result(file)
    stages, runs = planned_stages(content, file)
    sample = stored_sample(content, runs, file)
    with refusing_damage(file):
        outcome = stored_outcome(content)
    return Planned(stages, runs, file.with_name(DESIGN_FILE), f"The plan is {file}.", sample, outcome=outcome)
