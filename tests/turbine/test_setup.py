"""The set-up and the deck, with no OpenFAST."""

import shlex

import pytest

import drstrat
from drstrat import DrstratError
from drstrat.simulators.nrel5mw.deck import with_channels, with_values
from drstrat.simulators.nrel5mw.installation import FOLDER_VARIABLE


@pytest.fixture(autouse=True)
def no_turbine(monkeypatch):
    monkeypatch.delenv(FOLDER_VARIABLE, raising=False)


def test_a_missing_program_names_the_command_that_installs_it(command):
    error = command("problem=nrel5mw").error
    assert "\n    drstrat problem=nrel5mw task=setup\n" in error
    assert "simulator=replay" in error


def test_that_command_can_be_pasted_whatever_the_folder(command, monkeypatch, tmp_path):
    error = command("problem=nrel5mw", "simulator.folder='my (old) turbine'").error
    _, *words = shlex.split(error.splitlines()[1])
    monkeypatch.setenv("PATH", "")
    assert "none of micromamba, mamba, conda is on the PATH" in command(*words).error
    assert (tmp_path / "my (old) turbine").is_dir()


def test_an_installer_that_fails_is_quoted(monkeypatch, tmp_path):
    installer = tmp_path / "conda"
    installer.write_text("#!/bin/sh\necho the disk is full\nexit 1\n")
    installer.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DrstratError, match=r"(?s)openfast=5\.0\.0.*the disk is full.*run the set-up again"):
        drstrat.NREL5MW().set_up()


def test_only_the_turbine_is_set_up(command):
    assert "problem=nrel5mw task=setup" in command("task=setup").error


def test_a_value_is_changed_by_its_whole_key():
    text = '  0.1 DT - step\n"a b" DT_Out - DT of the output\n1   ! Level\t- log\n0 BlPitch(1) - deg\n'
    values = {"DT": "2", "DT_Out": '"c"', "Level": "0", "BlPitch(1)": "{pitch}"}
    expected = '2 DT - step\n"c" DT_Out - DT of the output\n0   ! Level\t- log\n{pitch} BlPitch(1) - deg\n'
    assert with_values(text, values, "case.fst") == expected
    with pytest.raises(DrstratError, match=r"case\.fst sets TMax 0 times"):
        with_values(text, {"TMax": "1"}, "case.fst")


def test_the_channels_are_replaced_up_to_their_end():
    text = 'x\n  OutList - names\n"a" - one\n"b"\nEND of file\n'
    assert with_channels(text, ["c"]) == 'x\n  OutList - names\n"c"\nEND of file\n'


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fidelity": "best"}, "Choose from: cheap, fine, stock"),
        ({"fidelity": ["stock", "cheap"]}, "in the order cheap, fine, stock"),
        ({"fidelity": []}, "List each once"),
        ({"seconds": 0}, "simulator.seconds"),
        ({"grid": 2}, "simulator.grid"),
        ({"folder": 3}, "simulator.folder"),
        ({"keep": 3}, "simulator.keep"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(DrstratError, match=message):
        drstrat.NREL5MW(**settings)


def test_a_problem_that_does_not_fit_is_refused():
    with pytest.raises(DrstratError, match="takes the inputs wind_speed, turbulence, shear"):
        drstrat.NREL5MW().serving(drstrat.problems.wind_3d())
    with pytest.raises(DrstratError, match="one cost for each fidelity"):
        drstrat.NREL5MW().serving(drstrat.problems.nrel5mw(costs=[1, 5]))
