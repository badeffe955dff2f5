"""An adaptive batch as ledgers of format 2, and their results, stored it.

It held the first quantity's forecast among its own fields, and a whole batch for each further quantity in `others`.
"""

from collections.abc import Mapping
from typing import Any

from drstrat.estimation.sample import Control, DrawnBatch, Forecast

KEPT_FIELDS = (
    "runs",
    "rows",
    "cells",
    "shares",
    "expected",
    "unsure",
    "leverages",
    "cell_runs",
    "known",
    "least_rate",
)


def read_adaptive_batch(**stored: Any) -> DrawnBatch:
    """Each batch keeps exactly its weight. That was size × experience, or its root if there were several cells."""
    root = 1 if len(stored["offsets"]) == 1 else 2
    others = [other.forecasts[0] for other in stored.get("others", ())]
    return DrawnBatch(
        **{name: stored[name] for name in KEPT_FIELDS},
        experience=(stored["weight"] / max(len(stored["runs"]), 1)) ** root,
        forecasts=[_forecast(stored, root), *others],
        notes=stored.get("notes", ()),
    )


def _forecast(stored: Mapping[str, Any], root: int) -> Forecast:
    """The regression's state is left out, since today's is another. Its next fit starts afresh."""
    blocks = stored["pool_offsets"]
    offsets = stored["offsets"][None] if blocks is None else blocks
    return Forecast(
        controls=[Control(means=stored["forecasts"], offsets=offsets, variances=stored["variances"])],
        pace=(1.0 if stored["pace"] is None else stored["pace"]) / root,
        focus=stored.get("focus"),
    )
