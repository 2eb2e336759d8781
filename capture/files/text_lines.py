"""Text as people really save it, turned into lines."""

import codecs
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from io import IncrementalNewlineDecoder

MAX_LINE_CHARACTERS = 2**20  # far above any log line; a longer one is cut
SAMPLE_BYTES = 4096
MAX_CONTROL_SHARE = 0.03  # random bytes have three times as many

MARKS = {  # UTF-32 first, because its mark begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\x7f]")
_ASCII = re.compile("[ -~]")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark gives, unless that is UTF-8."""
    return next((encoding for mark, encoding in MARKS.items() if start.startswith(mark)), None)


def encoding_of(start: bytes) -> str | None:
    """The encoding of a file that starts with these bytes, if it is text."""
    marked = marked_encoding(start)
    for encoding in [marked] if marked else ["utf-8", "utf-16-le", "utf-16-be"]:
        # A log that was truncated under its writer begins with zeros.
        text = start.decode(encoding, "replace").strip("\0")[:SAMPLE_BYTES]
        is_mostly_ascii = len(_ASCII.findall(text)) > len(text) / 2
        if is_mostly_ascii and len(_CONTROL.findall(text)) <= MAX_CONTROL_SHARE * len(text):
            return encoding
    return None


def lines_of(chunks: Iterable[bytes], encoding: str, counters: Counter[str]) -> Iterator[list[str]]:
    """Blocks of lines without their ends. A byte that is not valid becomes U+FFFD."""
    decoder = IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)

    def tidy(line: str) -> str:
        if len(line) > MAX_LINE_CHARACTERS:
            counters["skipped.end_of_long_line"] += 1
        return line[:MAX_LINE_CHARACTERS]

    def split(text: str) -> list[str]:
        # Files that were joined have a mark at each seam.
        return text.replace("\ufeff", "").replace("\0", "").split("\n")

    rest = ""
    for chunk in chunks:
        *lines, rest = split(rest + decoder.decode(chunk))
        rest = rest[: MAX_LINE_CHARACTERS + 1]
        if lines:
            yield list(map(tidy, lines))
    *lines, rest = split(rest + decoder.decode(b"", final=True))
    if rest := rest.removesuffix("\x1a"):  # how DOS marks the end
        lines.append(rest)
    if lines:
        yield list(map(tidy, lines))
