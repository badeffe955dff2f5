"""What every page is built from. Nothing here knows about a result, and all text is plain text."""

import base64
import html
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

INK, MUTED, PALE, RULE = "#1c2733", "#5b6876", "#b4bec9", "#e3e8ed"
# Okabe and Ito's colors, which stay distinct under color blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, ORANGE, GREEN = PALETTE[:3]
MARKERS = ("o", "s", "D", "^", "v", "P")
WIDTH = 9.6  # inches: the page's column at 96 pixels an inch
PLAIN_RANGE = (1e-3, 1e7)  # outside it, a number gets an exponent
MOST_DECIMALS = 8  # this and the next: beyond them, an estimate gets an exponent
LARGEST_PLAIN_ESTIMATE = 1e12
FLOAT_DECIMALS = 15  # a float holds no more
# By the ratio of a log axis's ends: above these, its ticks are at 1, 2 and 5 times, or only at, powers of ten.
SPAN_FOR_LOG_TICKS = 5
SPAN_FOR_DECADES = 200

PLOT_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "drstrat",  # the same result gives the same page
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.labelcolor": MUTED,
    "axes.edgecolor": PALE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "grid.color": RULE,
    "xtick.color": PALE,
    "ytick.color": PALE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
}


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    remark: str = ""


@dataclass(frozen=True)
class Table:
    """A table in a report. Every cell is text that is formatted already.

    Args:
        header: the name of each column.
        rows: the cells of each row.
        labels: how many columns, from the left, hold words. The rest hold numbers, and align right.
        across: whether to lay the rows side by side, which suits many short ones.
        folded: if given, a page hides the table behind this line.
        brief: if given, a terminal shows only the rows at these places, and says so.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    across: bool = False
    folded: str = ""
    brief: Sequence[int] = ()


@dataclass(frozen=True)
class Chart:
    """A figure in a report. It is drawn only for a page, never for the terminal.

    Args:
        paint: draws on an empty matplotlib Figure, in the shared style.
        caption: the text under the figure.
        height: in inches. The width is the page's.
    """

    paint: Callable[["Figure"], None]
    caption: str
    height: float = 3.0


@dataclass(frozen=True)
class Section:
    """One part of a report. What it holds appears in the order of its arguments, and all text is plain text.

    Args:
        title: its heading, if any.
        warnings: sentences that stand out.
        tiles: headline figures.
        text: paragraphs.
        figures: charts, which the terminal leaves out.
        tables: tables.
        bullets: the items of a list.

    Examples:
        >>> from drstrat.report.blocks import Section, Table, number
        >>> table = Table(["Input model", "Variance"], [["calm", number(0.0123456)]])
        >>> Section("Variances", tables=[table]).tables[0].rows
        [['calm', '0.01235']]
    """

    title: str = ""
    warnings: Sequence[str] = ()
    tiles: Sequence[Tile] = ()
    text: Sequence[str] = ()
    figures: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    bullets: Sequence[str] = ()


def render_page(title: str, sections: Sequence[Section], *, subtitle: str = "", footer: str = "") -> str:
    """One HTML page that needs no other file, no script and no network."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("drstrat.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_uri"] = _data_uri
    environment.filters["prose"] = _prose
    page = environment.get_template("page.html.jinja")
    return printable(page.render(title=title, subtitle=subtitle, sections=sections, footer=footer))


def render_svg(chart: Chart) -> str:
    drawing = io.StringIO()
    with drawn(chart, WIDTH, {}) as figure:
        figure.savefig(drawing, format="svg", dpi=144, metadata={"Date": None, "Creator": None})
    return printable(drawing.getvalue())


@contextmanager
def drawn(chart: Chart, width: float, changes: Mapping[str, Any]) -> Iterator["Figure"]:
    """Within it, the figure may be saved. `changes` are to the shared style."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", PLOT_STYLE, dict(changes)]), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # on a page, matplotlib's font only measures the text
        figure = Figure(figsize=(width, chart.height), layout="constrained")
        chart.paint(figure)
        for axes in figure.axes:
            label_logarithms(axes)
        yield figure


def label_logarithms(axes: "Axes") -> None:
    """matplotlib's own labels of a logarithmic axis need mathtext, which is off."""
    from matplotlib.ticker import LogFormatterMathtext

    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            label_logarithmic(axis)
        elif isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter("")


def label_logarithmic(axis: "Axis", pattern: str = "{x:g}") -> None:
    """Call after plotting."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high > SPAN_FOR_DECADES * low else (1.0, 2.0, 5.0)
    is_wide = high > SPAN_FOR_LOG_TICKS * low
    axis.set_major_locator(LogLocator(subs=steps) if is_wide else MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(pattern)
    axis.set_minor_locator(NullLocator())


def number(value: float, digits: int = 4) -> str:
    """Format a number for a report.

    Args:
        value: any float.
        digits: the significant digits to show. A large number keeps all its whole digits.

    Returns:
        Text with an exponent only below 0.001 or from ten million, and "n/a" for NaN.

    Examples:
        >>> from drstrat.report.blocks import number
        >>> number(12345.678), number(0.5), number(0.000012346)
        ('12,346', '0.5000', '1.235e-05')
    """
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value}"
    if value == 0:
        return "0"
    if not PLAIN_RANGE[0] <= abs(value) < PLAIN_RANGE[1]:
        return scientific(value, digits)
    decimals = max(digits - 1 - _magnitude(value), 0)
    return f"{value:,.{decimals}f}"


def scientific(value: float, digits: int = 4) -> str:
    """Always with an exponent, so that variances compare at a glance."""
    return f"{value:.{digits - 1}e}" if value and math.isfinite(value) else number(value)


def to_error(value: float, error: float, digits: int = 3) -> str:
    """To the decimal place of that many `digits` of `error`, so that a row of such numbers lines up."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0 and value):
        return number(value)
    decimals = digits - 1 - _magnitude(error)
    if decimals <= MOST_DECIMALS and abs(value) < LARGEST_PLAIN_ESTIMATE:
        return f"{value:,.{max(decimals, 0)}f}"
    mantissa_decimals = min(max(_magnitude(value) + decimals, 1), FLOAT_DECIMALS)
    return f"{value:.{mantissa_decimals}e}"


def count(value: float) -> str:
    """A number of runs or a cost, which need not be whole."""
    return f"{value:,.3f}".rstrip("0").rstrip(".") if abs(value) >= 1 else number(value)


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "unknown"
    if 0 < share < 1e-6:
        return "under 0.0001%"
    return f"{share:,.0%}" if abs(share) >= 0.9995 else f"{100 * share:.3g}%"


def plural(amount: float, noun: str) -> str:
    return f"{count(amount)} {noun}{'' if amount == 1 else 's'}"


def shortened(label: str, most: int = 28) -> str:
    """Cut in the middle, since similar names tend to differ at the end."""
    label = " ".join(label.split())
    if len(label) <= most:
        return label
    head = most // 2
    tail = (most - 1) // 2
    return f"{label[:head]}…{label[-tail:]}"


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal or break an SVG."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _prose(text: str) -> str:
    """Escaped, and with no line break inside a number such as 1.5e-04."""
    from markupsafe import Markup

    return Markup(re.sub(r"\d\.\d+e-\d+", r'<data value="\g<0>">\g<0></data>', html.escape(text)))


def _data_uri(chart: Chart) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render_svg(chart).encode()).decode()
