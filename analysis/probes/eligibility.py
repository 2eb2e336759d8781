"""What may be probed, and with which request. A refusal is a word that names its reason."""

import re
from collections import Counter
from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from ...events import Chain, InputError, Transaction
from ...events.urls import host_of
from ..common.bounded_table import BoundedTable
from ..staleness import varied_headers
from .routes import OriginRoute, Routes

MAX_CACHES = 10_000

# A backslash stands for a byte that was not text, and a value of 1,024 characters may have been cut short.
_PATH = re.compile(r"/[!-\[\]-~]{0,8000}")
_HOST = re.compile(r"[A-Za-z0-9._:\[\]-]{1,260}")
_VALUE = re.compile(r"[!-\[\]-~](?:[ -\[\]-~]{0,1021}[!-\[\]-~])?")
_NAME = re.compile(r"\.?(?:[a-z0-9_-]+\.)*[a-z][a-z0-9_-]*")
_PRIVATE = re.compile(r"\b(?:private|no-store)\b", re.IGNORECASE)

Fields = tuple[tuple[str, str], ...]


class Target(NamedTuple):
    route: OriginRoute
    fields: Fields  # those that select the variant
    conditions: Fields  # those that ask whether the served copy still holds


class AllowList:
    """Networks and site names. Where both kinds are given, a probe must match one of each."""

    def __init__(self, entries: Sequence[str]) -> None:
        self.networks: list[IPv4Network | IPv6Network] = []
        self.names: list[str] = []
        for entry in (part.strip().lower() for each in entries for part in each.split(",")):
            try:
                self.networks.append(ip_network(entry, strict=False))
            except ValueError:
                if not _NAME.fullmatch(entry):
                    raise InputError(
                        f"cannot allow probes to {entry!r}: give an address, a network such as "
                        "192.0.2.0/24, a site such as example.org, or .example.org for all under it"
                    ) from None
                self.names.append(entry)

    def lists(self, address: str) -> bool:
        return any(ip_address(address) in network for network in self.networks)

    def admits(self, address: str, site: str) -> bool:
        host = "." + host_of(site)
        is_named = any(host.endswith(name) if name[0] == "." else host[1:] == name for name in self.names)
        return (is_named or not self.names) and (self.lists(address) or not self.networks)


class Targets:
    def __init__(
        self, counters: Counter[str], allowed: AllowList, is_local: bool, max_objects: int = 100_000
    ) -> None:
        self.allowed = allowed
        self.is_local = is_local
        self.routes = Routes(counters, max_objects)
        self.caches = BoundedTable[bool](MAX_CACHES, counters, "probe_known_cache")

    def add_cache(self, address: str, port: int) -> None:
        self.caches.put((address, port), True)

    def learn(self, chain: Chain) -> None:
        self.add_cache(chain.cache.address, chain.cache.port)
        for peer in chain.peers:
            self.add_cache(peer.server, peer.server_port)
        self.routes.learn(chain)

    def find(self, chain: Chain) -> Target | str:
        hit = chain.client
        if refusal := _refusal_of(hit):
            return refusal
        assert hit.response is not None
        names = varied_headers(hit.response.vary or "")
        if names is None:
            return "unknown_variant"
        route = self.routes.find(chain)
        if route is None:
            return "no_route"
        if not self._may_reach(route, hit.site or ""):
            return "not_allowed"
        fields = tuple(
            (name.replace("_", "-").title(), value) for name in names if (value := getattr(hit.request, name))
        )
        is_safe = _PATH.fullmatch(route.path) and _HOST.fullmatch(route.host)
        if not (is_safe and all(_VALUE.fullmatch(value) for _, value in fields)):
            return "unsafe_text"
        offered = ("If-None-Match", hit.response.etag), ("If-Modified-Since", hit.response.last_modified)
        conditions = tuple((name, value) for name, value in offered if value and _VALUE.fullmatch(value))
        return Target(route, fields, conditions)

    def _may_reach(self, route: OriginRoute, site: str) -> bool:
        try:
            address = ip_address(route.address)
        except ValueError:
            return False
        if getattr(address, "ipv4_mapped", None) or address.is_multicast or address.is_unspecified:
            return False
        # These mean something else on each machine, and clouds keep their metadata at link-local ones.
        if (address.is_loopback or address.is_link_local) and not self.is_local:
            return False
        if address.is_link_local and not self.allowed.lists(route.address):
            return False
        return not self.caches.get((route.address, route.port)) and self.allowed.admits(route.address, site)


def _refusal_of(hit: Transaction) -> str | None:
    request, response = hit.request, hit.response
    if request is None or response is None or hit.lost_bytes:  # a cookie may be in what was lost
        return "partly_seen"
    if hit.method != "GET" or request.range or hit.status not in (200, 304):
        return "not_plain_get"
    if request.cookie or request.authorization:
        return "credentials"
    if response.set_cookie or _PRIVATE.search(response.cache_control or ""):
        return "private"
    return None
