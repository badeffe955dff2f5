"""What a design optimization reports: its design, its path, and what failed on the way."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.errors import PluginError
from drstrat.estimation.failures import describe_cluster
from drstrat.helpers.notes import Kind, Note
from drstrat.mlmc.optimize.base import Answer, Trial
from drstrat.mlmc.optimize.evaluation import Evaluated, best_evaluated
from drstrat.mlmc.optimize.findings import Evaluation, FailedDesigns, SearchedDesign
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import FailedRuns, Finding, Outcome

# The final design breaks a constraint only if its estimate is clearly above 0.
CLEAR_ERRORS = 4  # standard errors
ROUND_OFF = 1e-6  # for an exact constraint, which has none: of its typical size along the path
FLATTERED = "the best design that was evaluated, with the estimates that made it so, which noise may flatter"


class Log:
    """The trials of one search, and what they gave."""

    def __init__(self, problem: MultilevelProblem, optimizer: str) -> None:
        self.path: list[Evaluation] = []
        self._evaluated: list[Evaluated] = []
        self._problem = problem
        self._optimizer = optimizer

    def add(self, trial: Trial, found: Evaluated) -> None:
        self._evaluated.append(found)
        self.path.append(evaluation_of(trial, found, len(self._problem.goals)))

    def conclude(self, answer: Answer, final: Evaluated) -> Outcome:
        """`final` is the fresh evaluation of the answer's design."""
        evaluated = [*self._evaluated, final]
        if not final.failure:
            return self._outcome(answer, final, evaluated)
        failure = f"The optimizer's final design, {final.design.tolist()}, failed. {final.failure}"
        if all(each.failure for each in evaluated):
            raise PluginError(f"{failure} No other design was evaluated, so narrow problem.bounds.")
        note = Note(f"{failure} In its place is {FLATTERED}.", Kind.WARNING)
        return self._outcome(
            replace(answer, feasible=True, notes=[note, *answer.notes]), best_evaluated(evaluated), evaluated
        )

    def so_far(self) -> Outcome:
        """For a search that is stopped. Some design must have worked."""
        best = best_evaluated(self._evaluated)
        note = Note(f"The search was stopped. This is {FLATTERED}.", Kind.WARNING)
        answer = Answer(
            design=best.design, values=best.values, feasible=True, stopped="interrupted", notes=[note]
        )
        return self._outcome(answer, best, self._evaluated)

    def _outcome(self, answer: Answer, chosen: Evaluated, evaluated: list[Evaluated]) -> Outcome:
        sizes = np.median([np.abs(each.values) for each in evaluated if not each.failure], axis=0)
        broken = [
            estimate.name
            for estimate, size in zip(chosen.estimates[1:], sizes[1:], strict=True)
            if estimate.value > CLEAR_ERRORS * estimate.standard_error + ROUND_OFF * size
        ]
        feasible = answer.feasible and not broken
        outcomes = [outcome for each in evaluated for outcome in each.outcomes]
        searched = SearchedDesign(
            design=chosen.design.tolist(),
            optimizer=self._optimizer,
            stopped=answer.stopped,
            feasible=feasible,
            path=list(self.path),
        )
        findings: list[Finding] = [searched]
        notes = list(answer.notes)
        if not feasible:
            unmet = ", ".join(broken) or "the constraints"
            notes.insert(0, f"The final design does not meet {unmet}. Try another start.")
        if failed := [each.design.tolist() for each in evaluated if each.failure]:
            findings.append(FailedDesigns(failed_designs=failed))
            notes.append(self._describe_failed_designs(evaluated))
        if failed_runs := _count_failed_runs(outcomes):
            findings.append(FailedRuns(failed_runs=failed_runs))
            notes.append(
                f"{failed_runs:,} runs failed and were left out of estimates, {_count_failed_runs(chosen.outcomes):,} "
                "of them at the final design. If failing depends on the random inputs, those estimates are biased."
            )
        notes += _summarize_notes(outcomes)
        cost = sum(each.cost for each in evaluated)
        return Outcome(estimates=chosen.estimates, cost=cost, notes=notes, findings=findings)

    def _describe_failed_designs(self, evaluated: Sequence[Evaluated]) -> Note:
        failed = np.array([bool(each.failure) for each in evaluated])
        designs = np.array([each.design for each in evaluated])
        first = evaluated[int(failed.argmax())]
        return Note(
            f"{failed.sum()} of the {len(failed)} designs failed. "
            f"{describe_cluster(self._problem.design_names, designs, failed)} "
            "Nothing is known of the goals there, so a better design may lie among or beyond them. "
            f"The first was {first.design.tolist()}. {first.failure}",
            Kind.WARNING,
        )


def evaluation_of(trial: Trial, found: Evaluated, goals: int) -> Evaluation:
    unknown = [math.nan] * goals
    return Evaluation(
        source=trial.source,
        design=trial.design.tolist(),
        incumbent=trial.incumbent.tolist(),
        values=found.values.tolist() or unknown,
        errors=found.errors.tolist() or unknown,
        cost=found.cost,
        failure=found.failure,
    )


def _count_failed_runs(outcomes: Sequence[Outcome]) -> int:
    return sum(failed.failed_runs for outcome in outcomes if (failed := outcome.found(FailedRuns)))


def _summarize_notes(outcomes: Sequence[Outcome]) -> list[str]:
    noted = [outcome for outcome in outcomes if outcome.notes]
    if not noted:
        return []
    return [
        f"{len(noted)} of the {len(outcomes)} estimates had a note. The last was: {' '.join(noted[-1].notes)}"
    ]
