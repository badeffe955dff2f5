"""What the ambiguity sets can do to an adaptive study's estimates, and which input model governs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.estimates import Estimate
from drstrat.helpers.input_types import REAL, InputType
from drstrat.report.blocks import Section, Table, number, percent, to_error
from drstrat.report.by_model import LISTED_OF_MANY, MOST_LISTED, by_statistic, table_by_name, worst_error_of
from drstrat.result import Result
from drstrat.results.files.saved_problem import model_names

MOST_CELL_TABLES = 12
RANGES_TITLE = "If the input models are wrong"
RANGES_TEXT = (
    "The interval above takes each input model as exact. The range is how far the estimate moves as the model "
    "moves within its ambiguity set. Each end is an estimate too, with its own standard error, and noise tends to "
    "widen the range, even past 0 or 1 for a probability."
)
PLACES = {"least_at": "Least at", "largest_at": "Largest at", "worst_at": "Worst error at"}


def ranges(result: Result) -> list[Section]:
    found = _over_sets(result)
    if found is None:
        return []
    rows = {}
    for estimate in result.estimates:
        if not _has_a_set(result, found, estimate):
            continue
        ends = [to_error(end, estimate.standard_error) for end in found.ranges.get(estimate.name, ())]
        errors = [number(error, 2) for error in found.range_standard_errors.get(estimate.name, ())]
        worst = number(found.worst_standard_errors[estimate.name], 2)
        rows[estimate.name] = [" to ".join(ends) or "unknown", ", ".join(errors), worst]
    header = ["Range of the estimate", "Errors of its ends", "Worst standard error"]
    return [Section(RANGES_TITLE, text=[RANGES_TEXT], tables=[table_by_name(result, header, rows)])]


def boxes(result: Result) -> list[Section]:
    found = _over_sets(result)
    details: Mapping[str, Any] = found.over_sets if found else {}
    population = result.problem.population
    doubted = {
        estimate.name: [list(own.named_values())[place] for place in own.doubted]
        for estimates in by_statistic(result).values()
        for model, estimate in estimates.items()
        if population
        and (own := population.models.get(model))
        and "worst_at" in details.get(estimate.name, ())
    }
    if not doubted:
        return []
    first = next(iter(doubted.values()))
    are_alike = all(names == first for names in doubted.values())
    rows = {
        name: [
            ", ".join(f"{key} " * (not are_alike) + f"{details[name][at][key]:.4g}" for key in keys)
            for at in PLACES
        ]
        for name, keys in doubted.items()
    }
    text = f"The values of {', '.join(first) if are_alike else 'the parameters'} at which those are reached."
    return [
        Section("Where in each box", text=[text], tables=[table_by_name(result, list(PLACES.values()), rows)])
    ]


def governing(result: Result) -> list[Section]:
    statistics = {name: each for name, each in by_statistic(result).items() if len(each) > 2}
    if not statistics:
        return []
    found = _over_sets(result)
    spans, error = found.ranges if found else {}, worst_error_of(result)
    measures = {"Largest estimate": lambda each: each.value, "Least estimate": lambda each: -each.value}
    if spans:
        measures["Highest range"] = lambda each: spans.get(each.name, [each.value])[-1]
    measures["Largest error"] = error
    header = ["Statistic", *measures]
    rows = [
        [name, *(max(models, key=lambda model: measure(models[model])) for measure in measures.values())]
        for name, models in statistics.items()
    ]
    start = int(list(statistics) == [""])  # a lone statistic has no name
    are_many = len(rows) > MOST_LISTED
    table = Table(
        header[start:],
        [row[start:] for row in rows],
        labels=len(header),
        folded=f"All {len(rows)} statistics" * are_many,
        brief=range(LISTED_OF_MANY * are_many),
    )
    text = "Models whose intervals overlap could change places with more runs."
    return [Section("Which model governs", text=[text], tables=[table])]


def cells(result: Result) -> list[Section]:
    found = _over_sets(result)
    details: Mapping[str, Any] = found.over_sets if found else {}
    leading = next(iter(by_statistic(result).values()), {})
    parted = {model: each for model, each in leading.items() if "lows" in details.get(each.name, ())}
    if not parted:
        return []
    error = worst_error_of(result)
    shown = sorted(parted, key=lambda model: -error(parted[model]))[:MOST_CELL_TABLES]
    text = (
        "A set moves mass between these cells, and within each the model keeps its own law. The mean of g is "
        "estimated from few runs, so it is rough, and can even leave g's range."
    )
    if len(shown) < len(parted):
        text += (
            f" These are the {len(shown)} models with the largest errors; result.json has all {len(parted)}."
        )
    tables = [_cell_table(result, name, details[name]) for name in (parted[model].name for model in shown)]
    return [Section("The cells of each set", text=[text], tables=tables)]


def _cell_table(result: Result, name: str, details: Mapping[str, Any]) -> Table:
    names = result.problem.input_names
    types = result.problem.input_types or [REAL] * len(names)
    lows, highs = np.asarray(details["lows"]), np.asarray(details["highs"])
    cut = np.flatnonzero(np.isfinite(lows).any(axis=0))
    rows = [
        [*(_between(low[at], high[at], types[at]) for at in cut), percent(mass), number(mean, 3)]
        for low, high, mass, mean in zip(lows, highs, details["masses"], details["means"], strict=True)
    ]
    header: Sequence[str] = [*(names[at] for at in cut), "Mass", "Mean of g"]
    return Table(header, rows, labels=len(cut), folded=f"The {len(rows)} cells of {name}")


def _between(low: float, high: float, kind: InputType) -> str:
    """In words, the values with low < x ≤ high."""
    if kind.labels:
        return ", ".join(str(label) for place, label in enumerate(kind.labels) if low < place <= high)
    ends = [f"{word} {end:.4g}" for word, end in (("over", low), ("up to", high)) if np.isfinite(end)]
    return ", ".join(ends) or "any"


def _over_sets(result: Result) -> OverSets | None:
    is_trusted = result.allocation and result.allocation.ambiguity == "none"
    return None if is_trusted else result.found(OverSets)


def _has_a_set(result: Result, found: OverSets, estimate: Estimate) -> bool:
    """Among models with boxes, one that has none is trusted."""
    return not (model_names(result.problem) and found.over_sets) or estimate.name in found.over_sets
