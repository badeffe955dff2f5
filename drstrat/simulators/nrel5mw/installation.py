"""The folder that holds OpenFAST, the `rosco` wheel and the deck, and the command that fills it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from drstrat.errors import DrstratError
from drstrat.simulators.command import checked_path
from drstrat.simulators.nrel5mw.deck import FIDELITIES, SOURCES, write_deck

# The deck's format changes with OpenFAST's version, and this wheel's is that of 5.0.
OPENFAST = "5.0.0"
ROSCO = "2.10.6"
PROGRAMS = ("turbsim", "openfast")
INSTALLERS = ("micromamba", "mamba", "conda")
FOLDER_VARIABLE = "DRSTRAT_NREL5MW"
USUAL_FOLDER = "nrel5mw"
QUOTED_LINES = 8  # of an installer's output, when it fails


@dataclass(frozen=True)
class Installation:
    """Where each part lies under one folder."""

    folder: Path

    @classmethod
    def at(cls, folder: str | os.PathLike[str] | None) -> "Installation":
        """None takes the folder in the environment variable, or else the usual one in the present folder."""
        chosen = os.environ.get(FOLDER_VARIABLE) or USUAL_FOLDER if folder is None else folder
        return cls(checked_path("folder", chosen).absolute())

    @property
    def programs(self) -> Path:
        return self.folder / "openfast"

    @property
    def wheel(self) -> Path:
        return self.folder / "rosco"

    @property
    def deck(self) -> Path:
        return self.folder / "deck"

    @property
    def controller(self) -> Path:
        """It finds its own libraries by a relative path, so a link to it would not load."""
        return self.wheel / "rosco/lib" / f"libdiscon.{'dylib' if sys.platform == 'darwin' else 'so'}"

    def program(self, name: str) -> Path:
        return self.programs / "bin" / name

    def templates(self, fidelity: str) -> dict[str, Path]:
        return {name: self.deck / fidelity / name for name in SOURCES}

    def require(self) -> None:
        """Refuse a folder that lacks any part, with the command that mends it."""
        templates = [file for name in FIDELITIES for file in self.templates(name).values()]
        for needed in (*map(self.program, PROGRAMS), self.controller, *templates):
            if not needed.is_file():
                raise DrstratError(
                    f"The turbine is not set up: there is no {needed}. Install OpenFAST and make the deck with\n"
                    f"    {self._command()}\n"
                    "or add simulator=replay to use the shipped runs, which need no OpenFAST."
                )

    def set_up(self, say: Callable[[str], None]) -> None:
        """Install whatever is missing. A deck that is whole is kept, since its owner may have edited it."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DrstratError(
                f"{self.folder} cannot be made ({error.strerror}). Choose another simulator.folder."
            ) from None
        if not all(_version_of(self.program(name)) for name in PROGRAMS):
            self._install_programs(say)
        if not self.controller.is_file():
            self._install_wheel(say)
        if not all(file.is_file() for name in FIDELITIES for file in self.templates(name).values()):
            say("Making the deck from the wheel's files.")
            write_deck(self.wheel, self.deck)
        self.require()
        say(f"The turbine is ready in {self.folder}.")

    def _command(self) -> str:
        """The shell and Hydra each need their own quotes around an unusual path."""
        folder = self.folder if re.fullmatch(r"[\w/.-]+", str(self.folder), re.ASCII) else f'"{self.folder}"'
        chosen = [] if self == self.at(None) else [f"simulator.folder={folder}"]
        return shlex.join(["drstrat", "problem=nrel5mw", "task=setup", *chosen])

    def _install_programs(self, say: Callable[[str], None]) -> None:
        on_path = [Path(found) for name in PROGRAMS if (found := shutil.which(name))]
        if len(on_path) == len(PROGRAMS) and _version_of(on_path[-1]) == OPENFAST:
            say(f"Linking to OpenFAST {OPENFAST} at {on_path[-1]}.")
            for program in on_path:
                link = self.program(program.name)
                link.parent.mkdir(parents=True, exist_ok=True)
                link.unlink(missing_ok=True)
                link.symlink_to(program.absolute())
            return
        installer = next(filter(None, map(shutil.which, INSTALLERS)), None)
        if installer is None:
            raise DrstratError(
                f"OpenFAST comes from conda-forge, and none of {', '.join(INSTALLERS)} is on the PATH. Install one, "
                f"or put your own openfast and turbsim of version {OPENFAST} on the PATH. Then run this again."
            )
        say(f"Installing OpenFAST {OPENFAST} from conda-forge with {Path(installer).name} (under 1 GB).")
        channel = ["--override-channels", "--channel", "conda-forge"]
        _run([installer, "create", "--yes", "--prefix", str(self.programs), *channel, f"openfast={OPENFAST}"])

    def _install_wheel(self, say: Callable[[str], None]) -> None:
        say(f"Installing the rosco {ROSCO} wheel, for its turbine and controller (Apache-2.0).")
        # Its dependencies are design tools that no run needs. An interrupted install leaves no `wheel` behind.
        partial = self.wheel.with_suffix(".partial")
        alone = ["--no-deps", "--only-binary", ":all:", "--no-compile", "--upgrade"]
        _run([sys.executable, "-m", "pip", "install", *alone, "--target", str(partial), f"rosco=={ROSCO}"])
        if self.wheel.exists():
            raise DrstratError(f"{self.wheel} holds no controller. Move it away, and run this again.")
        partial.rename(self.wheel)


def _version_of(program: Path) -> str | None:
    """What the program says that its version is. None if it does not start."""
    try:
        said = subprocess.run([program, "-v"], capture_output=True, text=True, errors="replace", check=False)
    except OSError:
        return None
    found = re.search(r"-v(\d+\.\d+\.\d+)", said.stdout)
    return found[1] if found else None


def _run(words: Sequence[str]) -> None:
    done = subprocess.run(
        words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace", check=False
    )
    if done.returncode:
        ending = "\n".join(done.stdout.strip().splitlines()[-QUOTED_LINES:])
        raise DrstratError(
            f"This failed: {shlex.join(words)}\n{ending}\nMend that, and run the set-up again. It keeps what is done."
        )
