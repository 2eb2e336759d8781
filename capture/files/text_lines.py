"""Detects a text file's encoding and splits it into lines."""

import codecs
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from io import IncrementalNewlineDecoder

MAX_LINE_CHARACTERS = 2**20  # far above any log line; a longer line is truncated
PIECE_BYTES = 2**16  # decoded at a time, so that the copies stay in the CPU's cache
SAMPLE_BYTES = 4096
MAX_CONTROL_RATIO = 0.03  # random bytes have three times as many control characters

BYTE_ORDER_MARKS = {  # UTF-32 first, because its BOM starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\x7f]")
_ASCII = re.compile("[ -~]")


def bom_encoding(start: bytes) -> str | None:
    """Return the encoding that a UTF-16 or UTF-32 byte-order mark indicates, if there is one."""
    return next((encoding for bom, encoding in BYTE_ORDER_MARKS.items() if start.startswith(bom)), None)


def detect_encoding(start: bytes) -> str | None:
    """Return the encoding of a file that starts with these bytes, or None if it is not text."""
    from_bom = bom_encoding(start)
    for encoding in [from_bom] if from_bom else ["utf-8", "utf-16-le", "utf-16-be"]:
        # A log that was truncated while open for writing starts with zeros.
        text = start.decode(encoding, "replace").strip("\0")[:SAMPLE_BYTES]
        is_mostly_ascii = len(_ASCII.findall(text)) > len(text) / 2
        if is_mostly_ascii and len(_CONTROL.findall(text)) <= MAX_CONTROL_RATIO * len(text):
            return encoding
    return None


def decode_lines(chunks: Iterable[bytes], encoding: str, counters: Counter[str]) -> Iterator[list[str]]:
    """Yield blocks of lines without their line endings. An invalid byte becomes U+FFFD."""
    decoder = IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)

    def truncate(line: str) -> str:
        if len(line) > MAX_LINE_CHARACTERS:
            counters["skipped.end_of_long_line"] += 1
        return line[:MAX_LINE_CHARACTERS]

    def split(text: str) -> list[str]:
        # Concatenated files have a BOM at the start of each part.
        return (text.replace("\0", "") if "\0" in text else text).replace("\ufeff", "").split("\n")

    rest = ""
    for chunk in chunks:
        lines: list[str] = []
        for start in range(0, len(chunk), PIECE_BYTES):
            text = rest + decoder.decode(chunk[start : start + PIECE_BYTES])
            ended = split(text)
            rest = ended.pop()[: MAX_LINE_CHARACTERS + 1]
            lines += ended if len(text) <= MAX_LINE_CHARACTERS else map(truncate, ended)
        if lines:
            yield lines
    *lines, rest = split(rest + decoder.decode(b"", final=True))
    if rest := rest.removesuffix("\x1a"):  # the DOS end-of-file marker
        lines.append(rest)
    if lines:
        yield list(map(truncate, lines))
