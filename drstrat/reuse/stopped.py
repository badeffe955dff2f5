"""What a study that stopped, and will not be resumed, can still estimate."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.estimation.sample import DrawnBatch, Sample
from drstrat.helpers.notes import Kind, Note
from drstrat.ledger.folder import is_as_written
from drstrat.ledger.recorder import SO_FAR
from drstrat.ledger.rows import named_columns, named_of, outputs_of
from drstrat.ledger.store import LEDGER_FILE, Row, Store
from drstrat.problems.base import Problem
from drstrat.problems.output import Output
from drstrat.result import Result
from drstrat.results.files.design import DESIGN_FILE, first_run
from drstrat.results.files.loading import RESULT_FILE, load_result, notes_of
from drstrat.results.files.plans import continuous_problem, not_reusable, planned_stages, stored_sample
from drstrat.results.files.saved_problem import LawlessProblem
from drstrat.results.files.weighing import Weighing
from drstrat.reuse.base import Question
from drstrat.reuse.kept import stored_outcome
from drstrat.reuse.sites.answering import is_planned_law
from drstrat.runs import Runs
from inner_solvers.arrays import BoolArray

LEAST_PER_STRATUM = 2  # with fewer finished runs, a stratum cannot show its own scatter
AS_PLANNED = Note(
    "This stopped study answers only the question that it was planned for, whatever this problem's is. "
    "For another, finish it first.",
    Kind.WARNING,
)


def is_stopped(folder: Path) -> bool:
    """Whether its ledger is all there is: no finished result, and no design that the user has filled in."""
    if not (folder / LEDGER_FILE).is_file():
        return False
    design = folder / DESIGN_FILE
    is_filled_in = design.exists() and not is_as_written(design)
    return not (folder / RESULT_FILE).exists() or not (is_filled_in or "estimates" in load_result(folder))


def unused_runs(folder: Path, cost: float) -> list[str]:
    """A note if a top-up of a finished study was stopped."""
    if (folder / LEDGER_FILE).is_file():
        with suppress(FileError), closing(Store(folder)) as store:
            stages = store.fact("stages", [])
            if stages and stages[-1]["first_run"] > cost and store.has_outputs(after=int(cost)):
                return [
                    f"The ledger also holds runs after run {cost:,.0f}, of a top-up that was stopped. They are "
                    "not used: finish it, or write them out with task=export."
                ]
    return []


def stopped_study(
    folder: Path, output: Output | None, models: Mapping[str, Any] | None, problem: Problem | None
) -> Result:
    """A stopped study's whole batches, or its one batch cut to the runs that ended. The rest is the question.

    If the result has no runs, it is already the answer: the last estimates that the study made itself.
    """
    with closing(Store(folder)) as store:
        stored = store.choice(SO_FAR, 0)
        rows = store.rows(1, store.last_run())
        count = stored[1].get("whole_batches", 0) if stored else 0
        rounds = store.first_choices("batch", count)
    batches = [batch for each in rounds for batch in (each if isinstance(each, list) else [each])][:count]
    if stored is None or not rows:
        raise DrstratError(
            f"The study in {folder} has nothing to estimate from: it stopped before any batch that counts had ended, "
            "or its ledger has format 1 and so holds no plan. For the last, repeat its command once with "
            "task=allocate, which stores the plan and makes no run. task=export writes out the runs as they are."
        )
    content = stored[1]
    if "estimates" not in content and "plan" in content:
        [stage], runs = planned_stages(content, folder / LEDGER_FILE)
        if isinstance(stage.problem, LawlessProblem):
            weighing = content.get("weighing")
            is_surveyed = weighing is not None and weighing.views
            surveys = [batch.survey for batch in batches]
            stage.problem.weighing = replace(weighing, surveys=surveys) if is_surveyed else weighing
        return _cut_down(stage, stored_sample(content, runs, folder / LEDGER_FILE), rows)
    result = _last_estimates(content, len(rows))
    if batches:
        return _with_batches(result, content["weighing"], batches, rows)
    if output or models or (problem and _asks_another_question(result.problem, problem)):
        raise not_reusable(result.backend, folder)
    unchecked = problem is not None and not isinstance(result.problem, LawlessProblem)
    return replace(result, notes=[*result.notes, *[AS_PLANNED] * unchecked])


def _last_estimates(content: Mapping[str, Any], tried: int) -> Result:
    outcome = stored_outcome(content)
    if outcome is None:
        raise DrstratError(
            f"backend={content['backend']} estimates nothing midway. task=export writes its runs."
        )
    warning = (
        f"The study was stopped after {tried:,} runs. The estimates use only its whole batches, which cost "
        f"{content['cost']:,.10g}. If it was stopped because of what they showed, they are biased."
    )
    problem = Problem(
        name=content["problem"], input_names=content["input_names"], output=None, simulator=None, budget=None
    )
    if "problem_entries" in content:
        problem = continuous_problem(content, content["problem_entries"])
    return Result(
        problem=problem,
        backend=content["backend"],
        seed=content["seed"],
        budget=content.get("budget"),
        replicates=[replace(outcome, notes=content.get("passing_notes", ()))],
        notes=[Note(warning, Kind.WARNING), *notes_of(content)],
    )


def _with_batches(result: Result, weighing: Weighing, batches: list[DrawnBatch], rows: list[Row]) -> Result:
    """As a finished study of those batches, which can answer any question."""
    problem = result.problem
    assert isinstance(problem, LawlessProblem)
    surveys = [batch.survey for batch in batches] if weighing.views else []
    problem.weighing = replace(weighing, surveys=surveys)
    runs = replace(Runs.joined([batch.runs for batch in batches]), types=problem.input_types)
    rows = rows[: len(runs)]
    sample = Sample(batches=batches, outputs=np.full((len(runs), len(batches[0].forecasts)), np.nan))
    return replace(
        result,
        replicates=[replace(result.replicates[0], findings=[sample])],
        runs=runs,
        outputs=outputs_of(rows),
        named_outputs=named_columns(named_of(rows), range(1, len(runs) + 1)),
    )


def _asks_another_question(planned: Problem, given: Problem) -> bool:
    """As far as the ledger can tell."""
    if not isinstance(planned, LawlessProblem):
        return False
    question = Question(outputs=given.task().outputs, models=None, problem=given)
    return not (question.is_of(planned) and is_planned_law(planned, question))


def _cut_down(stage: Result, sample: Sample | None, rows: list[Row]) -> Result:
    """Runs are started in an order that ignores their outputs, so those that ended are a smaller such design."""
    assert stage.runs is not None
    first, planned = first_run(stage.runs), len(stage.runs)
    rows = [row for row in rows if first <= row.run < first + planned]
    places = np.array([row.run - first for row in rows], dtype=np.int64)
    outputs = np.full(planned, np.nan)
    outputs[places] = outputs_of(rows)
    kept = np.isin(np.arange(planned), places)
    if np.isfinite(outputs).sum() < LEAST_PER_STRATUM:
        raise DrstratError(
            f"Only {len(rows)} of the {planned:,} planned runs have ended: too few to estimate from."
        )
    warning = (
        f"The study was stopped with {len(rows):,} of its {planned:,} planned runs ended. The estimates treat "
        "those as a smaller design. They are biased if slow runs, which were cut off, have other outputs."
    )
    allocation = stage.allocation
    if allocation is not None:
        strata = np.repeat(np.arange(len(allocation.runs)), allocation.runs)
        if bare := _with_bare_strata(kept, strata, stage.problem):
            warning += f" In {bare} strata no run had ended. Their runs count as failed, and so are bounded."
        allocation = replace(allocation, runs=np.bincount(strata[kept], minlength=len(allocation.runs)))
    if isinstance(stage.problem, LawlessProblem) and isinstance(weighing := stage.problem.weighing, Weighing):
        stage.problem.weighing = weighing.thinned(kept)
    findings = list(stage.planned_findings)
    if sample is not None:
        findings.append(Sample(batches=[sample.batches[0].thinned(kept)], outputs=sample.outputs[kept]))
    return replace(
        stage,
        planned_findings=findings,
        allocation=allocation,
        runs=stage.runs.take(np.flatnonzero(kept)),
        outputs=outputs[kept],
        named_outputs=named_columns(named_of(rows), (first + np.flatnonzero(kept)).tolist()),
        notes=[Note(warning, Kind.WARNING), *stage.notes],
    )


def _with_bare_strata(kept: BoolArray, strata: np.ndarray, problem: Problem) -> int:
    """Keep the runs of each stratum in which none has ended, and return how many such strata there are."""
    bare = np.bincount(strata, kept) == 0
    if bare.any() and not problem.output.is_event and problem.stated_output is not None:
        raise DrstratError(
            f"No run has ended in {bare.sum()} of the {len(bare)} strata, and nothing bounds a mean there. "
            "Resume the study, or write its runs out with task=export."
        )
    kept |= bare[strata]
    return int(bare.sum())
