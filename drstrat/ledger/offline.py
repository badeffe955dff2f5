"""Reading outputs that were made elsewhere, and writing the ledger's runs out."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.ledger.folder import Ledger, existing_store, is_as_written
from drstrat.ledger.rows import named_columns, named_of, outputs_of, runs_of
from drstrat.problems.base import Problem
from drstrat.results.files.design import (
    DESIGN_FILE,
    Returned,
    input_columns,
    output_columns,
    returned_outputs,
)
from drstrat.results.files.versions import FORMAT_VERSION
from drstrat.runs import Runs
from drstrat.tables import read_table, write_csv
from drstrat.tables.frames import is_frame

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

    def __str__(self) -> str:
        return str(self.file or "What was given as outputs")

    def listed_runs(self) -> set[float] | None:
        """The numbers in a table's column `run`. None if the outputs are only in the order of their runs."""
        if self.file is None and not (is_frame(self.source) and "run" in getattr(self.source, "columns", ())):
            return None
        source: Any = self.file or self.source
        table = read_table(source, expect=["run", "seed", self.column], **(self.read or {}))
        return set(table.numbers("run").tolist()) if table.has("run") else set()

    def outputs_of(self, runs: Runs, problem: Problem, origin: str) -> Returned:
        """Read them for exactly these `runs`. `origin` tells the user where those come from."""
        return returned_outputs(
            self.file or self.source,
            problem.input_names,
            runs,
            problem.output_names,
            column=self.column,
            failure_values=self.failure_values,
            read=self.read,
            origin=origin,
        )

    @contextmanager
    def set_aside(self, folder: Path, first_run: int) -> Iterator[list[str]]:
        """Move a design.csv that was filled in where it lay, to make room for the next batch. Yields notes.

        If that batch cannot be written, the file is put back, so that the same command can be given again.
        """
        design = folder / DESIGN_FILE
        lies_there = self.file is not None and design.exists() and self.file.samefile(design)
        if not lies_there or is_as_written(design):
            yield []
            return
        endings = chain([""], (f"-{number}" for number in count(2)))
        names = (folder / f"batch-{first_run}{ending}.csv" for ending in endings)
        kept = design.rename(next(name for name in names if not name.exists()))
        try:
            yield [f"The filled-in {DESIGN_FILE} is kept as {kept}."]
        except BaseException:
            kept.replace(design)
            raise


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
