"""The true values that a user states for their own problem, against which its errors are measured."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.result import Result

TRUTH = "truth"  # the key, in the config and in result.json


def checked_truth(given: Any) -> float | dict[str, float] | None:
    if isinstance(given, Mapping):
        return {str(name): checks.number(f"{TRUTH}.{name}", value) for name, value in given.items()}
    return None if given is None else checks.number(TRUTH, given)


def with_truth(result: Result, truth: float | Mapping[str, float] | None) -> Result:
    """A lone number is the first estimate's.

    A name that no estimate has gets a warning, since the runs are made by now.
    """
    names = [each.name for each in result.estimates]
    if truth is None or not names:
        return result
    stated = truth if isinstance(truth, Mapping) else {names[0]: truth}
    notes: list[str] = []
    if unknown := [name for name in stated if name not in names]:
        text = f"{TRUTH} names {some_of(unknown)}, to no effect. The estimates are {some_of(names)}."
        notes.append(Note(text, Kind.WARNING))
    elif len(names) > 1 and not isinstance(truth, Mapping):
        notes.append(
            f"{TRUTH} is taken for that of {names[0]}. For others, write it as '{TRUTH}={{NAME: VALUE}}'."
        )
    known = {name: value for name, value in stated.items() if name in names}
    return replace(result, entries={**result.entries, TRUTH: known}, notes=[*result.notes, *notes])
