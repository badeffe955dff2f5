"""Finished runs that no pool takes over. Each is erased only when the caller asks for the next."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from drstrat.simulators.execution.attempts import Attempt, Run
from drstrat.simulators.execution.slurm.jobs import withdraw_all
from drstrat.simulators.execution.slurm.options import Options
from drstrat.simulators.execution.slurm.pool import (
    IN_LEDGER,
    WHERE,
    WITHOUT_LEDGER,
    Slurm,
    Study,
    long_digest,
)
from drstrat.simulators.execution.slurm.schedulers import LocalScheduler, SlurmScheduler
from drstrat.simulators.execution.slurm.submissions import submissions_in

RECEIPTS = "receipts"


def from_withdrawn_jobs(study: Study, batch: Sequence[Run]) -> Iterator[Attempt]:
    """For a study that goes on without Slurm. With no Slurm at hand, its tasks can only be kept from starting."""
    if study.ledger is None or not submissions_in(home := study.ledger / IN_LEDGER):
        return
    options = Options(WHERE, {})
    scheduler = SlurmScheduler(options) if shutil.which("sbatch") else LocalScheduler(options, seconds=0)
    withdraw_all(scheduler, home, keep_successes=True)
    wanted = {study.key(run): run for run in batch}
    for submission in submissions_in(home):
        for task in submission.tasks():
            if task.key in wanted and (answer := task.answer()) and answer.is_success:
                yield Attempt(wanted.pop(task.key), **answer.content)
                task.erase()
        submission.retire()


def from_receipts(
    slurm: Slurm, identity: Callable[[], Mapping[str, Any]], batch: Sequence[Run]
) -> Iterator[Attempt]:
    """What the jobs of the first release left, after their driver was killed."""
    folder = (slurm.folder or Path(WITHOUT_LEDGER)) / RECEIPTS
    if not any(folder.glob("*")):
        return
    simulator = identity()
    for run in batch:
        receipt = folder / long_digest([simulator, run.values])
        try:
            output, seconds = json.loads(receipt.read_bytes())
        except (FileNotFoundError, ValueError):  # its job never ended, or was killed as it wrote
            continue
        yield Attempt(run, output, None, seconds)
        receipt.unlink(missing_ok=True)
