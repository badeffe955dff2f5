"""Sections as text for a terminal or a pipe."""

import math
from collections.abc import Iterator, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table as Grid
from rich.text import Text

from drstrat.report.blocks import Section, Table, printable, shortened

SPACE = 2  # between columns
LONGEST_CELL = 20  # characters, in a table that is laid across


def print_sections(title: str, sections: Sequence[Section], *, subtitle: str = "") -> None:
    """Print sections to stdout, without their figures.

    Args:
        title: the first line.
        sections: what to print, in order.
        subtitle: the second line.
    """
    console = Console()
    printer = _Printer(console)
    parts: list[RenderableType] = [printer.text(title, "bold"), printer.text(subtitle, "dim")]
    for section in sections:
        parts += [Text(), *printer.parts(section)]
    lines = []
    for segments in console.render_lines(Group(*parts), pad=False):
        lines.append(Text.assemble(*((segment.text, segment.style or "") for segment in segments)))
        lines[-1].rstrip()  # rich pads the last column of a table
    console.print(Group(*lines))


class _Printer:
    def __init__(self, console: Console) -> None:
        self._width = console.width
        self._encoding = console.encoding

    def text(self, words: str, style: str = "") -> Text:
        """Never markup, and never a character that the stream cannot hold."""
        safe = printable(words).encode(self._encoding, "replace").decode(self._encoding)
        return Text(safe, style, overflow="fold")

    def parts(self, section: Section) -> Iterator[RenderableType]:
        if section.title:
            yield self.text(section.title, "bold")
        for warning in section.warnings:
            yield self.text(warning, "bold yellow")
        if section.tiles:
            grid = Grid.grid(padding=(0, SPACE))
            for tile in section.tiles:
                grid.add_row(
                    self.text(tile.label), self.text(tile.value, "bold cyan"), self.text(tile.remark)
                )
            yield grid
        yield from map(self.text, section.text)
        for table in section.tables:
            yield from self._across(table) if table.across else [self._down(table)]
            if 0 < len(table.brief) < len(table.rows):
                yield self.text(f"{len(table.brief)} of {len(table.rows):,} rows; the report has all.", "dim")
        if section.bullets:
            grid = Grid.grid(padding=(0, 1))
            for bullet in section.bullets:
                grid.add_row("-", self.text(bullet))
            yield grid

    def _down(self, table: Table) -> Grid:
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim")
        for place, name in enumerate(table.header):
            grid.add_column(self.text(name), justify="left" if place < table.labels else "right")
        for row in [table.rows[place] for place in table.brief] or table.rows:
            grid.add_row(*map(self.text, row))
        return grid

    def _across(self, table: Table) -> Iterator[Text]:
        """Each row becomes a column, in as many even bands as the width needs."""
        rows = [[shortened(cell, LONGEST_CELL) for cell in row] for row in table.rows]
        margin = max(map(cell_len, table.header))
        width = SPACE + max((cell_len(cell) for row in rows for cell in row), default=0)
        most_in_a_band = max((self._width - margin) // width, 1)
        bands = math.ceil(len(rows) / most_in_a_band)
        for band in range(bands):
            size = math.ceil(len(rows) / bands)
            if band:
                yield Text()
            for place, name in enumerate(table.header):
                cells = [row[place] for row in rows[band * size : (band + 1) * size]]
                line = name.ljust(margin) + "".join(" " * (width - cell_len(cell)) + cell for cell in cells)
                yield self.text(line, "" if place else "dim")
