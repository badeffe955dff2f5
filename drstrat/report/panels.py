"""Small multiples: one panel for each input model or statistic."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 6  # each takes about 0.07 s to draw
NARROW = 5.0  # inches
STACKED_SHARE, LEAST_STACKED = 0.7, 1.7  # of a row's height, and in inches
LEGEND_LETTERS = 13  # that fit an inch
HANDLE_LETTERS = 8  # that a legend's line and its margins take
MOST_VECTOR_POINTS = 2000  # a curve with more is drawn as pixels, to keep the page small


def panels(figure: "Figure", count: int) -> list["Axes"]:
    """In a figure for one column of a paper they are stacked, and the figure grows to hold them."""
    rows, columns = _shape(count)
    if figure.get_figwidth() < NARROW and columns > 1:
        figure.set_figheight(max(figure.get_figheight() / rows * STACKED_SHARE, LEAST_STACKED) * count)
        rows, columns = count, 1
    grid = figure.add_gridspec(rows, columns)
    made = [figure.add_subplot(grid[divmod(place, columns)]) for place in range(count)]
    for axes in made:
        axes.locator_params(nbins=5)
    return made


def panel_height(count: int, each: float = 2.4) -> float:
    return 0.4 + each * _shape(count)[0]


def legend_above(figure: "Figure") -> None:
    """One legend for the whole figure, with the first panel's entries first, in as many columns as fit."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= {
            label: handle for label, handle in zip(labels, handles, strict=True) if label not in entries
        }
    fitting = LEGEND_LETTERS * figure.get_figwidth() // (max(map(len, entries), default=0) + HANDLE_LETTERS)
    columns = max(min(len(entries), int(fitting), 7), 1)
    figure.legend(entries.values(), list(entries), loc="outside upper right", ncols=columns)


def _shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns
