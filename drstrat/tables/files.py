"""A file's bytes, within the limit on size."""

import gzip
import io
import os
import zlib
from pathlib import Path

from drstrat.errors import FileError
from drstrat.tables.decoding import MAX_ROWS

MAX_BYTES = 512 * 2**20
CHUNK = 2**22
NUMBER_BYTES = 8
TAIL_BYTES = 16  # enough to find the last line end behind any padding
# The first bytes of each kind of file.
OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"
GZIP_START = b"\x1f\x8b"


def read_bytes(path: str) -> bytes:
    """All of a file, unpacked if it is gzip, unless it is too large or of a kind that holds no readable table."""
    try:
        file = Path(path).expanduser()
        if not file.exists():
            raise FileError(f"There is no file {path} (looked for {file.absolute()}). Check the path.")
        if not file.is_file():
            raise FileError(f"{path} is a folder or a stream. Give the path of a file.")
        if file.stat().st_size > MAX_BYTES:
            raise FileError(
                f"{path} is larger than {MAX_BYTES >> 20} MiB, which is the limit. Drop unused columns."
            )
        data = file.read_bytes()
    except (OSError, RuntimeError) as error:
        raise FileError(f"{path} cannot be read ({error}). Check the path and its permissions.") from None
    if data.startswith(GZIP_START):
        data = _unpacked(path, data)
    if data.startswith(OLD_WORKBOOK_START):
        raise FileError(f"{path} is an old or a password-protected workbook. Save it as plain xlsx or CSV.")
    return data


def _unpacked(path: str, data: bytes) -> bytes:
    """It is measured first and nothing kept, since the size that it states may be false."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while stream.read(CHUNK):
                if stream.tell() > MAX_BYTES:
                    raise too_large(path)
            stream.seek(0)
            return stream.read()
    except FileError:
        raise
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"{path} is a damaged or unfinished gzip file ({error}). Copy it again.") from None


def ends_its_last_line(file: Path) -> bool:
    """A program's text output that does not may have been cut within its last number."""
    with file.open("rb") as stream:
        stream.seek(max(stream.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
        return stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def check_size(path: str, rows: int, columns: int) -> None:
    """Refuse a table by the size that it states, before it is unpacked."""
    if rows * columns * NUMBER_BYTES > MAX_BYTES:
        raise too_large(path)
    if rows > MAX_ROWS:
        raise FileError(f"{path} has more than {MAX_ROWS:,} rows, which is the limit. Thin it or split it.")


def too_large(path: str) -> FileError:
    return FileError(
        f"{path} unpacks to more than {MAX_BYTES >> 20} MiB, which is the limit. Drop unused rows or columns."
    )
