"""What a report opens with: each quantity's answer, in its unit, under the input model that governs it."""

from typing import NamedTuple

from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.estimates import Estimate
from drstrat.estimation.extrapolation_checks import Extrapolations
from drstrat.mlmc.optimize.findings import SearchedDesign
from drstrat.problems.output import Output
from drstrat.problems.task import UNNAMED
from drstrat.report.blocks import Section, Table, Tile, shortened, to_error
from drstrat.report.by_model import LISTED_OF_MANY, MOST_LISTED, by_statistic
from drstrat.report.labels import unit_of, with_unit
from drstrat.report.panels import MOST_PANELS
from drstrat.result import Result

ERROR_DIGITS = 2  # an answer is shown to this digit of its standard error
STATISTICS = ("probability", "mean", "quantile")  # names that a quantity's own words replace


class Governing(NamedTuple):
    """The estimate of one statistic that is the most severe among the input models."""

    quantity: str
    output: Output
    model: str
    estimate: Estimate
    models: int
    label: str


def governing(result: Result) -> list[Governing]:
    """The largest estimate governs, but for a quantile in the lower tail. The mean beyond a quantile is left out."""
    outputs = result.problem.task().outputs
    found = []
    for statistic, estimates in by_statistic(result).items():
        quantity = statistic.partition(":")[0] if UNNAMED not in outputs else UNNAMED
        own = statistic.removeprefix(quantity).lstrip(":")
        output = outputs.get(quantity) or result.problem.output
        if output.tail and own == "cvar":
            continue
        model = max(estimates, key=lambda name: _sign(output) * estimates[name].value)
        words = own if own and own not in STATISTICS else _words(result, output)
        label = f"{quantity}: {words}" if quantity else words
        found.append(Governing(quantity, output, model, estimates[model], len(estimates), label))
    return found


def answers(result: Result) -> list[Section]:
    if not result.estimates or result.found(SearchedDesign):
        return []
    found = governing(result)
    if len(found) <= MOST_PANELS:
        return [Section(tiles=[_tile(result, each) for each in found])]
    has_models = any(each.models > 1 for each in found)
    header = ["Quantity", *["Governing model"] * has_models, "Estimate", "95% interval"]
    rows = [
        [
            each.label + " (extrapolated)" * _is_extrapolated(result, each),
            *[each.model] * has_models,
            *_figures(each),
        ]
        for each in found
    ]
    brief = range(2 * LISTED_OF_MANY) if len(rows) > MOST_LISTED else ()
    return [Section("Answers", tables=[Table(header, rows, labels=1 + has_models, brief=brief)])]


def _tile(result: Result, answer: Governing) -> Tile:
    value, interval = _figures(answer)
    remarks = ["Extrapolated."] * _is_extrapolated(result, answer) + [f"95% interval {interval}."]
    if (forecast := answer.estimate.forecast) is not None:
        remarks.append(f"The fitted model alone, which is not unbiased, gives {_shown(answer, forecast)}.")
    if answer.models > 1:
        remarks.append(f"{shortened(answer.model)} governs, of {answer.models:,} input models.")
    over_sets = result.found(OverSets)
    low, high = over_sets.ranges.get(answer.estimate.name, (0, 0)) if over_sets else (0, 0)
    if low < high:
        remarks.append(f"Over its ambiguity set, {_shown(answer, low)} to {_shown(answer, high)}.")
    if len(result.replicates) > 1:
        remarks.append(f"Replication 1 of {len(result.replicates):,}.")
    return Tile(answer.label, value, " ".join(remarks))


def _figures(answer: Governing) -> tuple[str, str]:
    estimate = answer.estimate
    value = with_unit(_shown(answer, estimate.value), unit_of(answer.output, estimate.name))
    return value, " to ".join(_shown(answer, end) for end in estimate.interval)


def _shown(answer: Governing, value: float) -> str:
    return to_error(value, answer.estimate.standard_error, ERROR_DIGITS)


def _words(result: Result, output: Output) -> str:
    is_unstated = not result.problem.quantities and result.problem.stated_output is None
    return "the probability" if is_unstated else str(output)


def _sign(output: Output) -> int:
    return output.tail.sign if output.tail else 1


def _is_extrapolated(result: Result, answer: Governing) -> bool:
    found = result.found(Extrapolations)
    return found is not None and answer.quantity in found.by_quantity()
