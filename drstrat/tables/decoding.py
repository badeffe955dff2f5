"""From a file's bytes to its lines."""

import codecs
import re

from drstrat.errors import FileError
from drstrat.tables.cells import JOIN, option, shown

MAX_ROWS = 5_000_000
MAX_LINE_LENGTH = 1_000_000
SNIFFED_BYTES = 4096  # from the start: they show whether a file is text, and whether it is UTF-16
MOSTLY_ZERO = 0.7  # this and the next: the shares of zero bytes, at alternate places, that show UTF-16
SELDOM_ZERO = 0.1
EXAMPLE_REACH = 20  # characters on each side of the first byte that is not UTF-8

# The mark of UTF-32 LE starts with that of UTF-16 LE, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
# Western text has accents here and there. Whole words of high bytes, or UTF-8 pairs, are something else.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
ASK_ENCODING = f"Save it as UTF-8, or {option('encoding', 'NAME')} (such as cp1252, cp1251, gbk or cp932)."


def text_lines(path: str, data: bytes, encoding: str | None, notes: list[str]) -> list[str]:
    if CONTROL_CHARACTER.search(data[:SNIFFED_BYTES].decode("latin-1")) and not (
        encoding or _marked_encoding(data)
    ):
        raise FileError(f"{path} is not a text file or an xlsx workbook. Export the table as CSV.")
    text = _decode(path, data, encoding, notes)
    # Files joined end to end keep their byte-order marks, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace(JOIN, " ")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_ROWS:
        raise FileError(f"{path} has more than {MAX_ROWS:,} lines, which is the limit. Thin it or split it.")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
        raise FileError(
            f"{path}, line {number} has more than {MAX_LINE_LENGTH:,} characters, which is the limit. "
            "Put each row on a line of its own."
        )
    if "```" in text:  # a table pasted with its Markdown fence
        lines = ["" if re.fullmatch(r"```\w*\s*", line) else line for line in lines]
    return lines


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of digits and delimiters is zero.
    even = data[0:SNIFFED_BYTES:2]
    odd = data[1:SNIFFED_BYTES:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > MOSTLY_ZERO * len(zeros) and others.count(0) < SELDOM_ZERO * len(others):
            return encoding
    return None


def _decode(path: str, data: bytes, encoding: str | None, notes: list[str]) -> str:
    known = encoding or _marked_encoding(data)
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise FileError(f"{path}: there is no text encoding named {encoding!r}. {ASK_ENCODING}") from None
    except UnicodeDecodeError as error:
        start = error.start
    before = re.split(r"\r\n|\r|\n", data[:start].decode(known or "utf-8", errors="replace"))
    if known or NOT_WESTERN.search(data):
        raise FileError(
            f"{path}, line {len(before)} is not in the encoding {known or 'UTF-8'}. {ASK_ENCODING}"
        )
    after = data[start : start + EXAMPLE_REACH].splitlines()[0].decode("cp1252")
    example = before[-1][-EXAMPLE_REACH:] + after
    notes.append(
        f"{path} is not UTF-8 and was read as Western European (cp1252): line {len(before)} has "
        f"{shown(example)}. If that looks wrong, {option('encoding', 'NAME')}."
    )
    return data.decode("cp1252")
