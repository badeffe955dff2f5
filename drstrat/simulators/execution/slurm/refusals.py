"""When to try again after sbatch has refused, with how large an array, and when to give up."""

import logging
import re
import time

from drstrat.errors import DrstratError
from drstrat.simulators.execution.slurm.schedulers import Scheduler

LOG = logging.getLogger(__name__)

TOO_LARGE = re.compile(r"job array", re.IGNORECASE)  # for MaxArraySize or max_array_tasks
TOO_MANY = re.compile(r"MaxSubmit|temporarily", re.IGNORECASE)  # for a limit on queued jobs
PASSING = re.compile(r"drain|temporarily|MaxSubmit|timed out|unable to contact|try again", re.IGNORECASE)
LOST_REPLY = re.compile(r"timed out|zero bytes|receive|unexpected", re.IGNORECASE)
MISTAKEN = re.compile(r"invalid|unrecognized", re.IGNORECASE)
# Seconds of refusals, with nothing in the queue, after which the driver stops:
LONG_PATIENCE = 1800.0  # if the settings have worked before, or the cause is known to pass
SHORT_PATIENCE = 5.0  # otherwise, since the settings are the likely cause
FIRST_DELAY = 1.0  # seconds, doubled after each refusal
LONGEST_DELAY = 30.0


class Refusals:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._delay = FIRST_DELAY
        self._next_try = 0.0
        self._stalled_since: float | None = None
        self._patience = 0.0  # that the last refusal deserved
        self._told: set[str] = set()

    @property
    def may_try(self) -> bool:
        return time.monotonic() >= self._next_try

    def note_acceptance(self) -> None:
        self._scheduler.has_accepted = True
        self._delay = FIRST_DELAY
        self._stalled_since = None

    def note_refusal(self, said: str, size: int, *, others_queued: bool) -> None:
        """Of an array of `size` tasks. It never gives up while other tasks may still finish."""
        if size > 1 and (TOO_LARGE.search(said) or (TOO_MANY.search(said) and not others_queued)):
            self._scheduler.largest_array = (size + 1) // 2
            return
        now = time.monotonic()
        patience = self._patience_for(said)
        if others_queued or self._stalled_since is None or patience != self._patience:
            self._stalled_since = now
        self._patience = patience
        if not others_queued and now - self._stalled_since >= patience:
            raise DrstratError(
                f"Slurm refused the jobs. Check {self._scheduler.options.where} and the state of the cluster, "
                f"and give the command again: what has finished is kept. It said: {said}"
            )
        if said not in self._told:
            self._told.add(said)
            LOG.warning(f"Slurm refused some jobs, which will be submitted again. It said: {said}")
        self._next_try = now + self._delay
        self._delay = min(2 * self._delay, LONGEST_DELAY)

    def _patience_for(self, said: str) -> float:
        if self._scheduler.has_accepted or PASSING.search(said):
            return LONG_PATIENCE
        return 0.0 if MISTAKEN.search(said) else SHORT_PATIENCE


def is_about_the_request(said: str) -> bool:
    """Whether the controller read the request and turned it down, so that no job can have come of it."""
    return any(cause.search(said) for cause in (TOO_LARGE, TOO_MANY, MISTAKEN))


def is_lost_reply(said: str) -> bool:
    return bool(LOST_REPLY.search(said))
