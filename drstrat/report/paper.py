"""A report's charts and tables as files for a paper."""

import io
import re

from drstrat.report.blocks import Chart, Table, drawn, printable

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
    with drawn(chart, width, PAPER_STYLE) as figure:
        figure.savefig(drawing, format="pdf", dpi=300, metadata={"Creator": CREATOR, "CreationDate": None})
    return drawing.getvalue()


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
