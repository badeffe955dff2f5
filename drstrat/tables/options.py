"""What a user has said about a table, under `read`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

from drstrat.errors import FileError
from drstrat.tables.cells import listed
from drstrat.tables.dates import ORDERS

OF_TEXT = ("encoding", "delimiter", "header_line", "last_line", "sheet")  # and of workbooks


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read_table`, which describes them. None leaves each to the file."""

    expect: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    last_line: int | None = None
    sheet: str | int | None = None
    date_order: str | None = None
    text: Sequence[str] | None = None
    isel: Mapping[str, int] | None = None

    def check(self, path: str) -> None:
        are_places = isinstance(self.isel, Mapping) and all(map(_is_a_count, self.isel.values()))
        are_names = isinstance(self.text, Sequence) and all(isinstance(one, str | int) for one in self.text)
        for name, valid, wanted in (
            ("encoding", isinstance(self.encoding, str), "a name such as cp1252"),
            ("decimal", self.decimal in (".", ","), '"." or ","'),
            ("header_line", _is_a_count(self.header_line), "a line number from 1, or 0 for none"),
            ("last_line", _is_a_count(self.last_line) and self.last_line != 0, "a line number from 1"),
            ("date_order", self.date_order in ORDERS, "dmy, mdy or ymd"),
            ("text", are_names, "a list of columns"),
            ("isel", are_places, "a place from 0 for each dimension, as in {station: 2}"),
        ):
            if (value := getattr(self, name)) is not None and not valid:
                raise FileError(f"{path}: read.{name} must be {wanted}, not {value!r}.")

    def unused_without_lines(self, path: str) -> list[str]:
        """A note on the options that mean nothing for a DataFrame or a binary format."""
        given = [name for name in OF_TEXT if getattr(self, name) is not None]
        return [f"{path} is no text file or workbook, so {listed(given)} under read had no effect."] * bool(
            given
        )


READ_OPTIONS = tuple(field.name for field in fields(Options) if field.name != "expect")


def _is_a_count(value: object) -> bool:
    return type(value) is int and value >= 0
