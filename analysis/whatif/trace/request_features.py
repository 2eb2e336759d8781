"""Derives the attributes of one request that a replay needs, from its chain or from its URL alone."""

import re
from functools import lru_cache
from typing import Any
from zlib import crc32

from msgspec.structs import replace

from ....events import Chain, Transaction
from ...http import cacheability
from .columns import CLASSES, HAS_VALIDATOR, HEAD, INVALIDATES, NOT_GET, NOT_MODIFIED, PARTIAL, RELOAD

UNKNOWN_SIZE = -1
NO_LIFETIME = -1.0  # the response's headers were seen, and imply no lifetime
SAFE_METHODS = ("GET", "HEAD", "OPTIONS", "TRACE")
IMPLIES_200 = (206, 304)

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
_COMPLETE_LENGTH = re.compile(r"/\s*([0-9]{1,15})\s*$")


def checksum(text: str) -> int:
    return crc32(text.encode("utf-8", "replace"))


def class_of_url(url: str) -> int:
    path = url.partition("?")[0]
    return HTML if path.endswith("/") else _EXTENSIONS.get(path.rpartition(".")[2].lower(), OTHER)


@lru_cache(maxsize=256)
def class_of_type(content_type: str) -> int | None:
    """Return the content class of a `Content-Type`, or None if the type is uninformative."""
    kind = content_type.partition(";")[0].strip().lower()
    if kind in ("text/html", "application/xhtml+xml"):
        return HTML
    if "/" not in kind or kind.endswith("/octet-stream"):
        return None
    return {"image": IMAGE, "audio": MULTIMEDIA, "video": MULTIMEDIA}.get(kind.partition("/")[0], OTHER)


def request_flags(method: str, status: int | None) -> int:
    if method not in ("GET", "HEAD"):
        return NOT_GET | INVALIDATES * (method not in SAFE_METHODS and 200 <= (status or 200) < 400)
    return HEAD * (method == "HEAD") | PARTIAL * (status == 206) | NOT_MODIFIED * (status == 304)


def uncacheable_cause(method: str, status: int | None) -> str:
    """Return why a response is not cacheable, or "", from its method and status alone."""
    if method not in ("GET", "HEAD"):
        return "method"
    return (
        ""
        if status is None or status in IMPLIES_200 or status in cacheability.HEURISTIC_STATUSES
        else "status"
    )


def chain_features(chain: Chain) -> tuple[int, dict[str, Any]]:
    """Return the size of the chain's object, and the other arguments of `TraceBuilder.add`."""
    client, baseline = chain.client, chain.baseline
    sent = max(0, client.response_bytes - client.response_head_bytes)
    features: dict[str, Any] = {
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
        features |= _header_features(client)
    elif "CLIENT_REFRESH" in (chain.stated.result or ""):
        features["flags"] = RELOAD
    return _full_size(client, sent), features


def _header_features(client: Transaction) -> dict[str, Any]:
    response = client.response
    if response is None:
        return {}
    full_response = client
    if client.method == "HEAD" or client.status in IMPLIES_200:
        status = 200 if client.status in IMPLIES_200 else client.status
        full_response = replace(client, method="GET", status=status)
    lifetime = cacheability.lifetime(full_response)
    if lifetime is None and client.status != 304:  # a 304 need not repeat the headers
        lifetime = NO_LIFETIME
    # A cache weakens the ETag of a response that it compresses.
    validator = (response.etag or "").removeprefix("W/") or response.last_modified
    return {
        "cause": cacheability.uncacheable_reason(full_response) or "",
        "lifetime": lifetime,
        "version": (checksum(validator) or 1) if validator else None,
        "flags": RELOAD * cacheability.forces_revalidation(client.request) | HAS_VALIDATOR * bool(validator),
    }


def _full_size(client: Transaction, sent: int) -> int:
    if client.status == 304:
        return UNKNOWN_SIZE
    if client.status == 206:
        match = _COMPLETE_LENGTH.search((client.response and client.response.content_range) or "")
        return int(match[1]) if match else UNKNOWN_SIZE
    if client.content_length is not None and 0 <= client.content_length < 10**15:
        return client.content_length
    return sent if client.complete and client.method != "HEAD" else UNKNOWN_SIZE
