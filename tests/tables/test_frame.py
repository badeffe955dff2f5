import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from drstrat.errors import FileError


def test_each_column_gets_its_type(read):
    table = read(
        "Datum;Site;Speed;Spare\n31.01.2024 14:30;ridge;7,5;\n01.02.2024 00:00;NA;-999;\n;coast;1,25;\n"
    )
    expected = {
        "Datum": np.array(["2024-01-31T14:30", "2024-02-01", "NaT"], "datetime64[ms]"),
        "Site": ["ridge", None, "coast"],
        "Speed": [7.5, np.nan, 1.25],
        "Spare": np.full(3, np.nan),
    }
    pd.testing.assert_frame_equal(table.to_frame(missing=[-999]), pd.DataFrame(expected))


def test_namesakes_are_both_kept(read):
    frame = read("speed,speed,\n1,2,5\n3,4,6\n").to_frame()
    assert frame.to_dict("list") == {"speed:1": [1, 3], "speed:2": [2, 4], ":1": [5, 6]}


def test_a_word_among_numbers_is_refused_unless_the_column_is_text(read):
    table = read("code,y\n107,1\n108,2\nx9,3\n")
    with pytest.raises(FileError, match="line 4, column code"):
        table.to_frame()
    assert table.to_frame(text=["code"]).to_dict("list") == {"code": ["107", "108", "x9"], "y": [1, 2, 3]}


def test_the_reader_does_not_load_pandas():
    script = "import sys, drstrat.tables; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
