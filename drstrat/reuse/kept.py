"""What a finished study found beside its estimates, which still holds if the same question gets the same answer."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.report import AfterBatch, EffectiveRows, Learning, OverSets
from drstrat.estimates import BoundedEstimate, Estimate
from drstrat.result import Finding, Outcome, Result

SAME_ESTIMATE = 1e-9  # relative: another CPU moves the last digits
OTHER_OUTPUTS = (
    "These outputs are not those that the study ended with, so its ranges and worst cases are left out. "
    "For new ones, give the outputs to the study itself, with task=allocate and its study_dir."
)


def stored_outcome(content: Mapping[str, Any]) -> Outcome | None:
    """The first replication's, from the content of a result.json."""
    if "estimates" not in content:
        return None
    details = content.get("details", {}) | ({"design": content["design"]} if "design" in content else {})
    return Outcome(
        estimates=[_estimate(**entries) for entries in content["estimates"]],
        cost=content["cost"],
        details=details,
        findings=_findings(details),
    )


def _estimate(name: str, **stored: Any) -> Estimate:
    """Rebuild an estimate from result.json, which has null for an open end and for an unknown error."""
    kind = BoundedEstimate if "bounds" in stored else Estimate
    entries: dict[str, Any] = {}
    for key in stored.keys() & {each.name for each in fields(kind)}:
        value = np.array(stored[key], dtype=np.float64)
        entries[key] = _span(value) if value.ndim else float(value)
    return kind(name=name, **entries)


def _span(ends: Any) -> tuple[float, float]:
    ends = np.array(ends, dtype=np.float64)
    low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends).tolist()
    return low, high


def _findings(details: Mapping[str, Any]) -> list[Finding]:
    """Those that the report reads."""
    found: list[Finding] = []
    if "worst_standard_errors" in details:
        errors = {name: _or_infinite(each) for name, each in details["worst_standard_errors"].items()}
        span_errors = details.get("range_standard_errors", {})
        over_sets = OverSets(
            ranges={name: _span(ends) for name, ends in details["ranges"].items()},
            worst_standard_errors=errors,
            range_standard_errors={
                name: (_or_infinite(low), _or_infinite(high)) for name, (low, high) in span_errors.items()
            },
            over_sets={name: _with_open_sides(each) for name, each in details.get("over_sets", {}).items()},
        )
        found.append(over_sets)
    if "effective_rows" in details:
        found.append(EffectiveRows(effective_rows=details["effective_rows"]))
    if after := details.get("after_batches"):
        batches = [
            AfterBatch(
                runs=each["runs"],
                values=each["values"],
                standard_errors=list(map(_or_infinite, each["standard_errors"])),
            )
            for each in after
        ]
        found.append(Learning(after_batches=batches))
    return found


def _with_open_sides(over_set: Mapping[str, Any]) -> dict[str, Any]:
    """A cell's open side was written as null."""
    found = dict(over_set)
    for key, side in (("lows", -np.inf), ("highs", np.inf)):
        if key in found:
            found[key] = np.nan_to_num(np.array(found[key], dtype=np.float64), nan=side)
    return found


def _or_infinite(error: float | None) -> float:
    return np.inf if error is None else error


def with_what_was_found(result: Result, earlier: Outcome | None) -> Result:
    """`result` answers the planned question anew. `earlier` is what the study itself made of its runs."""
    (outcome,) = result.replicates
    if earlier is None or not _agree(outcome, earlier):
        if result.allocation is None or result.problem.finite_inputs is not None:
            return result
        return replace(result, allocation=None, notes=[*result.notes, OTHER_OUTPUTS])
    estimates = [
        replace(
            own,
            interval_with_inputs=own.interval_with_inputs or before.interval_with_inputs,
            standard_error_with_inputs=own.standard_error_with_inputs or before.standard_error_with_inputs,
        )
        for own, before in zip(outcome.estimates, earlier.estimates, strict=True)
    ]
    kept = [each for each in earlier.findings if isinstance(each, OverSets | EffectiveRows | Learning)]
    outcome = replace(outcome, estimates=estimates, findings=[*outcome.findings, *kept])
    return replace(result, replicates=[outcome])


def _agree(first: Outcome, second: Outcome) -> bool:
    if [each.name for each in first.estimates] != [each.name for each in second.estimates]:
        return False
    values = [[each.unbiased_value for each in outcome.estimates] for outcome in (first, second)]
    return np.allclose(values[0], values[1], rtol=SAME_ESTIMATE, atol=0)
