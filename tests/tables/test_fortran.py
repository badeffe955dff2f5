from pathlib import Path

import numpy as np
import pytest

from drstrat import DrstratError
from drstrat.tables import read_table
from drstrat.tables.fortran import parse_printed


@pytest.mark.parametrize(
    "text", ["10-12", "1-120", "2024-123", "2024-01-31", "1.5-20", "12.5-100", "1.0-012"]
)
def test_dates_ranges_and_labels_are_no_numbers(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_printed(text)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (" ", "."), ("\t", "."), (";", ",")])
def test_a_table_that_fortran_wrote(delimiter, mark):
    rows = ["y bin band", "1.0-120 10-12 0.5-100", "-0.25+120 12-14 2.5-200", "1.5Q2 14-16 5.0-300"]
    text = "\n".join([*rows, "****** 16-18 7.5-400", "2.5D-1 18-20 9.5-500"])
    Path("t.txt").write_text(text.replace(" ", delimiter).replace(".", mark))
    table = read_table("t.txt")
    frame = table.to_frame()
    np.testing.assert_array_equal(frame["y"], [1e-120, -0.25e120, 150, np.nan, 0.25])
    assert (frame["bin"][0], frame["band"][0]) == ("10-12", f"0{mark}5-100")
    assert all(words in " ".join(table.notes) for words in ("on line 5 is Fortran's", "not as a range"))
    with pytest.raises(DrstratError, match=r"line 5.*too wide"):
        table.numbers("y")
