"""Derives the attributes of one request that a replay needs, from its chain or from its URL alone."""

import re
from functools import lru_cache
from typing import Any
from zlib import crc32

from msgspec.structs import replace

from ....events import Chain, Transaction
from ...http import cacheability
from ...http.headers import has_cache_headers, is_logged
from ...http.origin_headers import own_fetches
from ...miss_reasons.status_reasons import status_reason
from .columns import (
    CLASSES,
    COLLAPSED,
    HAS_COOKIE,
    HAS_VALIDATOR,
    HEAD,
    INVALIDATES,
    NOT_GET,
    NOT_MODIFIED,
    PARTIAL,
    REFRESHED,
    RELOAD,
)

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


def has_headers(chain: Chain) -> bool:
    """False for most logs, and for a fetch in a CSV trace, which keeps only a few of its headers."""
    if is_logged(chain):
        return has_cache_headers(chain.client)
    return all(fetch.response_head_bytes or fetch.status is None for fetch in chain.fetches)


def chain_features(chain: Chain, stored: Transaction | None) -> tuple[int, dict[str, Any]]:
    """Return the size of the chain's object, and the other arguments of `TraceBuilder.add`.

    `stored` is the client's transaction with the origin's headers, or None if those are not known.
    """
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
    flags = COLLAPSED if chain.collapsed else 0
    if is_logged(chain) and not has_cache_headers(client):
        flags |= RELOAD * (status_reason(client) == "reload")
    else:
        if client.response is not None:
            features |= {"cause": ""} if stored is None else _storage_features(stored)
            # A cache weakens the ETag of a response that it compresses.
            if validator := (client.response.etag or "").removeprefix("W/") or client.response.last_modified:
                features["version"] = checksum(validator) or 1
        flags |= RELOAD * cacheability.forces_revalidation(client.request)
        flags |= HAS_COOKIE * bool(client.request and client.request.cookie)
        if fetches := own_fetches(chain):
            fetch = fetches[0]
            if fetch.response and (fetch.response.etag or fetch.response.last_modified):
                flags |= HAS_VALIDATOR  # even if the cache hides it from clients
            if chain.outcome == "hit":
                flags |= REFRESHED * any(hop.purpose == "refresh" for hop in chain.extra)
            features |= _fetch_times(client, fetch)
        elif chain.outcome in ("miss", "revalidated", "peer_hit"):
            features |= _fetch_times(client, chain.peers[0] if chain.peers else client)
    features["flags"] = flags
    return _full_size(client, sent), features


def _storage_features(stored: Transaction) -> dict[str, Any]:
    full_response = stored
    if stored.method == "HEAD" or stored.status in IMPLIES_200:
        status = 200 if stored.status in IMPLIES_200 else stored.status
        full_response = replace(stored, method="GET", status=status)
    lifetime = cacheability.lifetime(full_response)
    if lifetime is None and stored.status != 304:  # a 304 need not repeat the headers
        lifetime = NO_LIFETIME
    control = cacheability.directives(stored.response.cache_control if stored.response else None)
    return {
        "cause": cacheability.uncacheable_reason(full_response) or "",
        "lifetime": lifetime,
        "stale_window": cacheability.delta_seconds(control.get("stale-while-revalidate", "")) or None,
    }


def _fetch_times(client: Transaction, fetch: Transaction) -> dict[str, float]:
    if fetch.response_start is None or not client.ts <= fetch.response_start <= fetch.end:
        return {}
    return {"fetch_latency": fetch.response_start - client.ts, "fetch_time": fetch.end - client.ts}


def _full_size(client: Transaction, sent: int) -> int:
    if client.status == 304:
        return UNKNOWN_SIZE
    if client.status == 206:
        match = _COMPLETE_LENGTH.search((client.response and client.response.content_range) or "")
        return int(match[1]) if match else UNKNOWN_SIZE
    if client.content_length is not None and 0 <= client.content_length < 10**15:
        return client.content_length
    return sent if client.complete and client.method != "HEAD" else UNKNOWN_SIZE
