import math

import pytest

from drstrat.errors import PluginError
from drstrat.helpers.plugins import imported


def test_a_name_or_a_callable_gives_the_callable():
    assert (
        imported("math.sqrt", "It") is imported("math:sqrt", "It") is imported(math.sqrt, "It") is math.sqrt
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("math.no_such", r"cannot be imported \(AttributeError"),
        ("script_that_exits.f", r"cannot be imported \(SystemExit: 3"),
        (None, "cannot be imported"),
        ("math.pi", "is not a function"),
    ],
)
def test_a_bad_name_is_refused_with_its_cause(name, words, tmp_path, monkeypatch):
    (tmp_path / "script_that_exits.py").write_text("raise SystemExit(3)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(PluginError, match=f"^The level {words}"):
        imported(name, "The level")
