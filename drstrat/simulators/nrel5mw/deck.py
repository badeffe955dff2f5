"""The turbine's input files, made by changing values in those of the `rosco` wheel."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from drstrat.errors import DrstratError

TURBINE = "Examples/Test_Cases/NREL-5MW"
SOURCES = {  # each file of a run, and the wheel's file that it is made from
    "wind.inp": "Examples/Test_Cases/Wind/90m_12mps_twr.inp",
    "case.fst": f"{TURBINE}/NREL-5MW.fst",
    "ElastoDyn.dat": f"{TURBINE}/NRELOffshrBsline5MW_Onshore_ElastoDyn.dat",
    "AeroDyn.dat": f"{TURBINE}/NRELOffshrBsline5MW_Onshore_AeroDyn15.dat",
    "InflowWind.dat": f"{TURBINE}/NRELOffshrBsline5MW_InflowWind.dat",
    "ServoDyn.dat": f"{TURBINE}/NRELOffshrBsline5MW_Onshore_ServoDyn.dat",
    "DISCON.IN": f"{TURBINE}/DISCON.IN",
}
BLADES = (1, 2, 3)
CHANNELS = {
    "ElastoDyn.dat": [
        *(f"{channel}{blade}" for channel in ("OoPDefl", "RootMyb") for blade in BLADES),
        *("TwrBsMyt", "RotSpeed", "BldPitch1"),
    ],
    "AeroDyn.dat": [],
}
Changes = Mapping[str, Mapping[str, str]]  # the new value of each key, in each file

# What makes the wheel's case one run of a study. None of it changes the turbine. Braces are filled for each run.
FOR_A_STUDY: Changes = {
    "wind.inp": {
        "RandSeed1": "{seed}",
        "URef": "{wind_speed}",
        "IECturbc": "{turbulence_percent}",
        "PLExp": "{shear}",
        "VFlowAng": "{inflow_angle}",
        "NumGrid_Z": "{grid}",
        "NumGrid_Y": "{grid}",
        "GridHeight": "160",  # a coarse grid of 145 m leaves the tower's nodes outside it
        "TimeStep": "0.25",
        "AnalysisTime": "{wind_seconds}",
        "UsableTime": '"ALL"',  # a periodic field, which a run cannot exhaust
    },
    "case.fst": {
        "Echo": "False",
        "SumPrint": "False",
        "SttsTime": "9999",
        "TMax": "{end}",
        "DT_Out": "0.1",
        "OutFileFmt": "1",
        "EDFile": '"ElastoDyn.dat"',
        "AeroFile": '"AeroDyn.dat"',
        "InflowFile": '"InflowWind.dat"',
        "ServoFile": '"ServoDyn.dat"',
    },
    "ElastoDyn.dat": {
        **{f"BlPitch({blade})": "{pitch}" for blade in BLADES},
        "RotSpeed": "{rpm}",
        "SumPrint": "False",
    },
    "AeroDyn.dat": {"SumPrint": "False"},
    "InflowWind.dat": {"WindType": "3", "FileName_BTS": '"wind.bts"'},
    "ServoDyn.dat": {"DLL_FileName": '"{controller}"', "DLL_InFile": '"DISCON.IN"', "SumPrint": "False"},
    "DISCON.IN": {"LoggingLevel": "0"},
}
STIFF_MODES = ("FlapDOF2", "DrTrDOF", "YawDOF", "TwFADOF2", "TwSSDOF2")  # they need a short time step


@dataclass(frozen=True)
class Fidelity:
    """One model of the turbine. All read the same wind, so two runs with one seed make a coupled pair."""

    cost: float  # the measured time of a run, in runs of the cheap deck
    changes: Changes = field(default_factory=dict)


FIDELITIES = {
    # Do not go further. A step of 0.2 s, or steady airfoils under the dynamic wake, exits 0 with loads a third too low.
    "cheap": Fidelity(
        1,
        {
            "case.fst": {"DT": "0.1"},
            # The wheel's predictor-corrector blows up at this step, and Runge-Kutta does not.
            "ElastoDyn.dat": {"Method": "1", "TwrNodes": "8", **dict.fromkeys(STIFF_MODES, "False")},
            "AeroDyn.dat": {"TwrPotent": "0", "TwrAero": "False"},
        },
    ),
    "fine": Fidelity(
        3,
        {
            "case.fst": {"DT": "0.025"},
            "ElastoDyn.dat": {"DrTrDOF": "False", "YawDOF": "False"},  # the two stiffest
        },
    ),
    "stock": Fidelity(11),
}


def write_deck(wheel: Path, deck: Path) -> None:
    """Write each fidelity's templates into a folder of its name under `deck`."""
    for name, fidelity in FIDELITIES.items():
        (deck / name).mkdir(parents=True, exist_ok=True)
        for file, source in SOURCES.items():
            text = (wheel / source).read_text(encoding="latin-1")
            text = _without_placeholders(text)
            text = with_values(text, {**FOR_A_STUDY[file], **fidelity.changes.get(file, {})}, source)
            text = _with_wheel_paths(text, wheel)
            if file in CHANNELS:
                text = with_channels(text, CHANNELS[file])
            (deck / name / file).write_text(text, encoding="latin-1")


def with_values(text: str, values: Mapping[str, str], source: str) -> str:
    """Replace the value that stands before each key. A key must begin exactly one line's label."""
    for key, value in values.items():
        before_key = rf'^[ \t]*(?:"[^"\n]*"|\S+)(?=[ \t]+(?:![ \t]*)?{re.escape(key)}\s)'
        text, count = re.subn(before_key, value, text, flags=re.MULTILINE)
        if count != 1:
            raise DrstratError(
                f"The rosco wheel's {source} sets {key} {count} times, and should once. "
                "Delete the turbine's folder, and set it up again."
            )
    return text


def with_channels(text: str, channels: Sequence[str]) -> str:
    """Replace the lines between OutList and END."""
    listed = "".join(f'"{channel}"\n' for channel in channels)
    return re.sub(
        r"(^[ \t]*OutList\b.*\n)(?:.*\n)*?(?=END)", rf"\1{listed}", text, count=1, flags=re.MULTILINE
    )


def _without_placeholders(text: str) -> str:
    """The wheel's comments list choices in braces, which must not be taken for a run's values."""
    return text.replace("{", "(").replace("}", ")")


def _with_wheel_paths(text: str, wheel: Path) -> str:
    """Point at the wheel for each file that a run does not change, such as the blades and the airfoils."""

    def located(quoted: re.Match[str]) -> str:
        name = quoted[1]
        is_unchanged = name not in SOURCES and (wheel / TURBINE / name).is_file()
        return f'"{{wheel}}/{TURBINE}/{name}"' if is_unchanged else quoted[0]

    return re.sub(r'^[ \t]*"([^"\n]+)"', located, text, flags=re.MULTILINE)
