"""Turns a change and its parameters into the text to paste."""

from collections.abc import Iterable, Sequence

from ..common.formatting import listed
from ..findings.detector import Snippet
from ..http.software import Software
from . import apache, haproxy, nginx, squid, traffic_server, varnish
from .parameters import Parameters, is_header
from .template import Templates

TEMPLATES: dict[Software, Templates] = {
    "nginx": nginx.TEMPLATES,
    "varnish": varnish.TEMPLATES,
    "squid": squid.TEMPLATES,
    "traffic_server": traffic_server.TEMPLATES,
    "haproxy": haproxy.TEMPLATES,
    "apache": apache.TEMPLATES,
}


def has_snippet(software: Software, change: str) -> bool:
    return change in TEMPLATES[software]


def for_caches(software: Iterable[Software], change: str, parameters: Parameters) -> list[Snippet]:
    """The change for each of these caches that has a way to make it."""
    fields = parameters.fields()
    return [
        Snippet(name, where % fields, (text if isinstance(text, str) else text(parameters)) % fields)
        for name in software
        for where, text in TEMPLATES[name].get(change, ())
    ]


def for_origin(headers: Sequence[str], sites: Sequence[str], urls: Sequence[str], also: str = "") -> Snippet:
    """Response headers. The URLs are only shown beside them, so they may hold any text."""
    if not all(map(is_header, headers)):
        raise ValueError(f"not safe as headers: {headers!r}")
    names = " and ".join(header.partition(":")[0] for header in headers)
    origin = f"the origin of {listed(sites, 3)}" if sites else "the origin"
    return Snippet(
        "origin", f"At {origin}, as the only {names} of these URLs{also}", "\n".join(headers), tuple(urls)
    )
