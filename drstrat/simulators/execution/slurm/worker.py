"""What a task does on its node, and the two files through which it talks to the driver.

A task works only while its call file exists. So deleting that file stops a task that starts late, that was
requeued, or that the scheduler cannot be asked to cancel.
"""

import json
import os
import pickle
import signal
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

FUNCTION_FILE = "function.pickle"


@dataclass(frozen=True)
class Answer:
    """What a task's function returns."""

    key: str  # of the work that was really done
    is_success: bool  # a failure may be no more than Slurm's signal to a task that it is about to requeue
    content: Any = None  # JSON


def call_file(folder: Path, index: int) -> Path:
    return folder / f"{index}.call"


def answer_file(folder: Path, index: int) -> Path:
    return folder / f"{index}.answer"


def read_answer(folder: Path, index: int) -> Answer | None:
    try:
        return Answer(**json.loads(answer_file(folder, index).read_bytes()))
    except (OSError, ValueError, TypeError):  # what cannot be read is no answer
        return None


def work(folder: Path, index: int) -> None:
    earlier = read_answer(folder, index)
    if earlier and earlier.is_success:  # it was requeued just as it ended
        return
    try:
        call = call_file(folder, index).read_bytes()
    except FileNotFoundError:
        sys.exit(f"This task was withdrawn, or this node cannot see {folder}.")
    answer_file(folder, index).unlink(missing_ok=True)
    function = pickle.loads((folder / FUNCTION_FILE).read_bytes())
    answer = function(pickle.loads(call))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the work is paid for, and its answer takes only a moment
    # Not `atomic_write`, which would bring back a folder that the user has deleted.
    partial = folder / f"{index}.{os.getpid()}.partial"
    with partial.open("w", encoding="utf-8") as file:
        json.dump(asdict(answer), file)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(answer_file(folder, index))


if __name__ == "__main__":
    work(Path(sys.argv[1]), int(sys.argv[2]))
