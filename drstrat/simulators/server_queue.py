"""Timeouts for requests that may be waiting their turn at a server."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

Answer = TypeVar("Answer")


class Overdue(Exception):
    """`crowded` says whether other requests were at the server, so that this one may never have begun."""

    def __init__(self, crowded: bool) -> None:
        super().__init__()
        self.crowded = crowded


@dataclass(eq=False)
class _Request:
    since: float = field(default_factory=time.monotonic)  # the latest moment at which it may have begun
    most_others: int = 0  # at the server at any one time
    turns_waited: int = 0
    abandoned: bool = False


class ServerQueue:
    """A server does not say when it begins a request, so the clock starts anew whenever it may have.

    That is when another request ends, and at most once for each that can have been ahead. So a request that
    hangs is still given up, after at most two timeouts for each request that shares the server with it.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self._changed = threading.Condition()
        self._at_server: list[_Request] = []  # oldest first

    def __reduce__(self) -> tuple[Any, ...]:
        return ServerQueue, (self.timeout,)

    def ask(self, send: Callable[[], Answer]) -> Answer:
        """What `send` returns or raises. Raises `Overdue` if its time runs out first."""
        answer: Future[Answer] = Future()
        with self._changed:
            request = _Request()
            self._at_server.append(request)
            for each in self._at_server:
                each.most_others = max(each.most_others, len(self._at_server) - 1)
            threading.Thread(target=self._send, args=(send, request, answer), daemon=True).start()
            while not answer.done():
                left = request.since + self.timeout - time.monotonic()
                # The oldest goes first, since it may be what holds up the others.
                if left <= 0 and request is next(each for each in self._at_server if not each.abandoned):
                    self._abandon(request)
                    raise Overdue(crowded=len(self._at_server) > 1)
                self._changed.wait(left if left > 0 else self.timeout)
        return answer.result()

    def _send(self, send: Callable[[], Answer], request: _Request, answer: Future[Answer]) -> None:
        try:
            answer.set_result(send())
        except Exception as error:
            answer.set_exception(error)
        with self._changed:
            self._at_server.remove(request)
            for each in self._at_server:
                if each.turns_waited < each.most_others:
                    each.turns_waited += 1
                    each.since = time.monotonic()
            self._changed.notify_all()

    def _abandon(self, request: _Request) -> None:
        request.abandoned = True
        for each in self._at_server:
            each.since = time.monotonic()
        self._changed.notify_all()
