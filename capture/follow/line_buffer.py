"""Splits a log's bytes into lines as they arrive."""

from collections import Counter

from ...events import InputError
from ..files.pcap import scanner_for
from ..files.text_lines import MAX_LINE_CHARACTERS, decode_lines, detect_encoding


class LineBuffer:
    """Holds a line back until its end has been written."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.rest = b""
        self.held_bytes = 0  # fed since the last line ended; more than `rest` if that was cut

    def feed(self, data: bytes) -> list[str]:
        end = data.rfind(b"\n") + 1
        lines = []
        if end:
            self.rest += data[:end]
            lines = self.flush()
        # A log that was truncated under a writer without O_APPEND starts with any number of zeros.
        self.rest = (self.rest + data[end:].replace(b"\0", b""))[: MAX_LINE_CHARACTERS + 1]
        self.held_bytes += len(data) - end
        return lines

    def flush(self) -> list[str]:
        data, self.rest, self.held_bytes = self.rest, b"", 0
        return [line for block in decode_lines([data], "utf-8", self.counters) for line in block]


def require_text(name: str, start: bytes) -> None:
    if scanner_for(start):
        raise InputError(f"{name} is a capture, and --log takes an access log. Replay a capture with -r")
    if len(start.strip(b"\0\r\n")) >= 16 and detect_encoding(start) != "utf-8":
        raise InputError(f"{name} is not UTF-8 text, so it cannot be followed")
