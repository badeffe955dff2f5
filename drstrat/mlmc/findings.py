"""What a multilevel estimate records beside its statistics."""

from dataclasses import dataclass
from typing import Any

from drstrat.result import Finding


@dataclass(frozen=True, kw_only=True, eq=False)
class Level(Finding):
    """One level, and the term that pairs it with the level below."""

    level: int
    samples: int  # of the term
    runs: int  # of the level, for its own term and the next
    cost: float  # of those runs
    variance: float  # what the term adds to the variance of the target's estimate
    variance_share: float
    correlation: float | None  # with the level below; None for the first
    mean_weight: float
    variance_weight: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Levels(Finding):
    """How the samples were spread over the levels, and the accuracy that they reached."""

    target: str  # the statistic that the samples were chosen for
    target_variance: float | None
    achieved_variance: float
    rounds: int  # the batches after the first
    weighted: bool
    levels: list[Level]
    planned: list[float]  # the samples of each term that a similar estimate should start from
    alpha: float  # of the scalarization, mean + alpha · sigma
    finest_cost: float  # of one run
    wild_limit: float | None = None  # outputs beyond it counted as failed

    def as_details(self) -> dict[str, Any]:
        details = super().as_details()
        del details["alpha"], details["finest_cost"]  # they are the problem's, and were not found
        del details["wild_limit"]
        return details
