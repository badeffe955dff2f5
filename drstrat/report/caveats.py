"""What the intervals leave out, or take on trust: a record's own sampling error, and the runs that failed."""

from collections.abc import Mapping, Sequence

import numpy as np

from drstrat.estimates import Estimate
from drstrat.estimation.failing_region import FailingRegion
from drstrat.report.blocks import Section, percent, to_error
from drstrat.report.by_model import by_statistic, table_by_name
from drstrat.result import Result
from drstrat.results.error_shares import ErrorShares


def with_inputs(result: Result) -> list[Section]:
    found = result.found(ErrorShares)
    shares = found.error_shares if found else {}
    rows = {
        each.name: [
            _shown(each, each.interval_with_inputs),
            *map(percent, shares.get(each.name, {}).values()),
        ]
        for each in result.estimates
        if each.interval_with_inputs
    }
    header = ["95% interval", *(["From the runs", "From the record"] if shares else [])]
    text = "A record is only a sample of its site, and these intervals also allow for that."
    text += " More runs lessen their own share of the variance, and only more measurements the rest." * bool(
        shares
    )
    return _section(result, "With the records' own error", text, header, rows)


def if_random(result: Result) -> list[Section]:
    rows = {
        each.name: [_shown(each, each.interval_if_random)]
        for each in result.estimates
        if each.interval_if_random and each.interval_if_random != each.interval
    }
    text = "These hold only if failing has nothing to do with a run's inputs or its output."
    return _section(result, "If the failures are random", text, ["95% interval"], rows)


def failing_region(result: Result) -> list[Section]:
    found = result.found(FailingRegion)
    if found is None:
        return []
    chances = {each.name: np.clip([each.value, *each.interval], 0, 1) for each in found.failure_chances}
    rows = {}
    for estimates in by_statistic(result).values():
        for model, estimate in estimates.items():
            if model in chances and estimate.name in found.forecast_shares:
                chance, low, high = map(percent, chances[model])
                rows[estimate.name] = [
                    chance,
                    f"{low} to {high}",
                    percent(abs(found.forecast_shares[estimate.name])),
                ]
    header = ["Inputs that fail", "95% interval", "Share from the forecast"]
    text = "No run can check the share of an estimate that the forecast supplies where runs fail."
    return _section(result, "Where the simulator fails", text, header, rows)


def _shown(estimate: Estimate, interval: Sequence[float]) -> str:
    return " to ".join(to_error(end, estimate.standard_error) for end in interval)


def _section(
    result: Result, title: str, text: str, header: Sequence[str], rows: Mapping[str, Sequence[str]]
) -> list[Section]:
    return [Section(title, text=[text], tables=[table_by_name(result, header, rows)])] if rows else []
