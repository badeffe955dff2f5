import csv
import io
import subprocess
import sys

import numpy as np
import pytest

from drstrat.errors import FileError
from drstrat.tables import decoding, files, read_table, reading

PREAMBLES = [
    [],
    [["Mast 7, north ridge; 2024"], []],
    [["Elevation", "4450"], ["speed", "m/s"], []],
    [['"A title with one quote'], ["# logger 12"]],
]


@pytest.mark.parametrize("seed", range(150))
def test_any_mix_of_habits_gives_the_clean_result(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    size = pick(2, 3, 8, 40)
    speeds = rng.normal(5, 5, size).round(2).tolist()
    delimiter = pick(",", ", ", ";", "\t", "|", "   ")
    decimal = "." if "," in delimiter else pick(".", ",")
    columns = {
        "time": ["(UTC)", *(f"2024-03-01 {i // 6:02}:{i % 6}0" for i in range(size))],
        pick("speed", "Speed ", "SPEED"): ["m/s", *(str(v).replace(".", decimal) for v in speeds)],
        "site": ["-", *[pick("Zürich", "north mast") for _ in range(size)]],
        "count": ["[-]", *map(str, range(size))],
    }
    sites = columns["site"][1:]
    names = list(columns)
    names = [names[j] for j in rng.permutation(pick(2, 3, 4))]
    rows = [names, *([columns[name][i] for name in names] for i in range(pick(0, 1), size + 1))]
    quote, end = pick("", "", '"'), pick("", "", delimiter.strip(" "))
    lines = [delimiter.join(quote + cell + quote for cell in row) + end for row in rows]
    lines.insert(rng.integers(1, len(lines) + 1), pick("", "  ", delimiter * 2))
    lines = [delimiter.join(row) for row in pick(*PREAMBLES)] + lines
    newline = pick("\n", "\r\n", "\r")
    content = (newline.join(lines) + pick("", newline)).encode(
        pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    )

    table = read(content, expect=pick([], ["speed"]))
    assert table.numbers("speed").tolist() == speeds
    assert (np.diff(table.dates(table.date_column)) == np.timedelta64(10, "m")).all()
    assert all(
        str(speed).replace(".", decimal) in lines[n - 1] for speed, n in zip(speeds, table.lines, strict=True)
    )
    assert "site" not in names or table.labels("site") == sites


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("v\n1.5\n2.5\n", None),
        ("v\n1,5\n2,5\n", None),
        ("sep=;\na;v\n1;1,5\n2;2,5\n", None),
        ("# a v\n1 1.5\n2 2.5\n", None),
        ("#,v\n1,1.5\n2,2.5\n", None),
        ("a,v\n#1,1.5\n#2,2.5\n", None),
        ('"a" "v"\n"b c" 1.5\n"d" 2.5\n', None),
        ('"a\nb",v\n"c\nd",1.5\ne,2.5\n', None),
        ("```csv\na,v\n1,1.5\n2,2.5\n```\n", None),
        ("a,v\nmean,1.5\ntotal,2.5\n", None),
        ("a,10,v\n1,3,1.5\n2,3,2.5\n", None),
        ("| a | v |\n|---|---|\n| 1 | 1.5 |\n| 2 | 2.5 |\n", "line 2 was taken for units"),
        ("a,v\n1,1.5\n#2,9\n# iced\n3,2.5\n", "comments on line 3, 4"),
        ("a,v\n1,1.5\n\ufeffa,v\n2,2.5\n", "repeats of the header on line 3"),
        ("a,v\n1,1.5\n2,2.5\nTotal,4\nMean,2\n", "totals on line 4, 5"),
        ("a,v\nb,1.5\nc,2.5\nTotal,4\n", "totals on line 4"),
        ("v,m/s\na,v\n1,1.5\n2,2.5\n", "header is on line 2"),
        ("a °,v\n1,1.5\n2,2.5\n".encode("cp1252"), "cp1252"),
    ],
)
@pytest.mark.parametrize("expect", [[], ["v", "mean"]])
def test_layouts(read, content, note, expect):
    table = read(content, expect=expect)
    assert table.numbers("v").tolist() == [1.5, 2.5]
    assert note in " ".join(table.notes) if note else not table.notes


@pytest.mark.parametrize("expect", [[], ["v"]])
def test_a_habit_of_short_rows_is_read_and_noted(read, expect):
    table = read("Title,,\nt,v,dir\n0,1.5,90\n" + "1,2.5\n" * 9, expect=expect)
    assert table.numbers("v").tolist() == [1.5] + [2.5] * 9
    assert np.isnan(table.numbers("dir", allow_missing=True)).sum() == 9
    assert "are short" in table.notes[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,v\n", "no rows under its header"),
        ("1,2\n3,4\n", "no header"),
        ("a,v,w\n1,2,3\n4,5,6\n7,8", "line 4 has 2 cells.*cut short"),
        ("a,v\n1,2\n3,4,5\n6,7\n", "line 3 has 3 cells.*decimal comma"),
        ("a,v\n1,2,5\n3,4,5\n", "line 2 has 3 cells"),
        ("a,v,w\n1,2,\n1,2,5,\n3,4,\n", "line 3 has 4 cells"),
        ("a v w\n1 2 3\n4   6\n4   6\n4   6\n7 8 9\n", "line 3 has 2 cells"),
        ('v,a\n1,"b\n2,c\n3,d\n', "line 2: a quoted cell"),
        ("a,v\nb,about 4\nc,5\nd,6\n", "line 2, column v: 'about 4' is not a number"),
        ("a,v\nb,NA\nc,5\nd,6\n", "line 2, column v: the value is missing"),
        ("v, m/s\n1,5\n2,5\n", "one with decimal commas"),
        ("a,v\nВетер,1\n".encode("cp1251"), "line 2 is not in the encoding"),
        ("a,v\né,1\n".encode() + b"\xe9,2\n", "line 3 is not in the encoding"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "old or a password-protected"),
        ("a,vv\n1,2\n", "no column v; it has 'a', 'vv'. Did you mean 'vv'"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(FileError, match=rf"table\.csv.*{message}"):
        read(content, expect=["v"]).numbers("v")


def test_options_settle_what_the_file_leaves_open(read):
    assert read("a,v\nВетер,1\n".encode("cp1251"), encoding="cp1251").labels("a") == ["Ветер"]
    assert read("v, m/s\n1,5\n", delimiter="none").numbers("v, m/s").tolist() == [1.5]
    assert read("a:v\n1:2\n", delimiter=":").numbers("v").tolist() == [2]
    assert read("title\n10,80\n3,4\n", header_line=2).numbers("80").tolist() == [4]


@pytest.mark.parametrize(
    "option",
    [
        {"encoding": "nope"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"header_line": -1},
        {"header_line": 9},
        {"sheet": "a"},
        {"date_order": "x"},
        {"last_line": 0},
        {"text": 3},
        {"isel": {"station": 1}},
        {"sep": ","},
    ],
)
def test_bad_options_are_refused(read, option):
    with pytest.raises(FileError, match=next(iter(option))):
        read("a,v\n1,2\n", **option)


def test_a_name_that_occurs_twice(read):
    table = read("name,speed,speed,MM,mm\nheight,10,80,0,0\n2024-01-01,3,6,1,2\n2024-01-02,4,7,1,2\n")
    with pytest.raises(FileError, match="'speed 10' or 'speed 80'"):
        table.numbers("speed")
    assert table.numbers("Speed 80").tolist() == table.numbers("speed:2").tolist() == [6, 7]
    assert (table.numbers("MM")[0], table.numbers("mm")[0]) == (1, 2)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(files, "MAX_BYTES"), (reading, "MAX_COLUMNS"), (decoding, "MAX_ROWS"), (decoding, "MAX_LINE_LENGTH")],
)
def test_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(FileError, match="which is the limit"):
        read("a,v\n1,2\n")


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileError, match="There is no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(FileError, match="is a folder"):
        read_table(tmp_path)


def test_garbage_raises_nothing_but_file_errors(read):
    rng = np.random.default_rng(0)
    pieces = [*'\n\n\n,,;\t "#-.v12', "  ", "1.5", "Total", "2024-01-01", "NA", "1/2/03 4:05", "m/s"]
    tables = 0
    for _ in range(800):
        try:
            table = read("".join(rng.choice(pieces, rng.integers(1, 25))), expect=["v"])
            tables += 1
            assert len(table.labels(table.columns[-1])) == len(table)
            table.dates(table.date_column) if table.date_column else table.numbers(table.columns[-1])
        except FileError:
            continue
    assert tables > 100


def test_importing_is_light():
    code = "import sys, drstrat.tables; sys.exit(bool({'pandas', 'openpyxl'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_quoted_cells_agree_with_the_csv_module(read):
    rng = np.random.default_rng(0)
    for _ in range(200):
        texts = ["".join(rng.choice([*'ab,"\n'], rng.integers(4))) for _ in range(3)]
        csv.writer(file := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(
            [("a", "v"), *zip(texts, range(3), strict=True)]
        )
        assert read(file.getvalue(), expect=["v"]).labels("a") == [text.strip() for text in texts]
