"""The runs that wait for a pool, or are under way in it. More may join while it works."""

import uuid
from collections import deque
from collections.abc import Callable, Sequence

from drstrat.simulators.execution import processes
from drstrat.simulators.execution.attempts import Attempt, Run
from drstrat.simulators.execution.pools import Pool


class Line:
    """Keeps the pool full, in the order in which the runs joined. Retries go first. Each run has a `row` of its own."""

    def __init__(self, open_pool: Callable[[Sequence[Run]], Pool], retries: int) -> None:
        self.name = uuid.uuid4().hex  # the `batch` of all its runs
        self._open_pool = open_pool
        self._retries = retries
        # It is opened at the first wait, so that it takes over earlier jobs for every run that has joined.
        self._pool: Pool | None = None
        self._fresh: deque[Run] = deque()
        self._again: deque[Run] = deque()
        self._tried: dict[int, list[Attempt]] = {}
        self._under_way = 0

    def __len__(self) -> int:
        return len(self._fresh) + len(self._again) + self._under_way

    def add(self, runs: Sequence[Run]) -> None:
        self._fresh += runs

    def next_ended(self) -> list[Attempt]:
        """Wait until a run has an output or is out of retries, and return all its attempts."""
        self._pool = self._pool or self._open_pool(list(self._fresh))
        while True:
            self._fill(self._pool)
            ended = self._pool.next_ended()
            self._under_way -= 1
            self._tried.setdefault(ended.run.row, []).append(ended)
            if not ended.error or len(self._tried[ended.run.row]) > self._retries:
                return self._tried.pop(ended.run.row)
            self._again.append(ended.run)

    def note_kept(self) -> None:
        """Learn that the last run that ended is safe with the caller."""
        if self._pool:
            self._pool.note_kept()

    def close(self) -> None:
        """Withdraw what has not ended."""
        if self._pool:
            self._pool.close()
        if self._under_way:
            processes.stop(self.name)

    def _fill(self, pool: Pool) -> None:
        waiting = len(self._fresh) + len(self._again)
        count = min(pool.capacity - self._under_way, waiting)
        if count and count >= min(pool.least_wave, waiting):
            self._under_way += count
            pool.start([(self._again or self._fresh).popleft() for _ in range(count)])
