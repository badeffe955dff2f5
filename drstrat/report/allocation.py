"""The sections about an allocation to fixed strata: its headline, its runs and its worst cases."""

import math
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.dr_strat.ambiguity.base import describe_sizes
from drstrat.mlmc.optimize.findings import SearchedDesign
from drstrat.report.blocks import (
    BLUE,
    PALE,
    Chart,
    Section,
    Table,
    Tile,
    count,
    number,
    percent,
    plural,
    scientific,
    shortened,
)
from drstrat.report.by_model import by_statistic
from drstrat.report.labels import Ranges, stratum_ranges, with_unit
from drstrat.report.panels import legend_above
from drstrat.report.pmfs import pmf_charts
from drstrat.result import Allocation, Result
from drstrat.results.files.saved_problem import model_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_STRATA_LISTED = 30  # in the terminal
MOST_STRATA_ACROSS = 14  # one line of the page holds no more
MOST_MODELS_UNFOLDED = 12
MOST_BARS = 50  # more would be hairlines
AXIS_LETTERS = 110  # about this many fit along the axis
TIGHT = 1 + 1e-9  # a bound within this factor of the value found proves it
SAME_VARIANCE = 1e-4  # relative: four digits are printed
STOPPED = {"gap": "reached the requested gap", "max_evaluations": "stopped at max_evaluations"}


def headline(result: Result) -> list[Section]:
    tiles = []
    warnings = []
    if allocation := result.allocation:
        tiles.append(_worst_error(result) or _worst_variance(allocation))
        if model_names(result.problem) and len(cases := allocation.worst_cases) > 1:
            governing = max(cases, key=lambda model: cases[model].variance)
            tiles.append(Tile("Least precise model", shortened(governing), f"of {len(cases):,} input models"))
        if allocation.upper_bound is not None and not _is_proved(allocation):
            tiles.append(Tile("Upper bound", _rounded_up(allocation.upper_bound), _standing(allocation)))
        if allocation.str_m:
            tiles.append(_against(allocation.variance, allocation.str_m))
        if search := allocation.search:
            reason = STOPPED.get(search.stopped, search.stopped)
            tiles.append(
                Tile("Gap", percent(search.gap), f"{reason}, {plural(len(search.trace), 'evaluation')}")
            )
            if search.stopped == "max_evaluations":
                warnings.append(
                    "The search stopped short of the requested gap, so a better allocation "
                    f"may exist, though none below {scientific(search.lower_bound)}"
                    f"{' in weighted variance' if search.weights else ''}. "
                    "Raise max_evaluations to go on."
                )
    if result.replicates:
        each = " in replication 1" if len(result.replicates) > 1 else ""
        tiles.append(
            Tile("Cost", count(result.replicates[0].cost), f"spent on the simulator{each}{_further(result)}")
        )
    elif result.runs is not None:
        tiles.append(Tile("Runs to make", count(len(result.runs)), "none simulated yet"))
    return [Section(warnings=warnings, tiles=tiles)] if tiles else []


def _further(result: Result) -> str:
    """What the coarsest precision that is not yet met would take."""
    for precision, more in result.runs_for_precision.items():
        if more and not result.found(SearchedDesign):
            return f". Intervals within {float(precision):.0%} would take about {more:,} more."
    return ""


def _worst_variance(allocation: Allocation) -> Tile:
    label = "Worst-case variance" if _is_proved(allocation) else "Worst case found"
    error = number(math.sqrt(max(allocation.variance, 0.0)), 3)
    remark = "proved" if _is_proved(allocation) else "variance"
    return Tile(label, scientific(allocation.variance), f"{remark} (standard error {error})")


def _worst_error(result: Result) -> Tile | None:
    """In the unit of a first quantity that is an equivalent load or a quantile, whose variance is of another thing."""
    output, found = result.problem.output, result.found(OverSets)
    if found is None or not result.estimates or not (output.wohler or output.tail):
        return None
    first = next(iter(by_statistic(result).values())).values()
    error = max(found.worst_standard_errors[each.name] for each in first)
    return Tile("Worst standard error found", with_unit(number(error, 3), output.unit), f"of {output}")


def runs(result: Result) -> list[Section]:
    allocation = result.allocation
    if allocation is None or result.problem.finite_inputs is None:
        return []
    strata = len(allocation.strata)
    ranges = stratum_ranges(result.problem, allocation.strata)
    table = _runs_table(allocation, np.arange(strata), ranges)
    if strata > MOST_STRATA_ACROSS:
        table = replace(table, across=False, folded=f"The runs of all {strata} strata")
    caption = "Runs in each stratum."
    if allocation.str_m:
        caption += " Str-M is the best allocation if the input models are exactly right."
    chart = Chart(partial(_paint_runs, allocation, ranges), caption, height=2.8)
    return [Section("Allocation", figures=[chart] if strata > 1 else [], tables=[table])]


def runs_in_brief(result: Result) -> list[Section]:
    allocation = result.allocation
    if allocation is None or result.problem.finite_inputs is None:
        return []
    largest_first = np.argsort(-allocation.runs, kind="stable")
    listed = np.sort(largest_first[:MOST_STRATA_LISTED])
    title = "Allocation"
    if len(listed) < len(allocation.strata):
        title += f" (the {len(listed)} largest of {len(allocation.strata)} strata; result.json has all)"
    return [
        Section(
            title, tables=[_runs_table(allocation, listed, stratum_ranges(result.problem, allocation.strata))]
        )
    ]


def worst_cases(result: Result) -> list[Section]:
    allocation = result.allocation
    if allocation is None:
        return []
    header = ["Input model", "Size of set", "Nominal variance", "Worst case found", "Upper bound"]
    rows = [
        [
            model,
            describe_sizes([sizes]) or "none",
            scientific(allocation.nominal_variances[model]),
            scientific(case.variance),
            _bound_cell(case.variance, case.upper_bound),
        ]
        for (model, case), sizes in zip(allocation.worst_cases.items(), allocation.sizes, strict=True)
    ]
    if str_m := allocation.str_m:
        header += ["Str-M nominal", "Str-M worst found"]
        for row, (model, case) in zip(rows, str_m.worst_cases.items(), strict=True):
            row += [scientific(str_m.nominal_variances[model]), scientific(case.variance)]
    inputs = result.problem.finite_inputs
    folded = f"All {len(rows)} input models" if len(rows) > MOST_MODELS_UNFOLDED else ""
    return [
        Section(
            "Worst cases",
            text=[_explain_worst_cases(allocation, "pmf" if inputs else "law")],
            figures=pmf_charts(inputs, allocation) if inputs else [],
            tables=[Table(header, rows, labels=2, folded=folded)],
        )
    ]


def _explain_worst_cases(allocation: Allocation, member: str) -> str:
    text = f"For each input model, the {member} in its ambiguity set that gives this allocation the largest variance"
    if _is_proved(allocation):
        text += "."
    elif allocation.upper_bound is None:
        text += " found. With no upper bound, it is not proved to be the largest."
    else:
        text += " found. The true largest lies between that and the upper bound."
    if allocation.search and not allocation.search.weights and allocation.upper_bound is not None:
        text += (
            " The least worst case of any allocation, for this reference and these strata, lies between "
            f"{scientific(allocation.search.lower_bound)} and {_rounded_up(allocation.upper_bound)}."
        )
    return text


def _is_proved(allocation: Allocation) -> bool:
    """Whether no model's set can hold anything worse than the worst case found."""
    return all(
        case.upper_bound is not None and case.upper_bound <= allocation.variance * TIGHT
        for case in allocation.worst_cases.values()
    )


def _standing(allocation: Allocation) -> str:
    gap = allocation.upper_bound_gap
    if gap is None or not math.isfinite(gap):
        return "on the worst case"
    return f"worst case proved to within {percent(_ceiling(gap, 2))}"


def _bound_cell(variance: float, bound: float | None) -> str:
    if bound is None:
        return "none"
    return scientific(variance) if bound <= variance * TIGHT else _rounded_up(bound)


def _rounded_up(bound: float) -> str:
    """So that the printed figure is a bound too."""
    return scientific(_ceiling(bound, 4))


def _ceiling(value: float, digits: int) -> float:
    return float(Context(prec=digits, rounding=ROUND_CEILING).create_decimal(repr(float(value))))


def _against(variance: float, str_m: Allocation) -> Tile:
    if math.isclose(variance, str_m.variance, rel_tol=SAME_VARIANCE):
        change = "the same" if variance == str_m.variance else f"within {SAME_VARIANCE:.2%}"
    elif str_m.variance > 0:
        share = variance / str_m.variance - 1
        change = f"{percent(abs(share))} {'lower' if share < 0 else 'higher'}"
    else:
        change = "higher"
    what = "worst case" if _is_proved(str_m) else "worst case found"
    return Tile("Against Str-M", change, f"whose {what} is {scientific(str_m.variance)}")


def _runs_table(allocation: Allocation, listed: np.ndarray, ranges: Ranges | None) -> Table:
    series = {"Runs": allocation.runs} | ({"Str-M": allocation.str_m.runs} if allocation.str_m else {})
    labels = {"Stratum": allocation.strata} | dict([ranges] if ranges else [])
    rows = [
        [*(each[k] for each in labels.values()), *(count(each[k]) for each in series.values())]
        for k in listed.tolist()
    ]
    return Table([*labels, *series], rows, labels=len(labels), across=True)


def _paint_runs(allocation: Allocation, ranges: Ranges | None, figure: "Figure") -> None:
    plot_runs(figure.subplots(), allocation, ranges)
    if allocation.str_m:
        legend_above(figure)


def plot_runs(axes: "Axes", allocation: Allocation, ranges: Ranges | None = None) -> None:
    places = np.arange(len(allocation.strata))
    if len(places) > MOST_BARS:
        edges = np.arange(len(places) + 1) - 0.5
        if allocation.str_m:
            axes.stairs(allocation.str_m.runs, edges, color=PALE, fill=True, label="Str-M")
        axes.stairs(allocation.runs, edges, color=BLUE, linewidth=1.4, label="this allocation")
    elif allocation.str_m:
        axes.bar(places - 0.2, allocation.runs, 0.38, color=BLUE, label="this allocation")
        axes.bar(places + 0.2, allocation.str_m.runs, 0.38, color=PALE, label="Str-M")
    else:
        axes.bar(places, allocation.runs, 0.6, color=BLUE)
    title, names = ranges or ("stratum", allocation.strata)
    labels = [shortened(name, 20 if ranges else 14) for name in names]
    letters_each = max(map(len, labels)) + 2
    step = math.ceil(len(labels) * letters_each / AXIS_LETTERS)
    axes.set_xticks(places[::step], labels[::step])
    axes.set(xlabel=title, ylabel="runs")
    axes.margins(x=0.01)
    axes.locator_params(axis="y", integer=True, nbins=5)
