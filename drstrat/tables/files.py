"""A file's bytes, within the limit on size."""

import gzip
import io
import zlib
from pathlib import Path

from drstrat.errors import FileError

MAX_BYTES = 512 * 2**20
CHUNK = 2**22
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


def too_large(path: str) -> FileError:
    return FileError(
        f"{path} unpacks to more than {MAX_BYTES >> 20} MiB, which is the limit. Drop unused rows or columns."
    )
