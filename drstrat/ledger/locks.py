"""File systems without locks, such as Lustre mounted without `flock`, or NFS with no lock daemon."""

import errno
import os
import sys
import tempfile
from pathlib import Path

from drstrat.errors import FileError

WITHOUT_LOCKS = "DRSTRAT_NO_LOCKS"  # an environment variable: it belongs to the machine, and not to the study
MOUNT_WITH_LOCKS = "have the file system mounted with locks (Lustre: -o flock; NFS: its lock daemon)"
UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def sqlite_address(file: Path) -> str:
    """The URI that opens `file`. SQLite reports missing locks as a busy or a failing disk, so try one first."""
    if os.environ.get(WITHOUT_LOCKS) == "1":
        return f"{file.as_uri()}?vfs=unix-none"
    if sys.platform != "win32":
        _try_a_lock(file.parent)
    return file.as_uri()


def _try_a_lock(folder: Path) -> None:
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in UNSUPPORTED:
            raise FileError(
                f"The file system of {folder} has no file locks ({error.strerror}), and the ledger needs one to "
                f"keep a second process out. Put study_dir on a local disk, or {MOUNT_WITH_LOCKS}. "
                f"Or set {WITHOUT_LOCKS}=1, and see to it yourself that one process at a time uses the study."
            ) from error
