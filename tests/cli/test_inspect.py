"""task=inspect, and configs that cannot be read."""

import pytest

STUDY = """defaults: [study, _self_]
input: {name: u, low: 0, high: 8, step: 1}
models:
  mast: {path: mast.csv, column: COLUMN}
pilot: {runs: 20}
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "conf/problem").mkdir(parents=True)
    return tmp_path / "conf/problem/site.yaml"


def test_it_shows_what_was_read_and_makes_no_run(command, config, tmp_path):
    (tmp_path / "mast.csv").write_text(
        "A title\n<script>x</script>,U[m/s]\n-,m/s\n1,4.2\n2,NA\n3,5.7\n4,9.5\n"
    )
    config.write_text(STUDY.replace("COLUMN", "'U[m/s]'"))
    done = command(
        "--config-dir",
        str(tmp_path / "conf"),
        "problem=site",
        "task=inspect",
        "simulator=command",
        "simulator.command=no_such_program",
    )
    page = (done.folder / "inspection.html").read_text()
    assert "The header is on line 2. Of 4 rows, 3 have every value used, and 1 lack one." in page
    assert "Models against measurements" in page and "33.3%" in page
    assert "&lt;script&gt;x" in page and "<script>x" not in page


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (("# 54° north\n" + STUDY).encode("cp1252"), "site.yaml is in another encoding"),
        (STUDY.encode("utf-16"), "site.yaml is in UTF-16"),
        (
            STUDY.replace("COLUMN", "U[m/s]").encode(),
            "quotes around a value that has brackets or braces: 'U[m/s]'",
        ),
    ],
)
def test_a_config_that_cannot_be_read(command, config, tmp_path, content, words):
    config.write_bytes(content)
    assert words in command("--config-dir", str(tmp_path / "conf"), "problem=site").error
