"""What a robust design search reports: its design, its path, and whether fresh runs confirm the constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

from drstrat.errors import PluginError
from drstrat.helpers.notes import Kind, Note
from drstrat.mlmc.optimize.base import Trial
from drstrat.mlmc.optimize.findings import Confirmation, FailedDesigns, GoalAtDesign, SearchedDesign
from drstrat.mlmc.optimize.outcome import evaluation_of
from drstrat.mlmc.optimize.robust.estimating import Estimated, RunBook
from drstrat.mlmc.optimize.robust.worst import Worst
from drstrat.problems.design import DesignProblem, Target
from drstrat.result import FailedRuns, Finding, Outcome

FRESH = (
    "The estimates are from fresh runs, which had no say in choosing the design. Each goal is taken under the law that "
    "looks worst, so it errs on the safe side where several are nearly as bad."
)
OF_FAILURES = {
    "unknown": "The bounds allow for the worst that they could hide. If they fail by chance, say failures=random.",
    "random": "With failures=random, the bounds take them to have failed by chance.",
}
STOPPED = (
    "The search was stopped. This is the last design that it estimated, and no fresh runs have checked it."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Journal:
    """The estimates of one search."""

    problem: DesignProblem
    optimizer: str
    has_sets: bool
    book: RunBook
    trials: list[Trial]
    estimated: list[Estimated]

    def add(self, trial: Trial, found: Estimated) -> None:
        self.trials.append(trial)
        self.estimated.append(found)
        if not found.failure:
            notes = [Note(STOPPED, Kind.WARNING)]
            self.book.interim = lambda: self._outcome(found, "interrupted", notes, is_fresh=False)

    def conclude(self, final: Estimated, stopped: str, notes: Sequence[str]) -> Outcome:
        if not final.failure:
            return self._outcome(final, stopped, [FRESH, *notes], is_fresh=True)
        failure = f"The final design, {final.design.tolist()}, failed. {final.failure}"
        worked = [each for each in self.estimated if not each.failure]
        if not worked:
            raise PluginError(f"{failure} No other design worked. Mend that, or narrow problem.bounds.")
        text = f"{failure} In its place is the last design that worked, which no fresh runs have checked."
        return self._outcome(worked[-1], stopped, [Note(text, Kind.WARNING), *notes], is_fresh=False)

    def _outcome(self, chosen: Estimated, stopped: str, notes: Sequence[str], *, is_fresh: bool) -> Outcome:
        problem = self.problem
        goals = [self._goal(*each) for each in zip(problem.targets, chosen.worst, strict=True)]
        unmet = [each for each in goals[1:] if each.verdict != "met"]
        is_confirmed = is_fresh and not unmet
        pairs = zip(self.trials, self.estimated, strict=True)
        findings: list[Finding] = [
            SearchedDesign(
                design=chosen.design.tolist(),
                optimizer=self.optimizer,
                stopped=stopped,
                feasible=is_confirmed,
                path=[evaluation_of(trial, found, len(goals)) for trial, found in pairs],
            ),
            Confirmation(confidence=problem.confidence, goals=goals),
        ]
        notes = [*map(self._unmet_note, unmet), *notes, *self._set_notes(chosen)]
        if failed := [each for each in self.estimated if each.failure]:
            findings.append(FailedDesigns(failed_designs=[each.design.tolist() for each in failed]))
            text = (
                f"{len(failed)} of the designs failed, first {failed[0].design.tolist()}. {failed[0].failure}"
            )
            notes.append(Note(text, Kind.WARNING))
        if self.book.failed:
            findings.append(FailedRuns(failed_runs=self.book.failed))
            failing = (
                f"{self.book.failed:,} runs failed, and the search kept away from designs where more do."
            )
            notes.append(f"{failing} {OF_FAILURES[problem.failures]}")
        notes += [note for outcome in chosen.outcomes for note in outcome.notes]
        return Outcome(estimates=chosen.estimates, cost=self.book.cost, notes=notes, findings=findings)

    def _goal(self, target: Target, worst: Worst) -> GoalAtDesign:
        from scipy.special import ndtri

        bound = worst.bound(float(ndtri(self.problem.confidence)))
        verdict = "met" if bound <= 0 else "broken" if worst.estimate.interval[0] > 0 else "not confirmed"
        is_objective = target is self.problem.targets[0]
        return GoalAtDesign(
            name=target.name,
            statistic=str(target),
            value=target.statistic_at(worst.estimate.value),
            standard_error=worst.estimate.standard_error,
            bound=target.statistic_at(bound),
            limit=None if is_objective else target.offset,
            sign=target.sign,
            verdict=None if is_objective else verdict,
            worst_model=max(worst.by_model, key=lambda name: worst.by_model[name].value),
            by_model={name: target.statistic_at(each.value) for name, each in worst.by_model.items() if name},
        )

    def _unmet_note(self, goal: GoalAtDesign) -> Note:
        figures = f"{goal.statistic} is estimated at {goal.value:.4g}, against a limit of {goal.limit:.4g}"
        if goal.verdict == "broken":
            text = (
                f"The final design breaks {goal.name}: {figures}. Widen problem.bounds, or raise the budget."
            )
        else:
            text = (
                f"The runs do not confirm that the final design meets {goal.name}: {figures}, and with "
                f"{100 * self.problem.confidence:g}% confidence it may reach {goal.bound:.4g}. Raise the budget."
            )
        return Note(text, Kind.WARNING)

    def _set_notes(self, chosen: Estimated) -> list[Note]:
        if not self.has_sets or all(each.is_over_sets for each in chosen.worst):
            return []
        text = (
            "This backend or this set gives no range of an estimate, so each goal is taken under the worst input "
            "model as it is stated. For the worst law of a set, use backend=dr_adaptive and a built-in set."
        )
        return [Note(text, Kind.WARNING)]
