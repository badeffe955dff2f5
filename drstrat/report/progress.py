"""Progress on stderr, so that stdout holds only results."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from drstrat.report.blocks import printable

FIRST_PAUSE = 2.0  # this and the next: seconds between the lines of a log
LONGEST_PAUSE = 60.0
PAUSE_GROWTH = 1.5


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a message: on one live line in a terminal, and now and then in a log."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _OccasionalLines()
        return
    spinner = Spinner("line" if console.options.ascii_only else "dots")
    # Whatever a simulator prints stays on stdout when that is a pipe or a file.
    with Live(
        spinner, console=console, transient=True, refresh_per_second=8, redirect_stdout=sys.stdout.isatty()
    ):
        yield lambda message: spinner.update(text=Text(printable(message)))


class _OccasionalLines:
    """The first message, then at pauses that grow, so that a long run does not flood its log."""

    def __init__(self) -> None:
        self._due = time.monotonic()
        self._pause = FIRST_PAUSE

    def __call__(self, message: str) -> None:
        now = time.monotonic()
        if now >= self._due:
            print(printable(message), file=sys.stderr, flush=True)
            self._due = now + self._pause
            self._pause = min(PAUSE_GROWTH * self._pause, LONGEST_PAUSE)
