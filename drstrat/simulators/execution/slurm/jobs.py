"""Work that is known by keys and done as array tasks, each piece once, whatever becomes of the driver."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from drstrat.errors import DrstratError
from drstrat.helpers.digests import digest
from drstrat.simulators.execution.slurm.refusals import Refusals, is_about_the_request, is_lost_reply
from drstrat.simulators.execution.slurm.schedulers import CommandFailed, Scheduler, Status
from drstrat.simulators.execution.slurm.submissions import ArrayTask, Submission, submissions_in
from drstrat.simulators.execution.slurm.watch import Watch
from drstrat.simulators.execution.slurm.worker import Answer

LOG = logging.getLogger(__name__)

COMPLETED_GRACES = 6  # a task that exited well has surely answered, and NFS may hide a new file for a minute


@dataclass(frozen=True)
class Ended:
    task: ArrayTask
    answer: Answer | None
    status: Status | None  # None if the scheduler no longer knows it

    @property
    def fate(self) -> str:
        """Of a task with no answer."""
        if self.status is None:
            return "its job was cancelled, or left the queue for another reason"
        return f"job {self.status.job} ended as {self.status.state}"


@dataclass
class _Awaited:
    task: ArrayTask
    was_queued: bool  # as this driver knows. If not, its loss is no attempt, and it is submitted again.
    gone_since: float | None = None
    status: Status | None = None


class Jobs:
    """Call `take_over` first, and `close` last.

    Args:
        scheduler: where the tasks run.
        home: the folder that lists the submissions. One driver at a time may use it.
        shared: where their files go, if the nodes cannot see `home`.
        note: JSON that is kept with each submission.
    """

    def __init__(
        self, scheduler: Scheduler, home: Path, shared: Path | None, note: Mapping[str, Any] | None = None
    ) -> None:
        self._scheduler = scheduler
        self._home = home.resolve()
        self._shared = (shared or home).resolve()
        self._note = {**(note or {}), "options": digest(scheduler.options.describe())}
        self._watch = Watch(scheduler)
        self._refusals = Refusals(scheduler)
        self._function: Callable[[], bytes] = bytes
        self._calls: dict[str, bytes] = {}  # of all the work that was added and has not ended
        self._unsent: dict[str, None] = {}  # an ordered set
        self._inherited: dict[str, ArrayTask] = {}  # until its work is added
        self._awaited: dict[str, _Awaited] = {}
        self._finished: list[ArrayTask] = []

    def take_over(
        self,
        keys: Collection[str],
        *,
        only_active: bool = False,
        is_for_later: Callable[[Mapping[str, Any]], bool] = lambda note: False,
    ) -> set[str]:
        """Adopt an earlier driver's tasks for `keys`, cancel its others, and return the keys that were found.

        With `only_active`, tasks that have left the queue are forgotten. A submission whose note
        `is_for_later` is left alone.
        """
        watch = self._watch
        watch.submissions = [one for one in submissions_in(self._home) if not is_for_later(one.note)]
        tasks = [task for submission in watch.submissions for task in submission.tasks()]
        self._insist_on_looking()
        if outdated := [task for task in tasks if task.submission.note["options"] != self._note["options"]]:
            watch.cancel(outdated, only_pending=True)  # the user may have stopped in order to change those
            self._insist_on_looking()
        for task in tasks:
            is_called = task.call_file.exists() and not task.submission.is_displaced
            has_succeeded = not only_active and task.has_succeeded()
            may_succeed = is_called and (watch.is_active(task) or not only_active)
            if task.key in keys and (has_succeeded or (may_succeed and task.key not in self._inherited)):
                self._inherited[task.key] = task
        unwanted = [task for task in tasks if self._inherited.get(task.key) != task]
        for task in unwanted:
            task.revoke()
        while any(map(watch.is_active, unwanted)) and not watch.see_off(unwanted):
            LOG.warning(f"Waiting for the end of earlier jobs from {self._home}, which were cancelled.")
            time.sleep(self._scheduler.grace)
        for task in unwanted:
            if only_active or not task.has_succeeded():  # a success may serve when a slip has been undone
                task.answer_file.unlink(missing_ok=True)
        return set(self._inherited)

    def add(self, function: Callable[[], bytes], calls: Mapping[str, bytes]) -> None:
        """Have work done. `function` gives the pickled function of all of it, and `calls` its pickled arguments."""
        self._function = function
        self._calls |= calls
        for key in calls:
            if task := self._inherited.pop(key, None):
                self._awaited[key] = _Awaited(task, was_queued=self._watch.is_active(task))
            else:
                self._unsent[key] = None

    def wait(self) -> list[Ended]:
        """All the work that has ended, once any has. A success stays on disk until its task is erased."""
        while True:
            self._submit()
            if ended := self._collect():
                return ended
            time.sleep(self._scheduler.pause)

    def close(self) -> None:
        """Cancel what has not ended. Successes stay on disk for the next driver."""
        unfinished = [*self._inherited.values(), *(one.task for one in self._awaited.values())]
        for task in unfinished:
            task.revoke()
        finished = set(self._finished)
        others = [task for one in self._watch.submissions for task in one.tasks() if task not in finished]
        if not self._watch.see_off(others, finished):
            if unfinished:
                LOG.warning(f"Some jobs from {self._home} may still be queued. None will begin new work.")
            return
        for task in unfinished:
            if not task.has_succeeded():
                task.erase()
        for submission in self._watch.submissions:
            submission.retire()

    def _insist_on_looking(self) -> None:
        while not self._watch.look():
            time.sleep(self._scheduler.grace)

    def _submit(self) -> None:
        while self._unsent and self._refusals.may_try:
            keys = list(islice(self._unsent, self._scheduler.largest_array))
            if not (throttle := self._room_for(len(keys))):
                return
            calls = {key: self._calls[key] for key in keys}
            submission = Submission.write(
                self._home, self._shared, self._function(), calls, throttle, self._note
            )
            others_queued = any(one.was_queued for one in self._awaited.values())
            # Awaited before it is sent, so that Ctrl-C during sbatch cancels it too.
            self._watch.submissions.append(submission)
            for task in submission.tasks():
                del self._unsent[task.key]
                self._awaited[task.key] = _Awaited(task, was_queued=False)
            try:
                self._scheduler.submit(submission)
            except CommandFailed as failure:
                self._recover(submission, str(failure), others_queued)
            else:
                self._note_queued(submission)

    def _note_queued(self, submission: Submission) -> None:
        self._refusals.note_acceptance()
        for key in submission.keys:
            self._awaited[key].was_queued = True

    def _recover(self, submission: Submission, said: str, others_queued: bool) -> None:
        """From a failed sbatch. If only its reply was lost, the tasks are queued, and a look will show it."""
        has_looked = not is_about_the_request(said) and self._watch.look()
        if any(task in self._watch.statuses for task in submission.tasks()):
            self._note_queued(submission)
            return
        if has_looked or not is_lost_reply(said):
            for task in submission.tasks():
                self._send_again(task)
            submission.retire()
            if not is_lost_reply(said):
                self._watch.submissions.remove(submission)
        try:
            self._refusals.note_refusal(said, len(submission.keys), others_queued=others_queued)
        except DrstratError:
            self._unsent.clear()
            raise

    def _send_again(self, task: ArrayTask) -> None:
        task.erase()
        del self._awaited[task.key]
        self._unsent[task.key] = None

    def _room_for(self, count: int) -> int:
        """The throttle of a new array, or 0 if it must wait. Slurm throttles each array on its own."""
        most = self._scheduler.options.parallelism
        if most is None:
            return count
        left = Counter(one.task.submission for one in self._awaited.values())
        room = most - sum(min(submission.throttle, tasks) for submission, tasks in left.items())
        return min(room, count) if room >= min(count, most / 2) else 0  # an array keeps its throttle for good

    def _collect(self) -> list[Ended]:
        is_in_doubt = any(one.gone_since or not one.was_queued for one in self._awaited.values())
        # The scheduler first: a task that had ended by then has written all that it ever will.
        has_looked = self._watch.is_due(urgent=is_in_doubt) and self._watch.look()
        submissions = {one.task.submission for one in self._awaited.values()}
        files = {submission: submission.list_files() for submission in submissions}
        ended = []
        for awaited in list(self._awaited.values()):
            task = awaited.task
            answer = task.answer() if task.answer_file.name in files[task.submission] else None
            if answer and answer.is_success:
                task.revoke()
            elif not (has_looked and self._is_over(awaited, answer)):
                continue
            elif answer or awaited.was_queued:
                task.erase()
            else:
                self._send_again(task)
                continue
            del self._awaited[task.key], self._calls[task.key]
            self._finished.append(task)
            ended.append(Ended(task, answer, awaited.status))
        return ended

    def _is_over(self, awaited: _Awaited, answer: Answer | None) -> bool:
        """For a task with no success, after a look. Each has its own clock, so that many share one wait."""
        if awaited.task in self._watch.statuses or awaited.gone_since is None:  # else keep how it ended
            awaited.status = self._watch.statuses.get(awaited.task)
        if self._watch.is_active(awaited.task):
            awaited.was_queued = True
            awaited.gone_since = None
            return False
        now = time.monotonic()
        awaited.gone_since = awaited.gone_since or now
        graces = 1
        has_exited_well = awaited.status and awaited.status.state == "COMPLETED"
        if has_exited_well and answer:
            graces = 0
        elif has_exited_well and not awaited.task.answer_file.exists():
            graces = COMPLETED_GRACES
        return now - awaited.gone_since >= graces * self._scheduler.grace


def withdraw_all(scheduler: Scheduler, home: Path, *, keep_successes: bool) -> None:
    """Cancel whatever was submitted from `home`."""
    with closing(Jobs(scheduler, home, None)) as jobs:
        jobs.take_over((), only_active=not keep_successes)
