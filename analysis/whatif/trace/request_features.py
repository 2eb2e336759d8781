"""What a replay needs to know of one request, from its chain or from its URL alone."""

import re
from functools import lru_cache
from typing import Any
from zlib import crc32

from msgspec.structs import replace

from ....events import Chain, Transaction
from ...http import cacheability
from .columns import CLASSES, HAS_VALIDATOR, HEAD, INVALIDATES, NOT_GET, NOT_MODIFIED, PARTIAL, RELOAD

UNKNOWN_SIZE = -1
NO_LIFETIME = -1.0  # the answer's fields were seen, and give nothing to go by
SAFE_METHODS = ("GET", "HEAD", "OPTIONS", "TRACE")
STANDS_FOR_200 = (206, 304)

HTML, IMAGE, MULTIMEDIA, OTHER = map(CLASSES.index, ("html", "image", "multimedia", "other"))
_EXTENSIONS = {
    extension: kind
    for kind, extensions in (
        (HTML, "html htm shtml xhtml"),
        (IMAGE, "gif jpg jpeg png webp avif svg ico bmp tif tiff xbm"),
        (MULTIMEDIA, "mp3 mp4 m4a m4s m4v mpg mpeg mov avi wav au ogg ogv opus flac aac webm mkv flv ts"),
    )
    for extension in extensions.split()
}
_WHOLE_LENGTH = re.compile(r"/\s*([0-9]{1,15})\s*$")


def checksum(text: str) -> int:
    return crc32(text.encode("utf-8", "replace"))


def class_of_url(url: str) -> int:
    path = url.partition("?")[0]
    return HTML if path.endswith("/") else _EXTENSIONS.get(path.rpartition(".")[2].lower(), OTHER)


@lru_cache(maxsize=256)
def class_of_type(content_type: str) -> int | None:
    """None if the type says nothing."""
    kind = content_type.partition(";")[0].strip().lower()
    if kind in ("text/html", "application/xhtml+xml"):
        return HTML
    if "/" not in kind or kind.endswith("/octet-stream"):
        return None
    return {"image": IMAGE, "audio": MULTIMEDIA, "video": MULTIMEDIA}.get(kind.partition("/")[0], OTHER)


def flags_of(method: str, status: int | None) -> int:
    if method not in ("GET", "HEAD"):
        return NOT_GET | INVALIDATES * (method not in SAFE_METHODS and 200 <= (status or 200) < 400)
    return HEAD * (method == "HEAD") | PARTIAL * (status == 206) | NOT_MODIFIED * (status == 304)


def cause_of(method: str, status: int | None) -> str:
    """Why an answer whose fields were not seen cannot be stored, or ""."""
    if method not in ("GET", "HEAD"):
        return "method"
    return (
        ""
        if status is None or status in STANDS_FOR_200 or status in cacheability.HEURISTIC_STATUSES
        else "status"
    )


def described(chain: Chain) -> tuple[int, dict[str, Any]]:
    """The size of its object, and the other arguments of `TraceBuilder.add`."""
    client, baseline = chain.client, chain.baseline
    sent = max(0, client.response_bytes - client.response_head_bytes)
    facts: dict[str, Any] = {
        "sent": sent,
        "method": client.method,
        "status": client.status,
        "client": client.proxied_client or client.client,
        "cache": chain.cache.name,
        "outcome": chain.outcome,
        "rtt": chain.rtt,
        "origin_rtt": baseline.rtt if baseline else None,
        "query_wait": chain.query_wait,
        "origin": chain.server.server if chain.server and chain.server.server else None,
        "content_type": client.response.content_type if client.response else None,
    }
    if chain.stated is None or chain.stated.log is None:
        facts |= _from_fields(client)
    elif "CLIENT_REFRESH" in (chain.stated.result or ""):
        facts["flags"] = RELOAD
    return _whole_size(client, sent), facts


def _from_fields(client: Transaction) -> dict[str, Any]:
    response = client.response
    if response is None:
        return {}
    whole = client
    if client.method == "HEAD" or client.status in STANDS_FOR_200:
        status = 200 if client.status in STANDS_FOR_200 else client.status
        whole = replace(client, method="GET", status=status)
    lifetime = cacheability.lifetime(whole)
    if lifetime is None and client.status != 304:  # which need not repeat the fields
        lifetime = NO_LIFETIME
    # A cache weakens the tag of what it compresses.
    validator = (response.etag or "").removeprefix("W/") or response.last_modified
    return {
        "cause": cacheability.obstacle(whole) or "",
        "lifetime": lifetime,
        "version": (checksum(validator) or 1) if validator else None,
        "flags": RELOAD * cacheability.insists(client.request) | HAS_VALIDATOR * bool(validator),
    }


def _whole_size(client: Transaction, sent: int) -> int:
    if client.status == 304:
        return UNKNOWN_SIZE
    if client.status == 206:
        found = _WHOLE_LENGTH.search((client.response and client.response.content_range) or "")
        return int(found[1]) if found else UNKNOWN_SIZE
    if client.content_length is not None and 0 <= client.content_length < 10**15:
        return client.content_length
    return sent if client.complete and client.method != "HEAD" else UNKNOWN_SIZE
