"""One HTTP message of any version."""

from typing import Any

MAX_VALUE_CHARS = 1024  # what is kept of a field; enough to compare and to show


def text(raw: bytes) -> str:
    return raw.decode("utf-8", "backslashreplace")


class Message:
    """With neither a method nor a status, it stands for a message whose head was not seen."""

    def __init__(self, time: float) -> None:
        self.start = time
        self.end = time
        self.method: str | None = None
        self.target: str | None = None
        self.scheme: str | None = None
        self.version: str | None = None
        self.status = 0
        self.headers: Any = None
        self.upgrade: str | None = None
        self.length = -1  # as declared; negative if it is not, or not validly
        self.chunked = False
        self.size = 0  # on the wire so far
        self.head_size = 0
        self.lost = 0
        self.complete = False
        self.is_cut = False  # some of its fields were not seen

    def grow(self, size: int, time: float) -> None:
        self.size += size
        if time > self.end:
            self.end = time

    def absorb(self, part: "Message") -> None:
        self.grow(part.size, part.end)
        self.lost += part.lost

    def has_start_line(self) -> bool:
        return self.status > 0 or self.method is not None

    def is_interim(self) -> bool:
        return 100 <= self.status < 200 and self.status != 101
