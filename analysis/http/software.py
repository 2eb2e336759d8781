"""Recognises a cache's software from what it changed in the messages that it relayed."""

import re
from functools import lru_cache
from typing import Literal, cast

from ...events import Chain, RequestHeaders, ResponseHeaders, Transaction
from ...events.protocols import GATEWAY_PROTOCOLS
from .headers import http_time

Software = Literal["nginx", "varnish", "squid", "traffic_server", "haproxy", "apache"]
SOFTWARE_NAMES: dict[Software, str] = {
    "nginx": "nginx",
    "varnish": "Varnish",
    "squid": "Squid",
    "traffic_server": "Traffic Server",
    "haproxy": "HAProxy",
    "apache": "Apache",
}

_VIA_NAMES: dict[str, Software] = {
    "(squid": "squid",
    "(apachetrafficserver": "traffic_server",
    "(ats": "traffic_server",
    "varnish": "varnish",
}
_SERVER_NAMES: dict[str, Software] = {
    "apache": "apache",
    "ats": "traffic_server",
    **dict.fromkeys(("nginx", "angie", "freenginx", "openresty", "tengine"), "nginx"),
}
# The first that matches a log's whole result code and its route decides.
_LOGGED: dict[Software, re.Pattern[str]] = {
    "traffic_server": re.compile(r"(TCP|ERR)_\w+ (NONE|DIRECT|EMPTY|PARENT)"),
    "squid": re.compile(r"(TCP|NONE|TAG)_\w+ .*"),
    "varnish": re.compile(r"(hit|miss|pass|pipe|synth|hitmiss|hitpass) "),
    "nginx": re.compile(r"(HIT|MISS|EXPIRED|BYPASS|STALE|UPDATING|REVALIDATED) "),
    "haproxy": re.compile(r"haproxy;.*"),
    "apache": re.compile(r"(conditional )?cache (hit|miss).*"),
}
_NO_REQUEST, _NO_RESPONSE = RequestHeaders(), ResponseHeaders()


def software_of(delivered: Transaction, fetch: Transaction | None) -> Software | None:
    """The software of the cache that served `delivered` and made `fetch`, or None if nothing shows it.

    With no fetch to compare, a header may be that of another cache further upstream.
    """
    sent = delivered.response or _NO_RESPONSE
    received = (fetch and fetch.response) or _NO_RESPONSE
    if fetch is not None:
        via = (fetch.request or _NO_REQUEST).via
        if via != (delivered.request or _NO_REQUEST).via and (software := _last_in_via(via)):
            return software
    if sent.via != received.via and (software := _last_in_via(sent.via)):
        return software
    if sent.x_varnish and sent.x_varnish != received.x_varnish:
        return "varnish"
    if fetch is None or delivered.response is None:
        return None
    # nginx adds no header. It removes its own, and by default fetches with HTTP/1.0.
    removes_own_header = received.x_accel_expires is not None and sent.x_accel_expires is None
    return "nginx" if removes_own_header or fetch.version == "1.0" != delivered.version else None


def software_serving(chain: Chain) -> Software | None:
    """As `software_of`, for the chain's last cache. It takes weaker signs too, so count them over many."""
    if chain.stated is not None and chain.stated.log is not None:
        return cast("Software | None", chain.stated.software)
    delivered, fetch = chain.peers[-1] if chain.peers else chain.client, chain.server
    sent, server = delivered.response or _NO_RESPONSE, server_named_in(delivered)
    if fetch is None:
        # Other caches add Age to a hit, and keep the origin's Date.
        is_dated_now = abs((http_time(sent.date) or 0) - delivered.ts) < 2
        if (
            chain.outcome == "hit"
            and server == "nginx"
            and sent.age is None
            and is_dated_now
            and not sent.via
        ):
            return "nginx"
        return software_of(delivered, None) if chain.estimated else None
    if software := software_of(delivered, fetch):
        return software
    asked, forwarded = delivered.request or _NO_REQUEST, fetch.request or _NO_REQUEST
    received = fetch.response or _NO_RESPONSE
    if forwarded.from_varnish and not asked.from_varnish:  # many VCLs hide it only from users
        return "varnish"
    if server is not None and (sent.server != received.server or fetch.version in GATEWAY_PROTOCOLS):
        return server
    if forwarded.x_forwarded_server != asked.x_forwarded_server:
        return "apache"
    is_haproxy = sent.is_lower_case and not received.is_lower_case and sent.server == received.server
    # In front of another cache it is most likely a mere balancer, with no cache to configure.
    return "haproxy" if is_haproxy and not _is_from_cache(received) else None


def software_logging(result: str | None, route: str | None) -> Software | None:
    """From a log's cache status and hierarchy code."""
    return next((name for name, codes in _LOGGED.items() if codes.fullmatch(f"{result} {route or ''}")), None)


def server_named_in(transaction: Transaction) -> Software | None:
    """The software that the response's Server header names. Forks of nginx count as nginx."""
    return None if transaction.response is None else _named_in(transaction.response.server)


def _is_from_cache(response: ResponseHeaders) -> bool:
    return any((response.age, response.via, response.x_varnish, response.x_cache, response.cache_status))


@lru_cache(maxsize=256)
def _named_in(server: str | None) -> Software | None:
    return _SERVER_NAMES.get((server or "").partition("/")[0].lower())


@lru_cache(maxsize=256)
def _last_in_via(via: str | None) -> Software | None:
    member = (via or "").rpartition(",")[2].lower()
    return next((software for name, software in _VIA_NAMES.items() if name in member), None)
