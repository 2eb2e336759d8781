"""Builds a `Trace` from requests in any order. URLs are not kept, only their ids and checksums."""

import math
from array import array
from collections import Counter
from typing import Any

from ....events import Chain, InputError, Transaction
from ....events.chains import OUTCOMES
from ...common.formatting import counted
from ...http import cacheability
from ...http.headers import is_logged
from ...http.origin_headers import OriginHeaders
from ...http.software import software_of, software_serving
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
from .finalisation import renumber, resolve_fetch_times, resolve_sizes, sort_by_time
from .id_table import IdTable
from .lifetimes import follow_cache_rules, resolve_lifetimes
from .request_features import (
    UNKNOWN_SIZE,
    chain_features,
    checksum,
    class_of_type,
    class_of_url,
    has_headers,
    request_flags,
    uncacheable_cause,
)

MAX_REQUESTS = 200_000_000  # about 5 GB with three columns
MAX_CACHES = 10_000
MAX_VARYING_URLS = 1_000_000  # past this, only a response's own `Vary` header is used
SAMPLE_CHAINS = 10_000  # enough to recognise the software, and the size of its headers

# The value in an optional column for a request that lacks it
MISSING_VALUES: dict[str, float] = {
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
    "stale_window": 0,
    "fetch_latency": math.nan,
    "fetch_time": math.nan,
}


class TraceBuilder:
    """Collects requests with `add`, `add_plain` or `add_chain`, and then builds the trace."""

    def __init__(self, name: str = "", max_requests: int = MAX_REQUESTS) -> None:
        self.trace = Trace(name)
        self.max_requests = max_requests
        self.left_out: Counter[str] = Counter()
        self.objects = IdTable()
        self.clients = IdTable()
        self.caches: dict[str, int] = {}
        self.vary_headers: dict[int, tuple[str, ...]] = {}  # by the hash of a URL
        self.origins: dict[int, int] = {}  # a site's checksum to that of its origin's address
        self.has_variants = False
        self.counters: Counter[str] = Counter()
        self.origin_headers = OriginHeaders(self.counters)
        self.software: Counter[str | None] = Counter()  # of the sampled chains
        self.header_bytes: list[int] = []

    def add_chain(self, chain: Chain) -> None:
        client = chain.client
        if chain.outcome == "tunnel" or chain.outcome == "error":
            self.left_out[chain.outcome] += 1
        elif not client.url:
            self.left_out["no URL"] += 1
        elif client.status is None:
            self.left_out["no answer"] += 1
        else:
            stored = self.origin_headers.response_as_stored(chain) if has_headers(chain) else client
            size, features = chain_features(chain, stored)
            self.add(client.ts, client.url, size, variant=self._variant(client, stored), **features)
            if len(self.header_bytes) < SAMPLE_CHAINS and chain.outcome != "hit":
                self.software[_software(chain)] += 1
                self.header_bytes.append(
                    (chain.server and chain.server.response_head_bytes) or client.response_head_bytes
                )

    def add(self, ts: float, url: str, size: int, **optional: Any) -> None:
        """Add one request. `size` is the whole object's, or UNKNOWN_SIZE. Optional arguments may be None:

        - `method`, `status`, `content_type`, `client`, `cache`, `origin` and `outcome`, as on the wire;
        - `sent`. Without it, `size` is what was sent, and for a 304, 206 or HEAD the full size is unknown;
        - `cause`: why the response is not cacheable, or "" if it is. Without it, method and status decide;
        - `variant`: any hashable that identifies this variant of the URL;
        - `flags`, `lifetime`, `version` and the other columns of times, as in `Trace`.
        """
        if optional:
            self._add_with_columns(ts, url, size, optional)
        else:
            self.add_plain([ts], [url], [size])

    def add_plain(self, times: list[float], urls: list[str], sizes: list[int]) -> None:
        """Add many requests, all with complete, cacheable responses."""
        self._append(times, [self._object_id(url) for url in urls], sizes, [_url_flags(url) for url in urls])

    def build(self) -> Trace:
        """Finish and return the trace. The builder cannot be used afterwards."""
        trace = self.trace
        self.objects = self.clients = IdTable()
        for name in MISSING_VALUES:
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
            if overruled := follow_cache_rules(trace):
                trace.notices.append(
                    f"The cache reused {counted(overruled, 'object')} that the origin's headers do not let a "
                    "shared cache reuse. The replay does the same."
                )
            resolve_lifetimes(trace)
        if trace.fetch_time:
            resolve_fetch_times(trace)
        if forgotten := self.counters["evicted.origin_headers"]:
            trace.notices.append(
                f"The origin's headers for {counted(forgotten, 'object')} were dropped to save memory."
            )
        if self.header_bytes:
            trace.software = self.software.most_common(1)[0][0]
            trace.header_bytes = sum(self.header_bytes) // len(self.header_bytes)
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

    def _add_with_columns(self, ts: float, url: str, size: int, optional: dict[str, Any]) -> None:
        trace, pop = self.trace, optional.pop
        method = pop("method", None) or "GET"
        status, outcome = optional.get("status"), optional.get("outcome")
        if method == "CONNECT" or outcome == "tunnel" or outcome == "error":
            self.left_out["error" if outcome == "error" else "tunnel"] += 1
            return
        object_id = self._object_id(url, pop("variant", None))
        flags = _url_flags(url) | request_flags(method, status) | (pop("flags", None) or 0)
        if optional.get("sent") is None and (size == UNKNOWN_SIZE or flags & (HEAD | PARTIAL | NOT_MODIFIED)):
            optional["sent"], size = max(0, size), UNKNOWN_SIZE
        if (cause := pop("cause", None)) is None:
            is_stored = outcome == "hit" or optional.get("lifetime")
            cause = uncacheable_cause(method, None if is_stored else status)
        if cause:
            flags |= UNSTORABLE
            if cause not in trace.causes:
                trace.causes.append(cause)
            optional["cause"] = trace.causes.index(cause)
        if optional.get("version"):
            flags |= HAS_VALIDATOR
        kind = class_of_type(pop("content_type", None) or "")
        if kind is not None and (status or 200) < 300:  # the type of an error page is not the object's
            trace.content_class[object_id] = kind
        if origin := pop("origin", None):
            self.origins.setdefault(trace.origin_hash[object_id], checksum(origin))
        if outcome is not None:
            optional["outcome"] = OUTCOMES.index(outcome)
        if optional.get("client") is not None:
            optional["client"] = self.clients.id_of(str(optional["client"]))
        if optional.get("cache") is not None:
            optional["cache"] = self.caches.setdefault(optional["cache"], len(self.caches))
            if len(self.caches) > MAX_CACHES:
                raise InputError(f"the requests name over {MAX_CACHES:,} caches")
        count = len(trace.ts)
        for name, value in optional.items():
            if value is not None:
                column = getattr(trace, name)
                if len(column) < count:
                    self._pad(name, count)
                column.append(value)
        self._append([ts], [object_id], [size], [flags])

    def _pad(self, name: str, count: int) -> None:
        column = getattr(self.trace, name)
        column.extend(array(column.typecode, [MISSING_VALUES[name]]) * (count - len(column)))

    def _object_id(self, url: str, variant: object = None) -> int:
        """Return the object id of a URL or of one of its variants, and register it if it is new."""
        known_count = self.objects.count
        object_id = self.objects.id_of(url)
        if object_id == known_count:
            self._register_object(url, object_id)
        if not variant:
            return object_id
        self.has_variants = True
        known_count = self.objects.count
        variant_id = self.objects.id_of((url, variant))
        if variant_id == known_count:
            self._register_object(url, object_id)
        return variant_id

    def _register_object(self, url: str, first_of_url: int) -> None:
        trace = self.trace
        trace.url.append(first_of_url)
        trace.url_hash.append(checksum(url))
        parts = url.split("/", 3)
        trace.origin_hash.append(checksum(parts[2] if len(parts) > 2 and not parts[1] else parts[0]))
        trace.content_class.append(class_of_url(url))

    def _variant(self, client: Transaction, stored: Transaction | None) -> object:
        """Return a key for the request's `Vary` variant, or None for the default variant."""
        response = (stored or client).response
        header_names = cacheability.varies_by(response.vary if response else None)
        if not header_names:  # a 304 may omit `Vary`, and so may an uncompressed response
            header_names = self.vary_headers.get(hash(client.url), ())
        elif len(self.vary_headers) < MAX_VARYING_URLS:
            self.vary_headers[hash(client.url)] = header_names
        values = cacheability.variant(client.request, header_names)
        if values is None:  # cookies are not kept, so assume that each client has its own
            return client.client
        return values if any(values) else None


def _software(chain: Chain) -> str | None:
    if is_logged(chain):  # a log shows too little to tell the other caches' behaviour from their name
        return "squid" if software_serving(chain) == "squid" else None
    return software_of(chain.client, chain.peers[0] if chain.peers else chain.server)


def _url_flags(url: str) -> int:
    return (HAS_QUERY if "?" in url else 0) | (HAS_CGI if "cgi-bin" in url else 0)
