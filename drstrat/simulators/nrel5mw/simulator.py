"""One run of the turbine: TurbSim makes the wind, and OpenFAST the loads."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.digests import file_digest
from drstrat.simulators.arguments import ArgumentNames
from drstrat.simulators.command import checked_path, template_text
from drstrat.simulators.command_task import CommandTask
from drstrat.simulators.execution.attempts import Given, Run, Task
from drstrat.simulators.external import ExternalSimulator, SharedSettings
from drstrat.simulators.nrel5mw.deck import BLADES, FIDELITIES
from drstrat.simulators.nrel5mw.installation import OPENFAST, PROGRAMS, ROSCO, Installation
from drstrat.simulators.openfast import Channel, Channels, channels_of
from drstrat.simulators.placeholders import PlaceholderText

INPUTS = ("wind_speed", "turbulence", "shear")
OPTIONAL_INPUTS = {"inflow_angle": 0.0}
OUTPUTS: dict[str, dict[str, Any]] = {
    **{f"tip_{blade}": {"channel": f"OoPDefl{blade}", "statistic": "max"} for blade in BLADES},
    **{f"root_{blade}": {"channel": f"RootMyb{blade}", "statistic": "max"} for blade in BLADES},
    "tower": {"channel": "TwrBsMyt", "statistic": "absmax"},
    "root_del": {"channel": "RootMyb1", "statistic": "del", "wohler": 10},
    "tower_del": {"channel": "TwrBsMyt", "statistic": "del", "wohler": 4},
    "power": {"channel": "GenPwr", "statistic": "mean"},
}
START_UP = 30  # seconds that are left out of every statistic
LEAST_WIND_SECONDS = (
    600  # turbulence is stated for ten minutes, and a shorter field would lack its slow gusts
)
USUAL_SECONDS = 60
USUAL_GRID = 11
RATED_SPEED = 11.4  # m/s
RATED_RPM = 12.1
WHEEL_LINK = "rosco"  # in a run's folder, since AeroDyn cuts a path at its first space
BOTH_PROGRAMS = f'ln -s "$2" {WHEEL_LINK} && "$0" wind.inp && exec "$1" case.fst'


class NREL5MW(ExternalSimulator):
    """Runs the land-based NREL 5 MW turbine in turbulent wind. `drstrat problem=nrel5mw task=setup` installs it.

    Its inputs are `wind_speed` (m/s at the hub), `turbulence` (the intensity, as a fraction), `shear` (the power law's
    exponent) and, if the problem has it, `inflow_angle` (degrees upward). Its outputs are the largest deflection of
    each blade's tip, `tip_1` to `tip_3` (m); the largest flapwise moment at each root, `root_1` to `root_3`, and
    fore-aft at the tower's base, `tower` (kN·m); their damage-equivalent loads at 1 Hz, `root_del` (m = 10) and
    `tower_del` (m = 4); and the mean `power` (kW).

    Args:
        folder: where the set-up put the programs and the deck. None takes the environment variable
            DRSTRAT_NREL5MW, or else `nrel5mw` in the present folder.
        seconds: the length of a run, after 30 s of start-up that are left out. A design load takes 600.
        fidelity: "cheap", "fine" or "stock". Or several, from the coarsest, which are then the problem's levels.
        grid: the points along each side of the wind field.
        keep: keeps each run's folder under this one. None deletes it once it is read.
        **shared: `workers`, `timeout`, `retries`, `failure_values`, `executor`, `slurm` and `version`, as
            `CommandSimulator` takes them.

    Examples:
        >>> import drstrat
        >>> drstrat.NREL5MW(fidelity=["cheap", "stock"]).costs
        [1, 11]
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None = None,
        *,
        seconds: float = USUAL_SECONDS,
        fidelity: str | Sequence[str] = "cheap",
        grid: int = USUAL_GRID,
        keep: str | os.PathLike[str] | None = None,
        **shared: Unpack[SharedSettings],
    ) -> None:
        super().__init__(**shared)
        self.installation = Installation.at(folder)
        self.seconds = checks.number("simulator.seconds", seconds, least=1, most=36_000)
        self.fidelities = [
            checks.choice("simulator.fidelity", one, FIDELITIES) for one in checks.listed(fidelity)
        ]
        if not self.fidelities or self.fidelities != [one for one in FIDELITIES if one in self.fidelities]:
            raise DrstratError(
                f"simulator.fidelity is {self.fidelities}. List each once, in the order {', '.join(FIDELITIES)}."
            )
        self.grid = checks.whole("simulator.grid", grid, least=5, most=61)
        self.keep = None if keep is None else self.start / checked_path("keep", keep)

    @property
    def costs(self) -> list[float] | None:
        """What a run takes at each of several fidelities, in runs of the cheap deck. None with one fidelity."""
        return [FIDELITIES[name].cost for name in self.fidelities] if len(self.fidelities) > 1 else None

    def set_up(self, progress: Callable[[str], None] = print) -> None:
        """Install OpenFAST from conda-forge and the `rosco` wheel in `folder`, and make the deck. What is there stays.

        Args:
            progress: is called with a line of text at each step.
        """
        _outputs()  # a missing extra is found before the long download
        self.installation.set_up(progress)

    def _make_task(self, names: ArgumentNames) -> Task:
        if not set(INPUTS) <= set(names.inputs) <= {*INPUTS, *OPTIONAL_INPUTS}:
            raise DrstratError(
                f"The turbine takes the inputs {', '.join(INPUTS)}, and may take {', '.join(OPTIONAL_INPUTS)}. "
                f"The problem has {', '.join(names.inputs)}. Make the names agree."
            )
        if max(names.levels, 1) != len(self.fidelities):
            raise DrstratError(
                f"problem.costs lists {names.levels} levels, and simulator.fidelity {len(self.fidelities)}. "
                "Give one cost for each fidelity."
            )
        self.installation.require()
        end = START_UP + self.seconds
        fixed = {
            **OPTIONAL_INPUTS,
            "end": end,
            "wind_seconds": max(end, LEAST_WIND_SECONDS),
            "grid": self.grid,
            "wheel": WHEEL_LINK,
            "wheel_folder": str(self.installation.wheel),
            "controller": str(self.installation.controller),
            **{name: str(self.installation.program(name)) for name in PROGRAMS},
        }
        examples = {**_with_derived({**fixed, **names.examples()}), "folder": ""}
        return TurbineTask([self._command(name, examples) for name in self.fidelities], fixed)

    def _command(self, fidelity: str, examples: Mapping[str, Any]) -> CommandTask:
        def text(words: str, where: str = "The turbine's command") -> PlaceholderText:
            return PlaceholderText(words, examples, where)

        output = _outputs()
        return CommandTask(
            words=list(map(text, ["sh", "-c", BOTH_PROGRAMS, "{turbsim}", "{openfast}", "{wheel_folder}"])),
            cwd=text("{folder}"),
            templates={
                name: (text(template_text(file), f"The template {file}"), file.stat().st_mode)
                for name, file in self.installation.templates(fidelity).items()
            },
            file=text(output.file),
            channel=output,
            start=self.start,
            kept_in=self.keep,
            has_folder=True,
            timeout=self.timeout,
        )

    def _identity(self) -> dict[str, Any]:
        templates = [file for name in self.fidelities for file in self.installation.templates(name).values()]
        return {
            "kind": "NREL5MW",
            "programs": {"openfast": OPENFAST, "rosco": ROSCO},
            "seconds": self.seconds,
            "fidelity": self.fidelities,
            "grid": self.grid,
            "deck": [file_digest(file) for file in templates if file.is_file()],
        }


@dataclass(frozen=True)
class TurbineTask:
    """Hands a run to the command of its level, with the further values that the templates need."""

    commands: Sequence[CommandTask]
    fixed: Mapping[str, Any]

    def __call__(self, run: Run) -> Given:
        command = self.commands[run.values.get("level", 1) - 1]
        return command(replace(run, values=_with_derived({**self.fixed, **run.values})))


def _outputs() -> Channel | Channels:
    return channels_of({"file": "case.out", "start": START_UP, "channels": OUTPUTS})


def _with_derived(values: Mapping[str, Any]) -> dict[str, Any]:
    """Start the rotor near its steady state. From the wheel's one state, the start-up outlasts its 30 s."""
    speed = values["wind_speed"]
    return {
        **values,
        "turbulence_percent": 100 * values["turbulence"],
        "pitch": 22 * (max(speed - RATED_SPEED, 0) / 12.6) ** 0.65,  # degrees: 22 at 24 m/s
        "rpm": min(RATED_RPM, 1.137 * speed),  # a tip-speed ratio of 7.5
    }
