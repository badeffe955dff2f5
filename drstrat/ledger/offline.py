"""Outputs that were made elsewhere enter the ledger here, and the ledger's runs leave it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError, FileError
from drstrat.ledger.folder import Ledger, existing_store, is_as_written
from drstrat.ledger.rows import RunKeeper, named_columns, named_of, outputs_of, runs_of
from drstrat.ledger.store import Store
from drstrat.results.files.design import (
    DESIGN_FILE,
    Returned,
    input_columns,
    output_columns,
    returned_outputs,
)
from drstrat.results.files.versions import FORMAT_VERSION
from drstrat.runs import Runs
from drstrat.simulators.base import Finished
from drstrat.tables import read_table, write_csv

EXPORT_FILE = "runs.csv"


@dataclass(frozen=True, kw_only=True)
class MadeElsewhere:
    """The filled-in design.csv of a batch, or an output for each of its runs."""

    source: str | Path | ArrayLike
    column: str = "output"
    failure_values: Sequence[float | str] = ()
    read: Mapping[str, Any] | None = None

    @property
    def file(self) -> Path | None:
        return Path(self.source).expanduser() if isinstance(self.source, str | Path) else None

    def enter(
        self, store: Store, names: Sequence[str], awaited: Runs | None, wanted: Sequence[str] = ()
    ) -> list[str]:
        """Commit the outputs of `awaited`, and return notes. A file that was entered before changes nothing."""
        if self.file is not None and (known := self._entered_before(store, names, self.file, wanted)):
            if not is_as_written(self.file):
                self._set_aside(store.folder, known)
            return [f"{self.file} had been read back already."]
        if awaited is None:
            raise DrstratError(
                f"The study in {store.folder} is finished, and awaits no outputs. A larger budget tops it up."
            )
        outputs, named, notes = self._outputs(
            names, awaited, f"The study in {store.folder} awaits those runs.", wanted
        )
        if np.isnan(outputs).all():
            raise DrstratError("Every output given is missing, so none was kept. Give the batch's outputs.")
        ends = [
            Finished(
                row=row,
                output=output,
                errors=["it came back with no output"] * math.isnan(output),
                named={name: float(one[row]) for name, one in named.items()},
            )
            for row, output in enumerate(outputs.tolist())
        ]
        RunKeeper(store, awaited)(ends)
        return [*notes, *self._set_aside(store.folder, awaited)]

    def _set_aside(self, folder: Path, runs: Runs) -> list[str]:
        """A design.csv that was filled in where it lay must make room for the next batch."""
        design = folder / DESIGN_FILE
        if self.file is None or not (design.exists() and self.file.samefile(design)):
            return []
        kept = design.rename(folder / f"batch-{runs.tags['run'][0]}.csv")
        return [f"The filled-in {DESIGN_FILE} is kept as {kept}."]

    def _outputs(self, names: Sequence[str], runs: Runs, origin: str, wanted: Sequence[str]) -> Returned:
        options: dict[str, Any] = {
            "column": self.column,
            "failure_values": self.failure_values,
            "read": self.read,
        }
        return returned_outputs(self.file or self.source, names, runs, wanted, origin=origin, **options)

    def _entered_before(
        self, store: Store, names: Sequence[str], file: Path, wanted: Sequence[str]
    ) -> Runs | None:
        table = read_table(file, expect=["run", "seed", self.column], **(self.read or {}))
        listed = set(table.numbers("run").tolist()) if table.has("run") else set()
        rows = [row for row in store.rows(1, store.last_run()) if row.run in listed]
        if not rows or len(rows) < len(listed):
            return None
        outputs, *_ = self._outputs(
            names, runs_of(rows), f"The runs of those numbers are in {store.folder}.", wanted
        )
        same = np.isclose(outputs, outputs_of(rows), rtol=1e-9, atol=0, equal_nan=True)
        if not same.all():
            raise FileError(
                f"{file} gives run {rows[same.argmin()].run} another output than was read back before. Later "
                "runs may have been chosen from that one, so it stays. To correct it, start another study_dir."
            )
        return runs_of(rows)


def export(study_dir: str | Path, path: str | Path | None = None) -> Path:
    """Write every run that a ledger holds as CSV, whether or not its study has finished.

    Args:
        study_dir: the folder of the ledger.
        path: the file to write. None means runs.csv in that folder.

    Returns:
        The file. It has a row for each run that was tried: its number, inputs, tags, seed, output (empty if
            it failed), seconds, and the reason for a failure.
    """
    with closing(existing_store(study_dir)) as store:
        rows = store.rows(1, store.last_run())
        if not rows:
            raise DrstratError(
                f"No run of the study in {store.folder} has ended yet, so there is none to write."
            )
        runs = runs_of(rows)
        names = Ledger(store).input_names(runs.inputs.shape[1])
        failures = [store.reason(row.run) if row.output is None else "" for row in rows]
    columns = {
        "run": runs.tags["run"],
        **dict(
            zip(input_columns(names, runs, also_taken=("seconds", "failure")), runs.columns(), strict=True)
        ),
        **runs.tags,
        "seed": runs.seeds,
        "output": outputs_of(rows),
        **output_columns(named_columns(named_of(rows), runs.tags["run"].tolist())),
        "seconds": np.array([row.seconds for row in rows]),
        "failure": np.array(failures),
        "format_version": np.full(len(rows), FORMAT_VERSION),
    }
    file = store.folder / EXPORT_FILE if path is None else Path(path).expanduser()
    write_csv(file, columns)
    return file
