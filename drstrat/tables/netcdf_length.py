"""How long a classic NetCDF file must be. The library reads whatever is missing from one as zeros.

The header's grammar is that of the NetCDF file format specification, for CDF-1, CDF-2 and CDF-5.
"""

import io
import math
from typing import NamedTuple

# By the type's number: byte, char, short, int, float, double, and CDF-5's ubyte, ushort, uint, int64 and uint64.
TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
WORD = 4  # bytes: the size of a tag, and the multiple to which names and values are padded
CLASSIC = 1
WITH_64_BIT_COUNTS = 5


class _Variable(NamedTuple):
    start: int
    size: int  # in bytes, of one record if it has records
    has_records: bool


def stated_length(data: bytes) -> int:
    """The byte at which the last value ends. Raises `ValueError` if the header itself is cut."""
    header = _Header(data)
    records = header.count()
    lengths = [header.dimension() for _ in header.items()]
    header.skip_attributes()
    variables = [header.variable(lengths) for _ in header.items()]
    sizes = [one.size for one in variables if one.has_records]
    record_size = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))  # a lone variable is not padded
    ends = [
        one.start + one.size + (records - 1) * record_size * one.has_records
        for one in variables
        if records or not one.has_records
    ]
    return max(ends, default=0)


def _padded(size: int) -> int:
    return size + -size % WORD


class _Header:
    """Reads the header's fields in their order."""

    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)
        self._length = len(data)
        version = self._take(WORD)[-1]
        self._count_bytes = 8 if version == WITH_64_BIT_COUNTS else 4
        self._offset_bytes = 4 if version == CLASSIC else 8

    def count(self) -> int:
        return self._number(self._count_bytes)

    def items(self) -> range:
        """Open a list of dimensions, attributes or variables."""
        self._take(WORD)
        return range(self.count())

    def dimension(self) -> int:
        """Its length, which is 0 for the dimension of the records."""
        self._skip_name()
        return self.count()

    def skip_attributes(self) -> None:
        for _ in self.items():
            self._skip_name()
            value_bytes = TYPE_BYTES[self._number(WORD)]
            self._take(_padded(value_bytes * self.count()))

    def variable(self, lengths: list[int]) -> _Variable:
        self._skip_name()
        shape = [lengths[self.count()] for _ in range(self.count())]
        self.skip_attributes()
        size = TYPE_BYTES[self._number(WORD)] * math.prod(filter(None, shape))
        self.count()  # the size as stated, which is padded and may have overflowed
        return _Variable(self._number(self._offset_bytes), size, has_records=0 in shape)

    def _skip_name(self) -> None:
        self._take(_padded(self.count()))

    def _number(self, size: int) -> int:
        return int.from_bytes(self._take(size), "big")

    def _take(self, size: int) -> bytes:
        if self._stream.tell() + size > self._length:
            raise ValueError("it ends within its header")
        return self._stream.read(size)
