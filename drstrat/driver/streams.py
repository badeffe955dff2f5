"""The random stream of each step of a study, and the scope under which a ledger stores that step's choices."""

import numpy as np

from drstrat.helpers import checks

PLANNING, SAMPLING, PILOT = range(3)  # the independent random streams of one seed


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(checks.whole("seed", seed), spawn_key=purpose))


def unless_first(number: int) -> tuple[int, ...]:
    """A part of a stream's key: a later stage or replication adds its number, and the first adds nothing."""
    return (number,) if number else ()


def budget_label(total: float | None) -> str:
    """A scope names its budget, so that choices made for a mistyped one are never read for the corrected one."""
    return f"{total:.15g}" if isinstance(total, float) else str(total)


def sampling_scope(stage: int, total: float | None, replication: int) -> str:
    return f"sample {stage} {budget_label(total)} {replication}"
