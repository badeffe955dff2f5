"""From an xlsx workbook to the lines of its sheets."""

import io
import warnings
import zipfile
from datetime import datetime
from typing import Any

from drstrat.errors import FileError
from drstrat.tables.cells import JOIN, listed, option

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000


def sheet_lines(path: str, data: bytes, sheet: str | int | None) -> dict[str, list[str]]:
    """The chosen sheet, or else each visible one that is not empty. JOIN stands between the cells."""
    try:
        import openpyxl
    except ImportError:
        raise FileError(
            f"{path} is a workbook, and reading one needs openpyxl. Run pip install 'drstrat[xlsx]', or save "
            "the sheet as CSV."
        ) from None
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise FileError(
                f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB, which is the limit. "
                "Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=False)
            sheets = {
                name: _lines(path, values[name], formulas[name]) for name in _chosen(path, values, sheet)
            }
    except FileError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise FileError(f"{path} is not a readable xlsx workbook ({error}). Save the table as CSV.") from None
    return {name: lines for name, lines in sheets.items() if any(line.strip(JOIN) for line in lines)}


def _chosen(path: str, book: Any, sheet: str | int | None) -> list[str]:
    names = [one.title for one in book.worksheets]
    if sheet is None:
        return [one.title for one in book.worksheets if one.sheet_state == "visible"]
    if named := [name for name in names if name.casefold() == str(sheet).casefold()]:
        return named
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return [names[sheet - 1]]
    raise FileError(
        f"{path} has no sheet {sheet!r}; it has {listed(names, 20)}. To choose, {option('sheet', 'NAME')}."
    )


def _lines(path: str, values: Any, formulas: Any) -> list[str]:
    # Some programs record a wrong extent, and rows beyond it would be lost.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows: list[list[str]] = []
    blanks: dict[int, list[int]] = {}
    width = 0
    for i, row in enumerate(values.iter_rows()):
        rows.append([_text(cell.value) for cell in row])
        width = max(width, len(row))
        if len(rows) * max(width, 1) > MAX_CELLS:
            raise FileError(
                f"{path} spans more than {MAX_CELLS:,} cells, which is the limit. Save it as CSV."
            )
        if blank := [j for j, cell in enumerate(row) if _may_be_uncalculated(cell)]:
            blanks[i] = blank
    # A formula that was never calculated has no value. Show it, so that it is not taken for an empty cell.
    if blanks:
        for i, row in enumerate(formulas.iter_rows(max_row=max(blanks) + 1, values_only=True)):
            for j in blanks.get(i, ()):
                if row[j] is not None:
                    rows[i][j] = f"{_text(row[j])} (not calculated)"
    return [JOIN.join(row + [""] * (width - len(row))) for row in rows]


def _may_be_uncalculated(cell: Any) -> bool:
    """Whether the file lists this cell with no value. One that it leaves out has no `row`."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value).replace(JOIN, " ")
