"""Which inputs matter to each quantity, and where its exceedances or its damage arise."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.effects.indices import Explained
from drstrat.effects.study import reported_effects
from drstrat.helpers.notes import some_of
from drstrat.report.answers import Governing, governing
from drstrat.report.blocks import BLUE, INK, PALE, Chart, Section, Table, shortened
from drstrat.report.by_model import LISTED_OF_MANY, MOST_LISTED
from drstrat.report.labels import input_label
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels
from drstrat.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_BARS = 8
NAMED_IN_A_ROW = 3
MEANING = (
    "An index is a share of the variance that the inputs explain, by a forecast that is fitted to the runs. An input's "
    "first-order index is the share that knowing it alone would remove. Its total index is the share that is left once "
    "all the others are known. The noise's share is of the whole variance, and no input explains it."
)
DEPENDENT = (
    "These inputs depend on each other: {}. The first-order index of each then includes what it tells of the others, "
    "and its total leaves out what they tell of it. So a total can be the smaller of the two, and neither kind need "
    "sum to 1."
)
Found = Sequence[tuple[Governing, Explained]]


def in_brief(result: Result) -> list[Section]:
    found = _found(result)
    return [Section("Which inputs matter", tables=[_table(found)])] if found and _has_several(found) else []


def importance(result: Result) -> list[Section]:
    effects, found = reported_effects(result), _found(result)
    text = [effects.sensitivity.note] if effects and effects.sensitivity.note else []
    if not found:
        return [Section("Which inputs matter", text=text)] if text else []
    drawn = found[:MOST_PANELS]
    scope = " Each quantity is under its governing model." * any(each.models > 1 for each, _ in drawn)
    scope += f" The first {len(drawn)} of {len(found)} quantities are drawn." * (len(drawn) < len(found))
    figures = []
    if _has_several(found):
        bars = min(len(found[0][1].inputs), MOST_BARS)
        caption = f"The indices, with 95% intervals for the totals.{scope}"
        figures.append(
            Chart(partial(_paint_indices, drawn), caption, panel_height(len(drawn), 0.8 + 0.4 * bars))
        )
    first = next(iter(found[0][1].inputs))
    if banded := [pair for pair in drawn if pair[1].inputs[first].bands]:
        caption = f"The share of the exceedances or of the damage that arises in each band of {first}.{scope}"
        paint = partial(_paint_bands, banded, first, input_label(result.problem, first))
        figures.append(Chart(paint, caption, panel_height(len(banded))))
    dependent = list(dict.fromkeys(name for _, each in found for name in each.dependent))
    text = [MEANING, *[DEPENDENT.format(some_of(dependent))] * bool(dependent), *text]
    return [Section("Which inputs matter", text=text, figures=figures, tables=[_table(found)])]


def _found(result: Result) -> Found:
    effects = reported_effects(result)
    explained = effects.sensitivity.estimates if effects else {}
    return [
        (each, explained[each.estimate.name]) for each in governing(result) if each.estimate.name in explained
    ]


def _has_several(found: Found) -> bool:
    return len(found[0][1].inputs) > 1


def _ranked(explained: Explained) -> list[str]:
    return sorted(explained.inputs, key=lambda name: -explained.inputs[name].total)


def _table(found: Found) -> Table:
    rows = [
        [
            answer.estimate.name,
            ", ".join(f"{name} {each.inputs[name].total:.2f}" for name in _ranked(each)[:NAMED_IN_A_ROW]),
            f"{each.noise_share:.0%}",
        ]
        for answer, each in found
    ]
    are_many = len(rows) > MOST_LISTED
    return Table(
        ["Name", "Largest total indices", "Noise"],
        rows,
        labels=2,
        folded=f"All {len(rows)} quantities" * are_many,
        brief=range(LISTED_OF_MANY * are_many),
    )


def _paint_indices(found: Found, figure: "Figure") -> None:
    for axes, (answer, explained) in zip(panels(figure, len(found)), found, strict=True):
        names = _ranked(explained)[:MOST_BARS]
        effects, places = [explained.inputs[name] for name in names], np.arange(len(names))
        axes.barh(places - 0.19, [each.total for each in effects], 0.36, color=BLUE, label="total")
        axes.barh(places + 0.19, [each.first for each in effects], 0.36, color=PALE, label="first-order")
        axes.hlines(
            places - 0.19, *np.transpose([each.total_interval for each in effects]), color=INK, linewidth=1
        )
        axes.set_yticks(places, [shortened(name, 16) for name in names])
        axes.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6), title=shortened(answer.estimate.name))
        axes.grid(False, axis="y")
        axes.grid(True, axis="x")
    legend_above(figure)


def _paint_bands(found: Found, name: str, label: str, figure: "Figure") -> None:
    for axes, (answer, explained) in zip(panels(figure, len(found)), found, strict=True):
        bands = explained.inputs[name].bands
        assert bands is not None
        edges = np.array(bands.edges)
        axes.bar(
            edges[:-1] + np.diff(edges) / 2,
            bands.shares,
            0.9 * np.diff(edges),
            color=BLUE,
            label="share that arises there",
        )
        axes.stairs(bands.masses, edges, color=INK, linewidth=1, label="share of the time")
        axes.yaxis.set_major_formatter("{x:.0%}")
        what = "damage" if answer.output.wohler else "exceedances"
        axes.set(xlabel=label, title=f"{shortened(answer.estimate.name)}: {what}")
    legend_above(figure)
