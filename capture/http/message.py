"""One HTTP message of any version."""

from typing import Any

from .digests import KEY

MAX_DIGESTED_BYTES = 2**20  # larger bodies are downloads, which have validators
MAX_VALUE_CHARS = 1024  # the longest header value kept; enough to compare and to display


def text(raw: bytes) -> str:
    return raw.decode("utf-8", "backslashreplace")


class Message:
    """A request or a response. With neither a method nor a status, its header block was not captured."""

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
        self.length = -1  # Content-Length: -1 if absent, -2 if invalid
        self.chunked = False
        self.size = 0  # bytes on the wire so far
        self.header_size = 0
        self.lost = 0
        self.complete = False
        self.is_truncated = False  # some of its headers were not captured
        self.user_digest: int | None = None
        self.body_hash: Any = None  # None unless every byte of the body so far went into it

    def start_body_digest(self) -> None:
        """A file's strong ETag makes a digest needless. A page's may ignore what differs between users."""
        etag, content_type = self.headers.etag, self.headers.content_type or ""
        is_file = etag is not None and not (
            etag.startswith("W/") or "html" in content_type or "json" in content_type
        )
        if not is_file and self.status != 206 and self.length <= MAX_DIGESTED_BYTES:
            self.body_hash = KEY.start_body()

    def add_to_digest(self, data: bytes, at: int, end: int) -> None:
        if self.size > MAX_DIGESTED_BYTES:
            self.body_hash = None
        else:
            self.body_hash.update(data[at:end])

    def take_body_digest(self) -> int | None:
        """Frees the hash's state, which an idle connection would otherwise keep."""
        state, self.body_hash = self.body_hash, None
        return KEY.body_digest(state) if state is not None and self.complete else None

    def grow(self, size: int, time: float) -> None:
        self.size += size
        if time > self.end:
            self.end = time

    def absorb(self, part: "Message") -> None:
        """Add the bytes of `part`, which could not be parsed, to this message."""
        self.grow(part.size, part.end)
        self.lost += part.lost

    def has_start_line(self) -> bool:
        return self.status > 0 or self.method is not None

    def is_interim(self) -> bool:
        return 100 <= self.status < 200 and self.status != 101
