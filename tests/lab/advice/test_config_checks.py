"""Every template, pasted where it says, passes its cache's own configuration check."""

import itertools
import re
from dataclasses import replace

import pytest

from cachetap.analysis.advice.queries import MAX_QUERIES
from cachetap.analysis.advice.selection import rules_for
from cachetap.analysis.replay.headers import SPLITTING_HEADERS
from cachetap.analysis.replay.queries import MAX_PARAMETERS
from cachetap.analysis.snippets.parameters import MAX_REGEX_CHARS, Parameters
from cachetap.analysis.snippets.rendering import TEMPLATES, for_caches
from cachetap.events import Clue
from cachetap.events.protocols import GATEWAY_PROTOCOLS

from .. import addresses
from ..errors import LabError
from ..harness.lab import running
from ..servers.origin import Origin
from .apache import Apache
from .caches import Nginx, Squid, Varnish
from .haproxy import Haproxy
from .proof import require
from .strict import COMPLAINT, run_strictly
from .traffic_server import TrafficServer

pytestmark = pytest.mark.lab


class StrictSquid(Squid):
    def check(self):
        run_strictly(self.host, *self._command(), "-k", "parse")


CACHES = {
    "nginx": (Nginx, "nginx"),
    "varnish": (Varnish, "varnishd"),
    "squid": (StrictSquid, "squid"),
    "traffic_server": (TrafficServer, "traffic_server"),
    "haproxy": (Haproxy, "haproxy"),
    "apache": (Apache, "apache2"),
}


def _most_items(items, max_chars=MAX_REGEX_CHARS):
    """As many as the advice puts into one rule."""
    evidence = [Clue("", None, scope=item) for item in items]
    [rule] = rules_for(evidence, lambda each: [each.scope], max_chars)
    assert len(rule.items) < len(items)
    return rule.items


def _most_sites(sites):
    first, _, *_ = rules_for([Clue("", site) for site in sites], lambda each: ["item"])
    return first.sites


def _query(prefix, length):
    return tuple(sorted(f"{prefix}.{n}-".ljust(length, "x") for n in range(MAX_PARAMETERS)))


ORDINARY = Parameters(
    sites=("shop.example",),
    patterns=("*.css", "/img/*.png"),
    names=("gclid", "utm_source"),
    queries=(("colour", "id"),),
    seconds=60,
    size=2**26,
)
AWKWARD = replace(
    ORDINARY,
    sites=("a-b.example:8080", "a-b.example:8443", "192.0.2.1:81", "_x"),
    patterns=("*.woff2", "/", "/*", "/*.7z", "/a-b/", "/~a/b.c_d-e", "/.a/v1.2/*", "/a/b/*.png"),
    names=("a.b", "a-b", "_", "0", "9.-", "if", "end", "None"),
    queries=(("0", "a-b", "a.b"), ("_", "if")),
    seconds=0.05,
    size=2**20,
)
LONGEST = replace(
    ORDINARY,
    sites=_most_sites([f"s-{n}.example:65535" for n in range(99)]),
    patterns=_most_items([f"/{n}/{'a.-' * 33}/*.png" for n in range(9)] + [f"/{n}" for n in range(99)]),
    names=_most_items([f"{n}".ljust(40, "-") for n in range(20)], MAX_REGEX_CHARS // 2),
    queries=(_query("q", 40),),
    seconds=86_400,
    size=2**33,
)
MOST = replace(
    ORDINARY,
    sites=("a." * 126 + "a:65535",),  # a single site may be longer than several
    patterns=_most_items([f"*.{n}" for n in range(99)]),
    names=_most_items([f"{n}" for n in range(200)], MAX_REGEX_CHARS // 2),
    queries=tuple(_query(n, 5) for n in range(MAX_QUERIES)),
)
PARAMETERS = {
    "ordinary": ORDINARY,
    "no site": replace(ORDINARY, sites=()),
    "awkward": AWKWARD,
    "longest": LONGEST,
    "most": MOST,
}
CASES = [
    *(pytest.param(name, each, id=f"{name}-{key}") for name in TEMPLATES for key, each in PARAMETERS.items()),
    *(
        pytest.param("nginx", replace(ORDINARY, module=each), id=f"nginx-{each}")
        for each in GATEWAY_PROTOCOLS
    ),
]


def _snippets(software, change, parameters):
    """None where the advice would not ask for the change."""
    if change == "keep_alive" and parameters.module in ("uwsgi", "scgi"):
        return []
    if change == "drop_request_headers":
        parameters = replace(parameters, names=tuple(SPLITTING_HEADERS.values()))
    return [each._asdict() for each in for_caches([software], change, parameters)]


@pytest.fixture(scope="module")
def configure():
    """Returns a function that makes a cache with some snippets. None is started."""
    require()
    with running(lambda lab: None) as lab:
        lab.origin = Origin(lab)
        host, numbers = lab.network.add_host("cache", addresses.CACHE_A), itertools.count()

        def make(software, snippets):
            cache_type, program = CACHES[software]
            require(program)
            return cache_type(lab, f"cache{next(numbers)}", host, {}, snippets)

        yield make


def _complaint(cache):
    try:
        cache.check()
    except LabError as error:
        return str(error)
    return None


def _is_announced(snippets, complaint):
    """Whether the check only gave the warning that the snippet's `where` says it will."""
    lines = [line for line in complaint.split("\n") if COMPLAINT.search(line)]
    return all("violates HTTP" in text for text in (snippets[0]["where"], *(lines or [""])))


def _has_all(cache, snippets):
    """Whether no snippet has replaced another's lines."""
    lines = {line for parts in cache.slots.values() for part in parts for line in part.split("\n")}
    return all(lines.issuperset(each["text"].split("\n")) for each in snippets)


@pytest.mark.parametrize(("software", "parameters"), CASES)
def test_every_template_passes_the_check(configure, software, parameters):
    changes = {change: _snippets(software, change, parameters) for change in TEMPLATES[software]}
    together = configure(software, [each for snippets in changes.values() for each in snippets])
    is_accepted = _complaint(together) is None
    # Two snippets may conflict, so each that has not passed with the others is checked alone.
    complaints = {
        change: _complaint(configure(software, snippets))
        for change, snippets in changes.items()
        if not (is_accepted and _has_all(together, snippets))
    }
    failures = {change: text for change, text in complaints.items() if text}
    assert {
        change: text for change, text in failures.items() if not _is_announced(changes[change], text)
    } == {}


@pytest.mark.parametrize("software", TEMPLATES)
def test_a_broken_snippet_fails_the_check(configure, software):
    snippets = _snippets(software, "drop_parameters", ORDINARY)
    for each in snippets:
        if each["text"].count("\n"):  # and not a line that only names a file
            each["text"] += "\nmisspelt directive;"
    assert re.search("misspelt|ts_lua_add_module failed", _complaint(configure(software, snippets)) or "")
