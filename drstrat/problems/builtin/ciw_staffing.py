"""The simulator of problem=call_centre_staffing. A ledger knows `ciw_queue` by its whole file, so this stands apart."""

import numpy as np

from drstrat.problems.builtin.call_centre import ATTENDANCE
from drstrat.problems.builtin.ciw_queue import abandoned_share


def scheduled_share(agents: int, call_rate: float, talk_time: float, patience: float, seed: int) -> float:
    """The share of the peak's callers who hang up, if `agents` are scheduled and some stay away."""
    present = np.random.default_rng(seed).binomial(agents, ATTENDANCE)
    return abandoned_share(call_rate, talk_time, patience, present, seed) if present else 1.0
