"""The key `plan.batches` of result.json: each run's weight and forecasts. The runs themselves stand beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from drstrat.compat.format_2 import read_adaptive_batch
from drstrat.estimation.sample import Control, DrawnBatch, Forecast, Sample
from drstrat.runs import Runs

# These are stored elsewhere, or needed only to choose a next batch.
LEFT_OUT = ("runs", "forecasts", "controls", "notes", "focus", "state", "survey")
WHOLE_NUMBERS = ("known", "rows", "cells", "strata", "replicates")


def sample_entries(sample: Sample) -> list[dict[str, Any]]:
    return [
        _entry(batch) | {"quantities": list(map(_forecast_entry, batch.forecasts))}
        for batch in sample.batches
    ]


def _forecast_entry(forecast: Forecast) -> dict[str, Any]:
    return _entry(forecast) | {"controls": list(map(_entry, forecast.controls))}


def _entry(record: DrawnBatch | Forecast | Control) -> dict[str, Any]:
    values = {each.name: getattr(record, each.name) for each in fields(record) if each.name not in LEFT_OUT}
    return {name: _entry(value) if isinstance(value, Control) else value for name, value in values.items()}


def read_sample(entries: Sequence[Mapping[str, Any]], runs: Runs) -> Sample:
    """With no outputs yet. It raises ValueError, KeyError or TypeError if the entries are damaged."""
    ends = np.cumsum([len(entry["cells"]) for entry in entries])
    if ends[-1] != len(runs):
        raise ValueError("the batches do not add up to the runs")
    batches = [
        _batch(entry, runs.take(slice(end - len(entry["cells"]), end)))
        for entry, end in zip(entries, ends, strict=True)
    ]
    for batch in batches:
        of_runs = [
            batch.shares,
            batch.expected,
            batch.unsure,
            *(one.means for each in batch.forecasts for one in each.controls),
        ]
        if set(map(len, of_runs)) != {len(batch.runs)}:
            raise ValueError("a batch does not fit its runs")
    return Sample(batches=batches, outputs=np.full((len(runs), len(batches[0].forecasts)), np.nan))


def _batch(entry: Mapping[str, Any], runs: Runs) -> DrawnBatch:
    if "quantities" not in entry:
        others = [_batch(each, runs) for each in entry.get("others", ())]
        return read_adaptive_batch(**_arrays(entry, but="others"), runs=runs, others=others)
    forecasts = [
        Forecast(
            **_arrays(each, but="controls"), controls=[Control(**_arrays(one)) for one in each["controls"]]
        )
        for each in entry["quantities"]
    ]
    return DrawnBatch(**_arrays(entry, but="quantities"), runs=runs, forecasts=forecasts)


def _arrays(entry: Mapping[str, Any], but: str | None = None) -> dict[str, Any]:
    return {name: _field(name, value) for name, value in entry.items() if name != but}


def _field(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return np.array(value, np.int64 if name in WHOLE_NUMBERS else np.float64)
    return Control(**_arrays(value)) if isinstance(value, Mapping) else value
