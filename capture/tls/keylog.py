"""Reads TLS key logs in the SSLKEYLOGFILE format. Messages never quote a line, as it may hold a secret."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from ...events import InputError
from ..files.decompression import DecompressionError, decompressed
from ..files.text_lines import SAMPLE_BYTES, decode_lines, detect_encoding

MAX_BYTES = 2**28  # about 300,000 TLS 1.3 connections; all secrets are kept in memory
MAX_SECRETS_BYTES = 4096  # for one connection, which has five lines or fewer

_LINE = re.compile(
    r"""(?<!_)(CLIENT_RANDOM|CLIENT_EARLY_TRAFFIC_SECRET|(?:CLIENT|SERVER)_(?:HANDSHAKE_TRAFFIC_SECRET|TRAFFIC_SECRET_0))
    \s+([0-9A-F]{64})\s+([0-9A-F]{96}|[0-9A-F]{64})\b""",
    re.IGNORECASE | re.VERBOSE,
)
_NOT_NEEDED = re.compile(
    r"\s*(?:$|#|(?:(?:EARLY_)?EXPORTER_|ECH_|RSA )|\w+_TRAFFIC_SECRET_[1-9N])", re.IGNORECASE
)


class KeyLog:
    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.secrets: dict[bytes, bytes] = {}  # normalised lines, by client random
        self.size = 0

    def read(self, path: str) -> int:
        """Add a file's secrets. Returns the number of lines that could not be parsed."""
        found = bad = 0
        try:
            for line in self._lines(path):
                if secrets := _LINE.findall(line):
                    found += 1
                    for secret in secrets:
                        self._add(*secret)
                elif "PRIVATE KEY-----" in line and not found:
                    raise InputError(
                        f"{path} is a private key, not a TLS key log. Set SSLKEYLOGFILE where the client or "
                        "the server runs, and name the file that it writes."
                    )
                elif not _NOT_NEEDED.match(line):
                    bad += 1
        except OSError as error:
            raise InputError(f"cannot read the key log {path}: {error.strerror}") from None
        except DecompressionError as error:
            raise InputError(f"cannot decompress the key log {path}: {error}") from None
        if not found:
            raise InputError(
                f"{path} holds no TLS secrets. A key log is written where SSLKEYLOGFILE says, and has lines "
                "that begin with CLIENT_RANDOM or CLIENT_TRAFFIC_SECRET_0."
            )
        self.counters["skipped.bad_key_line"] += bad
        return bad

    def _lines(self, path: str) -> Iterator[str]:
        with open(path, "rb") as file:
            self._check_size(self.size + os.fstat(file.fileno()).st_size, path)
            chunks = self._limited(decompressed(file, 2**20), path)
            start = b""
            while len(start) < SAMPLE_BYTES and (chunk := next(chunks, None)) is not None:
                start += chunk
            if encoding := detect_encoding(start):
                yield from chain.from_iterable(decode_lines(chain([start], chunks), encoding, self.counters))

    def _limited(self, chunks: Iterator[bytes], path: str) -> Iterator[bytes]:
        for chunk in chunks:
            self.size += len(chunk)
            self._check_size(self.size, path)
            yield chunk

    def _check_size(self, size: int, path: str) -> None:
        if size > MAX_BYTES:
            raise InputError(
                f"{path} takes the key logs past {MAX_BYTES >> 20} MiB. Keep the part that was written "
                "during the capture."
            )

    def _add(self, label: str, random: str, secret: str) -> None:
        line = f"{label.upper()} {random} {secret}\n".encode(errors="replace")
        key = bytes.fromhex(random)
        known = self.secrets.get(key, b"")
        if line not in known and len(known) < MAX_SECRETS_BYTES:
            self.secrets[key] = known + line
