"""Small multiples: one panel for each input model or statistic."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 6  # each takes about 0.07 s to draw
MOST_VECTOR_POINTS = 2000  # a curve with more is drawn as pixels, to keep the page small


def panels(figure: "Figure", count: int) -> list["Axes"]:
    rows, columns = _shape(count)
    grid = figure.add_gridspec(rows, columns)
    made = [figure.add_subplot(grid[divmod(place, columns)]) for place in range(count)]
    for axes in made:
        axes.locator_params(nbins=5)
    return made


def panel_height(count: int, each: float = 2.4) -> float:
    return 0.4 + each * _shape(count)[0]


def legend_above(figure: "Figure") -> None:
    """The first panel's legend, for the whole figure."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=min(len(labels), 6))


def _shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns
