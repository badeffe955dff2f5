"""Entering outputs that were made elsewhere: those of the awaited batch, late ones and corrections.

A batch that has been handed out stays as it was chosen, since its runs may be under way. It was chosen from fewer or
other outputs, which can cost variance. It brings no bias, because its weights are those that it was drawn with.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.driver.conductor import Conductor
from drstrat.errors import DrstratError, FileError
from drstrat.helpers.digests import digest
from drstrat.helpers.notes import Kind, Note
from drstrat.ledger.folder import CORRECTED, Ledger
from drstrat.ledger.offline import MadeElsewhere
from drstrat.ledger.revisions import Revision, revision
from drstrat.ledger.rows import RunKeeper, are_same_runs, log_failures, outputs_of, runs_of, timestamp
from drstrat.ledger.store import Row
from drstrat.problems.base import Problem
from drstrat.result import Result
from drstrat.results.files.design import Returned
from drstrat.runs import Runs
from drstrat.simulators.base import Finished

INCOMPLETE = "incomplete_deliveries"  # the name of a fact: a digest of each that lacked some outputs
NO_OUTPUT = "it came back with no output"
KEPT = "The outputs given are kept, and late or corrected ones can still be given for the same runs."
LEAST_TELLING = 3  # distinct outputs that must agree; fewer may do so by chance, as zeros and ones do
CHOSEN_AGAIN = Note(
    "This backend stores no choices, and has chosen the awaited batch again from these outputs. "
    "Make the runs that are listed now, and not those that were listed before.",
    Kind.WARNING,
)


@dataclass(frozen=True, kw_only=True)
class Delivery:
    outputs: MadeElsewhere
    problem: Problem
    ledger: Ledger
    new_pass: Callable[[Ledger], Conductor]
    vouch: str | None  # why corrections are to be taken

    def enter(self) -> Result:
        """Commit the outputs, and leave the next batch or the estimates in the study's folder."""
        before = self._pass_so_far()
        stored, awaited = self._addressed(before)
        runs = self._joined(stored, awaited)
        given = self.outputs.outputs_of(runs, self.problem, self._origin(before))
        mark = digest([runs.tags["run"].tolist(), given.outputs.tolist()])
        is_repeat = mark in self.ledger.store.fact(INCOMPLETE, [])
        again = _part(given, slice(len(stored)))
        revised = revision(stored, again, self.problem.output_names, is_repeat=is_repeat) if stored else None
        new_rows = self._new_rows(awaited, _part(given, slice(len(stored), None))) if awaited else []
        self._commit(
            before, revised, new_rows, mark if np.isnan(given.outputs).any() and not is_repeat else None
        )
        after = self.new_pass(self.ledger)
        try:
            result = after.result()
        except DrstratError as error:
            raise type(error)(f"{error} {KEPT}") from error
        notes = [*given.notes, *self._notes(revised, new_rows)]
        if before.awaited and not new_rows and not are_same_runs(before.awaited, after.awaited):
            notes.append(CHOSEN_AGAIN)
        with self.outputs.set_aside(self.ledger.store.folder, (stored or new_rows)[0].run) as moved:
            result = replace(result, notes=[*result.notes, *notes, *moved])
            self.ledger.leave(result)
        return result

    def _pass_so_far(self) -> Conductor:
        """Replay the study. If the backend can do nothing with its last batch, these outputs may be the cure."""
        conductor = self.new_pass(self.ledger)
        try:
            conductor.result()
        except DrstratError:
            if self.ledger.store.last_run() not in conductor.recorder.last_answered:
                raise
        return conductor

    def _addressed(self, before: Conductor) -> tuple[list[Row], Runs | None]:
        """The stored runs that the outputs are for, and the awaited batch if they are for that too."""
        store = self.ledger.store
        listed = self.outputs.listed_runs()
        if listed is None:
            last = before.recorder.last_answered
            rows = store.rows(last.start, last.stop - 1)
            is_last_again = before.awaited is None or self._repeat(rows, before.awaited)
            return (rows, None) if is_last_again else ([], before.awaited)
        rows = [row for row in store.rows(1, store.last_run()) if row.run in listed]
        if before.awaited is None and not rows:
            raise DrstratError(self._origin(before))
        return rows, before.awaited if not rows or len(rows) < len(listed) else None

    def _repeat(self, rows: Sequence[Row], awaited: Runs) -> bool:
        """Whether outputs without run numbers are those of `rows` once more, perhaps with some gaps filled."""
        known = outputs_of(rows)
        distinct = len(set(known[~np.isnan(known)]))
        if distinct < LEAST_TELLING:
            return False
        earlier = runs_of(rows)
        try:
            given = self.outputs.outputs_of(earlier, self.problem, "")
        except DrstratError:  # they are of another length
            return False
        revised = revision(rows, given, self.problem.output_names)
        # The same inputs may well give the same outputs again, and so may any that give a few labels.
        could_be_new = np.array_equal(earlier.inputs, awaited.inputs) or distinct <= len(rows) / 2
        return not (revised.corrected or revised.left_blank) and (revised.late > 0 or not could_be_new)

    def _joined(self, stored: Sequence[Row], awaited: Runs | None) -> Runs:
        if awaited is None:
            return runs_of(stored)
        if not stored:
            return awaited
        keeper = RunKeeper(self.ledger.store, awaited)
        return runs_of(
            [*stored, *(keeper.row(Finished(row=row, output=math.nan)) for row in range(len(awaited)))]
        )

    def _origin(self, before: Conductor) -> str:
        folder = self.ledger.store.folder
        if before.awaited is None:
            return f"The study in {folder} is finished, and awaits no outputs. A larger budget tops it up."
        first, last = before.awaited.tags["run"][[0, -1]]
        return f"The study in {folder} awaits runs {first} to {last}."

    def _new_rows(self, awaited: Runs, given: Returned) -> list[Row]:
        if np.isnan(given.outputs).all():
            raise DrstratError(
                f"Every output given for runs {awaited.tags['run'][0]} to {awaited.tags['run'][-1]} is missing, "
                "so none was kept. Give that batch's outputs, or leave its rows out."
            )
        keeper = RunKeeper(self.ledger.store, awaited)
        named = {name: column.tolist() for name, column in given.named.items()}
        return [
            keeper.row(
                Finished(row=row, output=output, named={name: one[row] for name, one in named.items()})
            )
            for row, output in enumerate(given.outputs.tolist())
        ]

    def _commit(
        self, before: Conductor, revised: Revision | None, new_rows: list[Row], mark: str | None
    ) -> None:
        store = self.ledger.store
        changed = revised.rows if revised else []
        rows = [*changed, *new_rows]
        facts = {INCOMPLETE: [*store.fact(INCOMPLETE, []), mark]} if mark else {}
        if revised and revised.corrected:
            facts[CORRECTED] = [*store.fact(CORRECTED, []), self._vouched(revised)]
        # What was settled after a finished study's last batch led to no run, and is worked out afresh.
        standing = before.recorder.choices_before_it if changed and before.awaited is None else {}
        if changed and (new_rows or changed[0].run not in before.recorder.last_answered):
            self._rehearse(rows, standing)
        failures = [(row.run, timestamp(), NO_OUTPUT) for row in rows if row.output is None]
        store.revise(rows, failures, standing, **facts)
        log_failures(store, failures)

    def _vouched(self, revised: Revision) -> dict[str, object]:
        """The record of corrections that the user vouches for. Any others are refused."""
        if not self.vouch:
            raise FileError(
                f"{self.outputs} gives another output than was read back before, for {revised.corrected:,} of its "
                f"runs: {revised.example}. Nothing was changed. Restore the earlier values. Or if the new ones are "
                f"right, say why, as in vouch='the unit was wrong', with study_dir={self.ledger.store.folder}."
            )
        return {
            "time": timestamp(),
            "runs": revised.corrected,
            "first": revised.example,
            "reason": self.vouch,
        }

    def _rehearse(self, rows: Sequence[Row], standing: dict[str, int]) -> None:
        """Refuse outputs under which the backend would no longer ask for the later runs that have been made."""
        with self.ledger.store.trial_copy() as trial:
            trial.revise(rows, (), standing)
            try:
                self.new_pass(Ledger(trial)).result()
            except DrstratError as error:
                raise DrstratError(
                    f"{self.outputs} changes run {rows[0].run}, from which later runs were chosen, and this backend "
                    "cannot keep those runs under the new output. Nothing was changed. Go on without the change, "
                    f"or start another study_dir. The trial with it ended so: {error}"
                ) from error

    def _notes(self, revised: Revision | None, new_rows: Sequence[Row]) -> list[str]:
        notes = []
        if missing := sum(row.output is None for row in new_rows):
            notes.append(
                f"{missing:,} runs came back with no output, and count as failed. If they are still going, "
                "give their rows again, with their column run, once they have ended."
            )
        if revised is None:
            return notes
        if revised.late:
            notes.append(f"The late outputs of {revised.late:,} runs were taken.")
        if revised.left_blank:
            notes.append(f"{revised.left_blank:,} runs that are blank now keep the outputs that they had.")
        if not revised.rows and not new_rows:
            notes.append(f"{self.outputs} had been read back already.")
        return notes


def _part(given: Returned, rows: slice) -> Returned:
    return Returned(given.outputs[rows], {name: column[rows] for name, column in given.named.items()}, [])
