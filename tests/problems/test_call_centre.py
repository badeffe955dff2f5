"""The call centre's queue against Erlang's formula, and its message without Ciw."""

import sys

import numpy as np
import pytest

import drstrat


def test_callers_who_will_not_wait_are_lost_as_erlang_says():
    """The loss formula holds for any law of the calls' lengths."""
    from drstrat.problems.builtin.ciw_queue import abandoned_share

    lost = 1.0
    for agents in range(1, 4):
        lost = 3 * lost / (agents + 3 * lost)
    shares = [abandoned_share(1.0, 3.0, 1e-6, 3.0, seed) for seed in range(60)]
    assert np.mean(shares) == pytest.approx(lost, abs=0.025)
    assert abandoned_share(1.0, 3.0, 1e-6, 3.0, 7) == shares[7]


def test_a_missing_extra_names_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ciw", None)
    with pytest.raises(drstrat.DrstratError, match=r"pip install 'drstrat\[ciw\]'"):
        drstrat.problems.call_centre()
