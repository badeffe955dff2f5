"""A report's charts and tables as files for a paper."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING

from drstrat.report.blocks import Chart, Table, drawn, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

LABEL_GAP = 0.03  # inches, about a space
COLUMN_WIDTHS = {"": 7.0, "_one_column": 3.4}  # inches, by the end of the file's name
CREATOR = "drstrat summary"  # marks the files that a later summary may remove
# Journals refuse Type 3 fonts.
PAPER_STYLE = {"pdf.fonttype": 42, "font.size": 8, "axes.titlesize": 8.5, "text.color": "black"}
IN_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "[": "{[}",
        "*": "{*}",
    },
    **{"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "÷": r"$\div$", "×": r"$\times$", "−": "$-$"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "·": r"$\cdot$", "…": r"\ldots{}", "\n": " "},
}


def render_pdf(chart: Chart, width: float) -> bytes:
    drawing = io.BytesIO()
    with drawn_for_paper(chart, width) as figure:
        figure.savefig(drawing, format="pdf", dpi=300, metadata={"Creator": CREATOR, "CreationDate": None})
    return drawing.getvalue()


@contextmanager
def drawn_for_paper(chart: Chart, width: float) -> Iterator["Figure"]:
    """`drawn`, with the labels along an axis turned upright if they would run into each other."""
    with drawn(chart, width, PAPER_STYLE) as figure:
        figure.draw_without_rendering()
        for axes in figure.axes:
            boxes = _label_boxes(axes)
            if any(left.x1 + LABEL_GAP * figure.dpi > right.x0 for left, right in pairwise(boxes)):
                axes.tick_params(axis="x", labelrotation=90)
                figure.set_figheight(figure.get_figheight() + max(box.width for box in boxes) / figure.dpi)
        yield figure


def _label_boxes(axes: "Axes") -> list["Bbox"]:
    """Where the labels of the x axis are drawn, from left to right."""
    low, high = sorted(axes.get_xlim())
    labels = [
        each for each in axes.get_xticklabels() if each.get_text() and low <= each.get_position()[0] <= high
    ]
    return sorted((each.get_window_extent() for each in labels), key=lambda box: box.x0)


def render_latex(table: Table) -> str:
    """A tabular, which needs the package booktabs."""
    header, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in [table.header, *table.rows])
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    lines = [
        f"% {CREATOR}; needs booktabs",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule",
    ]
    return "\n".join([*lines, *rows, r"\bottomrule", r"\end{tabular}", ""])


def _escaped(cell: str) -> str:
    text = "".join(IN_LATEX.get(character, character) for character in printable(cell))
    return re.sub(
        r"(\d\.?\d*)e([-+])0*(\d+)\b", lambda at: rf"${at[1]} \times 10^{{{int(at[2] + at[3])}}}$", text
    )
