"""What was read of each input model of continuous inputs, before any run."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from drstrat.helpers.input_types import REAL, InputType
from drstrat.problems.models.checking import effective_rows
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.report.blocks import PALE, PALETTE, Chart, Section, Table, number, percent, shortened
from drstrat.report.by_model import LISTED_OF_MANY, MOST_LISTED
from drstrat.report.panels import MOST_PANELS, legend_above, panel_height, panels
from drstrat.report.sources import MOST_LINES
from inner_solvers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS = 2**12
CHANCES = np.linspace(0.005, 0.995, 100)  # at which a distribution is drawn
INPUTS_IN_A_TABLE = 3  # that fit a terminal


class Marginal(NamedTuple):
    """One input under one model."""

    summary: str
    curve: tuple[Array, Array]  # values, and the chance of no more; or labels' places, and their chances


Marginals = Mapping[str, list[Marginal]]  # for each model, one for each input


def models(population: Population | None) -> list[Section]:
    if population is None:
        return []
    named = {name or "the law": model for name, model in population.models.items()}
    drawn = {name: _of_law(population, model) for name, model in named.items() if model.family}
    weighed = {
        name: _of_rows(population, model)
        for name, model in named.items()
        if population.source or not model.family
    }
    found = {name: weighed.get(name) or drawn[name] for name in named}
    text = "Each input's mean ± its deviation, or its commonest label"
    text += ", over the weighted rows." if population.source else "."
    caption = "Each input's distribution under each model, at the middle of any box."
    if len(found) > MOST_LINES:
        caption += f" The first {len(PALETTE)} of {len(found)} models are named."
    height = panel_height(min(len(population.names), MOST_PANELS))
    sections = [
        Section("Input models", tables=[_as_stated(population, named)]),
        Section(
            "Inputs",
            text=[text],
            figures=[Chart(partial(_paint, population, found), caption, height)],
            tables=_summaries(population, found),
        ),
    ]
    if population.source and drawn:
        text = "An estimate is for the weighted rows. Where these figures differ from theirs, they miss part of a law."
        sections.append(
            Section("Under the laws themselves", text=[text], tables=_summaries(population, drawn))
        )
    return sections


def _as_stated(population: Population, named: Mapping[str, InputModel]) -> Table:
    effective = effective_rows(population)
    columns = {
        "Input model": list(named),
        "Kind": [
            "law" if each.family else "weights" if population.source else "record" for each in named.values()
        ],
        "Parameters": list(map(_parameters, named.values())),
        "Radius": ["" if each.radius is None else str(each.radius) for each in named.values()],
        "Rows": ["" if each.rows is None else f"{len(each.rows):,}" for each in named.values()],
        "Effective rows": [f"{count:,.0f}" for count in effective.values()],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    labels = 2 + ("Parameters" in columns)
    return _table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], labels)


def _parameters(model: InputModel) -> str:
    ends = zip(model.named_values(), model.low, model.high, strict=True)
    return ", ".join(f"{name} {low:g}" + f" to {high:g}" * bool(high > low) for name, low, high in ends)


def _summaries(population: Population, found: Marginals) -> list[Table]:
    starts = range(0, len(population.names), INPUTS_IN_A_TABLE)
    return [
        _table(
            ["Input model", *population.names[some]],
            [[name, *(each.summary for each in own[some])] for name, own in found.items()],
        )
        for some in (slice(start, start + INPUTS_IN_A_TABLE) for start in starts)
    ]


def _table(header: list[str], rows: list[list[str]], labels: int = 1) -> Table:
    if len(rows) <= MOST_LISTED:
        return Table(header, rows, labels)
    return Table(header, rows, labels, folded=f"All {len(rows):,} input models", brief=range(LISTED_OF_MANY))


def _of_law(population: Population, model: InputModel) -> list[Marginal]:
    assert model.family is not None
    inputs = model.family.member(model.values_at()).pool(np.random.default_rng(0), DRAWS)
    return _marginals(population, inputs, np.ones(len(inputs)))


def _of_rows(population: Population, model: InputModel) -> list[Marginal]:
    masses = population.masses(model, population.whole)
    return _marginals(population, population.whole.inputs[masses > 0], masses[masses > 0])


def _marginals(population: Population, inputs: Array, masses: Array) -> list[Marginal]:
    pairs = zip(inputs.T, _types(population), strict=True)
    return [_marginal(values, masses / masses.sum(), kind) for values, kind in pairs]


def _marginal(values: Array, masses: Array, kind: InputType) -> Marginal:
    if kind.labels:
        chances = np.bincount(values.astype(np.int64), masses, len(kind.labels)).astype(np.float64)
        summary = f"{kind.labels[chances.argmax()]} ({percent(chances.max())})"
        return Marginal(summary, (np.arange(len(chances), dtype=np.float64), chances))
    mean = float(masses @ values)
    deviation = float(np.sqrt(masses @ (values - mean) ** 2)) if np.ptp(values) else 0.0
    quantiles = np.quantile(values, CHANCES, weights=masses, method="inverted_cdf")
    return Marginal(f"{number(mean, 3)} ± {number(deviation, 3)}", (quantiles, CHANCES))


def _types(population: Population) -> list[InputType]:
    return list(population.types or [REAL] * len(population.names))


def _paint(population: Population, found: Marginals, figure: "Figure") -> None:
    names, types = population.names[:MOST_PANELS], _types(population)
    named = list(found)[: MOST_LINES if len(found) <= MOST_LINES else len(PALETTE)]
    for column, axes in enumerate(panels(figure, len(names))):
        labels = [shortened(str(each), 12) for each in types[column].labels]
        for place, name in enumerate(named):
            style = "o" * bool(labels) + ("-" if place < len(PALETTE) else "--")
            color = PALETTE[place % len(PALETTE)]
            axes.plot(*found[name][column].curve, style, color=color, linewidth=1.2, label=shortened(name))
        if others := [own[column].curve for name, own in found.items() if name not in named]:
            axes.plot(*np.transpose(others, (1, 2, 0)), color=PALE, linewidth=0.4, zorder=1, rasterized=True)
        if labels:
            axes.set_xticks(range(len(labels)), labels)
        axes.set(
            xlabel=shortened(names[column]), ylabel="probability" if labels else "cumulative probability"
        )
    legend_above(figure)
