"""Output streams for sinks, and escaping that keeps captured text from controlling a terminal."""

import json
import re
import sys
from contextlib import suppress
from typing import BinaryIO

import msgspec

from ...events import InputError

_NON_ASCII = re.compile("[^\x00-\x7e]+")


def printable(text: str, encoding: str = "utf-8") -> str:
    """Escapes the characters that would control a terminal, would not show, or cannot be encoded."""
    escaped = "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def json_lines(records: list[dict[str, object]]) -> bytes:
    """Encodes JSON Lines in printable ASCII, which is safe on any terminal and in any locale."""
    encoded = msgspec.json.Encoder().encode_lines(records)
    if encoded.isascii() and b"\x7f" not in encoded:
        return encoded
    return _NON_ASCII.sub(lambda match: json.dumps(match[0])[1:-1], encoded.decode()).encode()


class Output:
    """A file, or standard output if the path is "-"."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            self.stream: BinaryIO = sys.stdout.buffer if path == "-" else open(path, "wb")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def write(self, data: bytes) -> None:
        try:
            self.stream.write(data)
            self.stream.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            name = "to standard output" if self.path == "-" else self.path
            raise InputError(f"cannot write {name}: {error.strerror}") from None

    def close(self) -> None:
        if self.path != "-":
            with suppress(OSError):  # `write` has reported it
                self.stream.close()
