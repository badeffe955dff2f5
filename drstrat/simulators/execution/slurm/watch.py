"""What the scheduler last said of a driver's submissions, and the cancelling of their tasks."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress

from drstrat.simulators.execution.slurm.schedulers import CommandFailed, Scheduler, Status
from drstrat.simulators.execution.slurm.submissions import ArrayTask, Submission

LOG = logging.getLogger(__name__)

LONGEST_INTERVAL = 30.0  # seconds between looks: a busy controller should not be asked more often for long
INTERVAL_SHARE = 0.05  # of the time waited so far, so that a failure is noticed little later than it happens
LEAVING_SECONDS = 60.0  # for tasks to end: Slurm kills them 30 s after SIGTERM, by default
STUCK = re.compile(r"held|NeverSatisfied|Partition\w*(Limit|Config)|PerJob|BadConstraints", re.IGNORECASE)


class Watch:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self.submissions: list[Submission] = []
        self.statuses: dict[ArrayTask, Status] = {}
        self._began = self._asked = time.monotonic()
        self._told: set[str] = set()

    def is_active(self, task: ArrayTask) -> bool:
        return task in self.statuses and self.statuses[task].is_active

    def is_due(self, *, urgent: bool) -> bool:
        now = time.monotonic()
        relaxed = 0.0 if urgent else min(INTERVAL_SHARE * (now - self._began), LONGEST_INTERVAL)
        return now - self._asked >= max(relaxed, self._scheduler.least_interval)

    def look(self) -> bool:
        """Whether the scheduler answered. Its silence says nothing about any task."""
        ours = {submission for submission in self.submissions if not submission.is_copy}
        try:
            self.statuses = self._scheduler.look(ours) if ours else {}
        except CommandFailed as failure:
            self._tell(f"Slurm does not answer. Its jobs are not given up for that. It said: {failure}")
            return False
        finally:
            self._asked = time.monotonic()
        for status in self.statuses.values():
            if status.is_active and STUCK.search(status.reason):
                self._tell(f"Job {status.array} will not start until someone sees to it: {status.reason}.")
        return True

    def cancel(self, tasks: Collection[ArrayTask], *, only_pending: bool = False) -> None:
        """Those that the last look found active. A whole array goes in one request."""
        chosen = set(tasks)
        active = defaultdict(list)
        for task in filter(self.is_active, self.statuses):
            active[self.statuses[task].array].append(task)
        jobs = []
        for array, members in active.items():
            is_whole = chosen.issuperset(members)
            jobs += [array] if is_whole else [self.statuses[task].job for task in members if task in chosen]
        if jobs:
            with suppress(CommandFailed):  # one may have just ended, and the next look tells
                self._scheduler.cancel(jobs, only_pending=only_pending)

    def see_off(self, cancelled: Collection[ArrayTask], finished: Collection[ArrayTask] = ()) -> bool:
        """Cancel tasks and wait for them. The finished ones may run their teardown, but not start again.

        Returns:
            Whether all that were to be cancelled are known to have ended.
        """
        deadline = time.monotonic() + LEAVING_SECONDS
        while self.look():
            ending = [task for task in finished if self.is_active(task)]
            running = [task for task in cancelled if self.is_active(task)]
            if not (ending or running) or time.monotonic() > deadline:
                return not running
            idle = [task for task in ending if self.statuses[task].state not in ("RUNNING", "COMPLETING")]
            self.cancel([*running, *idle])
            time.sleep(self._scheduler.pause)
        return False

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            LOG.warning(message)
