import io
import sys
from types import SimpleNamespace

import pytest

from drstrat.report import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)


def test_a_log_gets_a_few_plain_lines(capsys, monkeypatch):
    now = 0.0
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now))
    with progress.progress_line() as say:
        for tenth in range(200):
            now = tenth / 10
            say(f"[b]{now}")
    assert tuple(capsys.readouterr()) == ("", "[b]0.0\n[b]2.0\n[b]5.0\n[b]9.5\n[b]16.3\n")


def test_a_terminal_gets_its_cursor_back_after_an_interrupt(capsys, monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    with pytest.raises(KeyboardInterrupt), progress.progress_line() as say:
        say("Evaluation [/3]")
        print("from a simulator")
        raise KeyboardInterrupt
    shown = terminal.getvalue()
    assert "Evaluation [/3]" in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")
    assert capsys.readouterr().out == "from a simulator\n"
