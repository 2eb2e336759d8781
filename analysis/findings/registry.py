"""Every kind of finding, by name: the built-in ones, and those of the entry points `cachetap.findings`."""

from functools import cached_property

from ...events.plugins.registry import Registry
from .detector import FindingKind

BUILT_IN = {
    "private_shared": "..faults.leak_finding:PRIVATE_SHARED",
    "overdue": "..faults.expired_hits:EXPIRED_HITS",
    "slower_cache": "..faults.added_latency:SLOWER_CACHE",
    "slower_site": "..faults.added_latency:SLOWER_SITE",
    "peer_time": "..faults.peer_costs:PEER_TIME",
    "peer_bytes": "..faults.peer_costs:PEER_BYTES",
    "uncollapsed": "..faults.uncollapsed_fetches:UNCOLLAPSED",
    "lock_wait": "..faults.lock_waits:LOCK_WAIT",
    "fragments": "..faults.extra_fetches:FRAGMENTS",
    "subrequests": "..faults.extra_fetches:SUBREQUESTS",
    "slices": "..faults.extra_fetches:SLICES",
    "redirects": "..faults.extra_fetches:REDIRECTS",
    "retries": "..faults.extra_fetches:RETRIES",
    # The `reasons` stage emits the evidence for these.
    "query_variant": "..advice.queries:QUERY_VARIANT",
    "query_order": "..advice.queries:QUERY_ORDER",
    "request_cookie": "..advice.headers:REQUEST_COOKIE",
    "set_cookie": "..advice.headers:SET_COOKIE",
    "vary": "..advice.headers:VARY",
    "vary_unproven": "..advice.headers:VARY_UNPROVEN",
    "private": "..advice.headers:PRIVATE",
    "no_store": "..advice.headers:NO_STORE",
    "no_lifetime": "..advice.headers:NO_LIFETIME",
    "expired": "..advice.headers:EXPIRED",
    "uncached_status": "..advice.headers:UNCACHED_STATUS",
    "blocking_refresh": "..advice.revalidation:BLOCKING_REFRESH",
    "no_revalidation": "..advice.revalidation:NO_REVALIDATION",
    "no_validator": "..advice.revalidation:NO_VALIDATOR",
    "unstable_validator": "..advice.revalidation:UNSTABLE_VALIDATOR",
    "reload": "..advice.revalidation:RELOAD",
    "too_large": "..advice.storage:TOO_LARGE",
    "small_store": "..advice.storage:SMALL_STORE",
    "refetched": "..advice.storage:REFETCHED",
    "partial": "..advice.storage:PARTIAL",
    "no_keep_alive": "..advice.connections:NO_KEEP_ALIVE",
    "bypass": "..advice.statuses:BYPASS",
    "not_stored": "..advice.statuses:NOT_STORED",
    "expiry": "..advice.statuses:EXPIRY",
    "evicted": "..advice.statuses:EVICTED",
}


class FindingRegistry(Registry[FindingKind]):
    """Returns each plug-in inside its guards, so that callers can treat all kinds alike."""

    def __getitem__(self, name: str) -> FindingKind:
        return super().__getitem__(name) if name in self.built_in else self._plug_ins[name]

    @cached_property
    def _plug_ins(self) -> dict[str, FindingKind]:
        from .plug_in_guards import guarded  # most runs have no plug-in

        load = super().__getitem__
        return guarded({name: load(name) for name in self if name not in self.built_in})


FINDINGS = FindingRegistry("cachetap.findings", FindingKind, __package__, BUILT_IN)
