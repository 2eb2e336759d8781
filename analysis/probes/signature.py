"""The signature that identifies cachetap's own probes: `VERSION.SECOND.DIGEST` in a Cachetap-Probe header.

Origins see signatures, and can show them to users. So the keyed digest covers the time, the target, the
server and the connection's source port, and a copy is invalid on any other request, even a cache's fetch of
the same URL. The source address is left out, because address translation changes it.
"""

import hmac
import re
from collections.abc import Iterable

from ...events import Transaction, Underway

HEADER = "Cachetap-Probe"
VERSION = 1
VALID_SECONDS = 120  # allows for taps whose clocks differ

_SIGNATURE = re.compile(rf"{VERSION}\.([0-9]{{1,12}})\.[0-9a-f]{{32}}")


def make_signature(
    key: bytes, time: float, client_port: int, server: str, server_port: int, path: str
) -> str:
    start = f"{VERSION}.{int(time)}"
    signed = f"{start} {client_port} {server} {server_port} {path}".encode(errors="replace")
    return f"{start}.{hmac.digest(key, signed, 'sha256').hex()[:32]}"


def is_valid_signature(signature: str, request: Transaction | Underway, keys: Iterable[bytes]) -> bool:
    """Whether one of the keys signed this very request, at about its time."""
    match = _SIGNATURE.fullmatch(signature)
    if match is None or request.path is None or abs(int(match[1]) - request.ts) > VALID_SECONDS:
        return False
    signed = int(match[1]), request.client_port, request.server, request.server_port, request.path
    return any(hmac.compare_digest(signature, make_signature(key, *signed)) for key in keys)
