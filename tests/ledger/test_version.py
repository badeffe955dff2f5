"""A simulator that is known by its version."""

from pathlib import Path

import pytest

import drstrat
from drstrat import DrstratError
from drstrat.ledger.identity import changes
from tests.ledger.test_identity import record

PROBLEM = drstrat.ContinuousProblem(inputs={"x": {"family": "norm"}})


def study(simulator, budget, **more):
    return drstrat.run(
        PROBLEM, drstrat.Crude(), budget=budget, simulator=simulator, study_dir="study", **more
    )


def function(edit, version):
    return drstrat.PythonSimulator([lambda x: x, lambda x: +x][edit], version=version)


def formula(edit, version):
    return drstrat.Formula([lambda x, u: x[:, 0], lambda x, u: +x[:, 0]][edit], version=version)


def script(edit, version):
    Path("sim.sh").write_text(f"echo $1 # {edit}\n")
    return drstrat.CommandSimulator("sh sim.sh {x}", version=version)


def subclass(edit, version):
    call = [lambda self, runs: runs.inputs[:, 0], lambda self, runs: +runs.inputs[:, 0]][edit]
    return type("Own", (drstrat.Simulator,), {"__call__": call, "version": version, "__module__": __name__})()


@pytest.mark.parametrize("make", [function, formula, script, subclass])
def test_the_version_stands_for_the_code(make):
    study(make(0, "1"), 4)
    assert len(study(make(1, "1"), 8).outputs) == 8
    with pytest.raises(DrstratError, match=r'simulator.version was "1" and is now "2"'):
        study(make(1, "2"), 12)


@pytest.mark.parametrize("make", [function, script])
@pytest.mark.parametrize(("was", "now"), [(None, "1"), ("1", None), ("1", "2")])
def test_another_version_or_none_is_vouched_for_once(make, was, now):
    study(make(0, was), 4)
    with pytest.raises(DrstratError, match=r"study: simulator\.version [^;]*vouch="):
        study(make(0, now), 8)
    study(make(0, now), 8, vouch="the same solver")
    assert "the same solver" in study(make(0, now), 12).notes[-1]


def test_no_code_is_inspected(monkeypatch):
    monkeypatch.setattr("drstrat.ledger.tracing.walk.Code", None)
    monkeypatch.setattr("drstrat.simulators.python.function_digest", None)
    assert not [key for key in record(function(0, "1")) if key.startswith("simulator") and "code" in key]


def test_settings_still_count():
    def command(words="echo {x}", table="1", **more):
        Path("table.txt").write_text(table)
        return record(drstrat.CommandSimulator(words, watch=["table.txt"], version=3, **more))

    assert not changes(command(), command(workers=2))
    for other in (command("echo -n {x}"), command(table="2"), command(failure_values=[9])):
        assert changes(command(), other)
    stiff, soft = subclass(0, "1"), subclass(0, "1")
    stiff.stiffness, soft.stiffness = 100, 1
    assert list(changes(record(stiff), record(soft))) == ["simulator.stiffness"]


@pytest.mark.parametrize("version", [1.1, "", True, ["1"]])
def test_a_version_is_text(version):
    with pytest.raises(DrstratError, match="in quotes"):
        function(0, version)


@pytest.mark.parametrize(
    "simulator", [["simulator=own"], ["simulator=command", "simulator.command='echo {x1}'"]]
)
def test_the_command_takes_it_as_it_was_typed(command, simulator):
    words = [
        "problem=tree_example1",
        "backend=crude",
        "budget=4",
        "report=false",
        "study_dir=study",
        *simulator,
    ]
    assert command(*words, "simulator.version=1.1").error is None
    assert 'was "1.1" and is now "1.10"' in command(*words, "simulator.version=1.10").error
