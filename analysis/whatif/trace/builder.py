"""Makes a `Trace` of requests that come in any order. No URL is kept, only its number and checksums."""

import math
from array import array
from collections import Counter
from typing import Any

from ....events import Chain, InputError
from ....events.chains import OUTCOMES
from ...common.formatting import counted
from ...http import cacheability
from .columns import (
    HAS_CGI,
    HAS_QUERY,
    HAS_VALIDATOR,
    HEAD,
    NO_OUTCOME,
    NOT_MODIFIED,
    PARTIAL,
    UNSTORABLE,
    Trace,
)
from .finalisation import renumber, resolve_lifetimes, resolve_sizes, sort_by_time
from .id_table import Numbering
from .request_features import (
    UNKNOWN_SIZE,
    cause_of,
    checksum,
    class_of_type,
    class_of_url,
    described,
    flags_of,
)

MAX_REQUESTS = 200_000_000  # about 5 GB with three columns
MAX_CACHES = 10_000
MAX_VARYING_URLS = 1_000_000  # past this, each answer must name its own `Vary`

# What an optional column holds for a request that does not say
BLANKS: dict[str, float] = {
    "sent": UNKNOWN_SIZE,
    "status": 0,
    "cause": 0,
    "lifetime": math.nan,
    "version": 0,
    "client": 0,
    "cache": 0,
    "outcome": NO_OUTCOME,
    "rtt": math.nan,
    "origin_rtt": math.nan,
    "query_wait": math.nan,
}


class TraceBuilder:
    def __init__(self, name: str = "", max_requests: int = MAX_REQUESTS) -> None:
        self.trace = Trace(name)
        self.max_requests = max_requests
        self.left_out: Counter[str] = Counter()
        self.objects = Numbering()
        self.clients = Numbering()
        self.caches: dict[str, int] = {}
        self.varying: dict[int, tuple[str, ...]] = {}  # by the hash of a URL
        self.origins: dict[int, int] = {}  # by the checksum of a site, that of its address
        self.has_variants = False

    def add_chain(self, chain: Chain) -> None:
        client = chain.client
        if chain.outcome == "tunnel" or chain.outcome == "error":
            self.left_out[chain.outcome] += 1
        elif not client.url:
            self.left_out["no URL"] += 1
        elif client.status is None:
            self.left_out["no answer"] += 1
        else:
            size, facts = described(chain)
            self.add(client.ts, client.url, size, variant=self._variant(chain), **facts)

    def add(self, ts: float, url: str, size: int, **optional: Any) -> None:
        """`size` is the whole object's, or UNKNOWN_SIZE. What is optional may be None:

        - `method`, `status`, `content_type`, `client`, `cache`, `origin` and `outcome`, as on the wire;
        - `sent`. Without it, `size` is what was sent, and for a 304, 206 or HEAD the whole is not known;
        - `cause`: why the answer cannot be stored, or "" if it can. Without it, method and status decide;
        - `variant`: any hashable that tells this copy from others of the URL;
        - `flags`, `lifetime`, `version`, `rtt`, `origin_rtt` and `query_wait`, as in `Trace`.
        """
        if optional:
            self._add_described(ts, url, size, optional)
        else:
            self.add_plain([ts], [url], [size])

    def add_plain(self, times: list[float], urls: list[str], sizes: list[int]) -> None:
        """Many requests, all for whole answers that may be stored."""
        self._append(times, [self._object(url) for url in urls], sizes, [_url_flags(url) for url in urls])

    def build(self) -> Trace:
        """The builder is spent afterwards."""
        trace = self.trace
        self.objects = self.clients = Numbering()
        for name in BLANKS:
            if getattr(trace, name):
                self._pad(name, len(trace))
        if trace.sent:
            for at in range(len(trace)):
                if trace.sent[at] == UNKNOWN_SIZE:
                    trace.sent[at] = max(0, trace.size[at])
        if sort_by_time(trace) or self.has_variants:
            renumber(trace)
        if self.origins:
            trace.origin_hash = array("I", [self.origins.get(site, site) for site in trace.origin_hash])
        if trace.sent and UNKNOWN_SIZE in trace.size and (unsized := resolve_sizes(trace)):
            trace.notices.append(
                f"{counted(unsized, 'object was', 'objects were')} never seen whole. "
                "The most that was sent stands in for the size."
            )
        if trace.lifetime:
            resolve_lifetimes(trace)
        trace.caches = list(self.caches)
        trace.left_out = dict(sorted(self.left_out.items()))
        return trace

    def _append(self, times: list[float], objects: list[int], sizes: list[int], flags: list[int]) -> None:
        trace = self.trace
        if len(trace.ts) + len(times) > self.max_requests:
            raise InputError(
                f"there are over {self.max_requests:,} requests. Give fewer, or raise whatif.max_requests"
            )
        trace.ts.fromlist(times)
        trace.object.fromlist(objects)
        trace.size.fromlist(sizes)
        trace.flags.fromlist(flags)

    def _add_described(self, ts: float, url: str, size: int, given: dict[str, Any]) -> None:
        trace, take = self.trace, given.pop
        method, status, outcome = take("method", None) or "GET", given.get("status"), given.get("outcome")
        if method == "CONNECT" or outcome == "tunnel" or outcome == "error":
            self.left_out["error" if outcome == "error" else "tunnel"] += 1
            return
        number = self._object(url, take("variant", None))
        flags = _url_flags(url) | flags_of(method, status) | (take("flags", None) or 0)
        if given.get("sent") is None and (size == UNKNOWN_SIZE or flags & (HEAD | PARTIAL | NOT_MODIFIED)):
            given["sent"], size = max(0, size), UNKNOWN_SIZE
        if (cause := take("cause", None)) is None:
            is_stored = outcome == "hit" or given.get("lifetime")
            cause = cause_of(method, None if is_stored else status)
        if cause:
            flags |= UNSTORABLE
            if cause not in trace.causes:
                trace.causes.append(cause)
            given["cause"] = trace.causes.index(cause)
        if given.get("version"):
            flags |= HAS_VALIDATOR
        kind = class_of_type(take("content_type", None) or "")
        if kind is not None and (status or 200) < 300:  # the type of an error page is not the object's
            trace.content_class[number] = kind
        if origin := take("origin", None):
            self.origins.setdefault(trace.origin_hash[number], checksum(origin))
        if outcome is not None:
            given["outcome"] = OUTCOMES.index(outcome)
        if given.get("client") is not None:
            given["client"] = self.clients.number(str(given["client"]))
        if given.get("cache") is not None:
            given["cache"] = self.caches.setdefault(given["cache"], len(self.caches))
            if len(self.caches) > MAX_CACHES:
                raise InputError(f"the requests name over {MAX_CACHES:,} caches")
        count = len(trace.ts)
        for name, value in given.items():
            if value is not None:
                column = getattr(trace, name)
                if len(column) < count:
                    self._pad(name, count)
                column.append(value)
        self._append([ts], [number], [size], [flags])

    def _pad(self, name: str, count: int) -> None:
        column = getattr(self.trace, name)
        column.extend(array(column.typecode, [BLANKS[name]]) * (count - len(column)))

    def _object(self, url: str, variant: object = None) -> int:
        known = self.objects.count
        number = self.objects.number(url)
        if number == known:
            self._describe(url, number)
        if not variant:
            return number
        self.has_variants = True
        known = self.objects.count
        copy = self.objects.number((url, variant))
        if copy == known:
            self._describe(url, number)
        return copy

    def _describe(self, url: str, first: int) -> None:
        trace = self.trace
        trace.url.append(first)
        trace.url_hash.append(checksum(url))
        parts = url.split("/", 3)
        trace.origin_hash.append(checksum(parts[2] if len(parts) > 2 and not parts[1] else parts[0]))
        trace.content_class.append(class_of_url(url))

    def _variant(self, chain: Chain) -> object:
        client = chain.client
        fields = cacheability.varies_by(client.response.vary if client.response else None)
        if not fields:  # a 304 may leave it out, and so may the copy that is not compressed
            fields = self.varying.get(hash(client.url), ())
        elif len(self.varying) < MAX_VARYING_URLS:
            self.varying[hash(client.url)] = fields
        values = cacheability.variant(client.request, fields)
        if values is None:  # cookies are not kept, so each client is taken to have its own
            return client.client
        return values if any(values) else None


def _url_flags(url: str) -> int:
    return (HAS_QUERY if "?" in url else 0) | (HAS_CGI if "cgi-bin" in url else 0)
