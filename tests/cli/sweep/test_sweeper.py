import pytest
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from drstrat import DrstratError
from drstrat.cli.sweep.sweeper import expand_grid


def parse(*words):
    return OverridesParser.create().parse_overrides(list(words))


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["a=1,2", "+b.c=range(3)", "d='x, y'", "e=[1,2],[3]", "~f"],
        ["a=1,2", "b@c.d=x,y", "a=3"],
        ["a=range(0)"],
    ],
)
def test_the_grid_is_hydras(words):
    assert [expand_grid(parse(*words))] == BasicSweeper.split_arguments(parse(*words), None)


def test_an_interval_is_refused():
    with pytest.raises(DrstratError, match=r"a=interval\(0,1\) gives none"):
        expand_grid(parse("a=interval(0,1)"))
