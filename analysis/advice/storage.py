"""Fetches of what should have been in the store: it was too large, evicted, or never stored.

The *distance* of a request is the bytes that its cache fetched since the URL's last request. A store evicts
only at distances beyond its size, which is at least the greatest distance at which it has served a hit.
"""

from collections import Counter

from ...events import Clue, Tally, Transaction
from ..common.bounded_table import BoundedTable
from ..common.formatting import size
from ..findings.detector import Finding, FindingKind
from ..findings.evidence_collector import EvidenceCollector, add_sum
from ..http.headers import body_bytes
from ..http.software import Software
from ..snippets.parameters import Parameters, is_pattern
from ..snippets.rendering import for_caches
from .fetch import Fetch
from .patterns import is_exact
from .selection import parameters_for, rules_for, saving

MIN_STORE_BYTES = 2**18
MIN_LIMIT_BITS = 17  # no cache's limit on an object's size is below 128 kB
SQUID_LIMIT_BITS = 19  # by default it keeps no larger object in memory
MIN_ADVISED_STORE_BYTES = 2**26


class Store:
    """What one cache has fetched and served."""

    def __init__(self) -> None:
        self.fetched_bytes = self.hit_distance = self.largest_hit = 0


class Position:
    """Where a URL stands in its cache's store."""

    def __init__(self) -> None:
        self.fetched_bytes = 0  # the store's, at its last request
        self.was_hit = False
        self.cause: str | None = None  # of its last fetch, if that was of a fresh copy


class StorageReplay:
    """A scope of `refetched` is `evicted`, `refused` or `hit`, and the bits of the object's size."""

    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.evidence = evidence
        self.positions = BoundedTable[Position](max_objects, counters, "replayed_position")
        # When the whole object would have arrived, and when it would expire
        self.whole_copies = BoundedTable[tuple[float, float]](max_objects // 10, counters, "replayed_range")

    def add_hit(self, store: Store, cache: str, client: Transaction) -> None:
        key = hash((cache, client.url))
        position = self.positions.get(key)
        if position is None:
            position = self.positions.put(key, Position())
        else:
            store.hit_distance = max(store.hit_distance, store.fetched_bytes - position.fetched_bytes)
        position.fetched_bytes, position.was_hit, position.cause = store.fetched_bytes, True, None
        length = body_bytes(client)
        if length > store.largest_hit:
            store.largest_hit = 1 << _bits(length)
            self.evidence.pending_for("refetched", None, f"hit {_bits(length)}")

    def add(self, store: Store, fetch: Fetch) -> None:
        if not fetch.lifetime or fetch.is_forbidden or fetch.request.authorization:
            return
        if fetch.status == 206:
            self._add_range(fetch)
        elif fetch.status == 200 and fetch.client.method == "GET":
            self._add_whole(store, fetch)

    def _add_whole(self, store: Store, fetch: Fetch) -> None:
        key = hash((fetch.cache, fetch.url))
        position = self.positions.get(key)
        if position is None:
            position = self.positions.put(key, Position())
            add_sum(self.evidence.pending_for("refetched", None, "objects"), "bytes", fetch.size)
        elif fetch.reason == "refetched" and fetch.is_avoidable:
            # Half, because few stores evict in exact order
            needed = max(MIN_STORE_BYTES, 0 if position.was_hit else store.hit_distance // 2)
            position.cause = (
                "evicted" if store.fetched_bytes - position.fetched_bytes >= needed else "refused"
            )
        elif fetch.reason != "concurrent":  # which would not be, had the fetch before it been a hit
            position.cause = None
        if position.cause is not None:
            scope = f"{position.cause} {_bits(fetch.size)}"
            fetch.count_as_hit(self.evidence.pending_for("refetched", fetch.site, scope))
        store.fetched_bytes += fetch.size
        position.fetched_bytes = store.fetched_bytes

    def _add_range(self, fetch: Fetch) -> None:
        """The first range would fetch the whole object, and the later ones would be hits."""
        length = (fetch.response.content_range or "").rpartition("/")[2]
        target = fetch.client.path or ""
        if not (length.isdecimal() and len(length) < 16 and is_exact(target) and fetch.relays_range()):
            return
        key = hash((fetch.cache, fetch.url))
        evidence = self.evidence.pending_for("partial", fetch.site, target)
        arrived, expires = self.whole_copies.get(key) or (0.0, 0.0)
        if arrived <= fetch.time < expires:
            fetch.count_as_hit(evidence)
            return
        if fetch.time >= expires:
            self.whole_copies.put(key, (fetch.arrived, fetch.time + (fetch.lifetime or 0.0)))
        evidence.bytes -= int(length) - fetch.size
        add_sum(evidence, f"bits {_bits(int(length))}", 1)


def _bits(length: int) -> int:
    """Of the least power of two that is no smaller."""
    return max(0, length - 1).bit_length()


def _bits_in(text: str | None) -> int:
    number = (text or "").partition(" ")[2]
    return min(int(number), 50) if number.isdecimal() else 0


def _by_cause(evidence: list[Clue], software: list[Software]) -> dict[str, list[Clue]]:
    hit_bits = [_bits_in(each.scope) for each in evidence if (each.scope or "").startswith("hit ")]
    limit = max(MIN_LIMIT_BITS, *hit_bits) if hit_bits else SQUID_LIMIT_BITS if software == ["squid"] else 64
    if software and set(software) <= {"nginx", "varnish"}:  # they have no such limit
        limit = 64
    causes: dict[str, list[Clue]] = {"too_large": [], "small_store": [], "refused": []}
    balance: Counter[str | None] = Counter()
    refetched = [each for each in evidence if each.scope and each.requests]
    for each in refetched:
        if _bits_in(each.scope) <= limit:
            balance[each.subject] += each.requests * (1 if (each.scope or "").startswith("evicted") else -1)
    for each in refetched:
        is_evicted = bool(hit_bits) and balance[each.subject] > 0
        causes[
            "too_large" if _bits_in(each.scope) > limit else "small_store" if is_evicted else "refused"
        ].append(each)
    return causes


def _advise_on_size_limit(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    if not (used := _by_cause(evidence, software)["too_large"]):
        return []
    limit = max(2**20, 2 ** (max(_bits_in(each.scope) for each in used) + 1))
    return saving(
        used,
        total,
        "fetched a fresh object again that is larger than any that the cache served",
        f"Raise the limit on an object's size to {limit // 2**20:,} MB.",
        "Large objects take the space of many small ones, so the store may have to grow too.",
        for_caches(software, "raise_size_limit", parameters_for(used, size=limit)),
    )


def _advise_on_store_size(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    if not (used := _by_cause(evidence, software)["small_store"]):
        return []
    stored = sum(each.sums.get("bytes", 0) for each in evidence if each.scope == "objects")
    needed = max(MIN_ADVISED_STORE_BYTES, 2 ** _bits(2 * stored))
    return saving(
        used,
        total,
        "fetched an object that had been evicted while still fresh",
        f"Enlarge the store: the cacheable objects in this traffic come to {size(stored)}. `cachetap whatif "
        "size` compares sizes.",
        "The machine must have that much to spare, and a restart may empty the store. If yours is larger "
        "already, keep its size, and look for a rule or an idle timeout that removes these.",
        for_caches(software, "enlarge_store", parameters_for(used, size=needed)),
    )


def _advise_on_refusals(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    if not (used := _by_cause(evidence, software)["refused"]):
        return []
    advice = "Look for a rule that keeps these out of the store, or cuts their lifetime."
    risk = "The rule may be there for a reason that the headers do not show."
    snippets = for_caches(software, "buffer", parameters_for(used))
    if snippets or not software:
        advice += " nginx stores nothing with proxy_buffering off, or with no proxy_cache."
        risk += " Buffering holds back streamed responses, such as server-sent events."
    return saving(
        used, total, "fetched a fresh object again that the cache had not kept", advice, risk, snippets
    )


def _advise_on_ranges(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    paying = [each for each in evidence if each.requests and each.bytes > 0 and is_pattern(each.scope or "")]
    rules = rules_for(paying, lambda each: [each.scope or ""])
    if not (used := [each for rule in rules for each in rule.evidence]):
        return []
    snippets = [
        snippet
        for rule in rules
        for snippet in for_caches(software, "fetch_whole_objects", Parameters(rule.sites, rule.items))
    ]
    bits = max((_bits_in(name) for each in used for name in each.sums if name.startswith("bits ")), default=0)
    if snippets and bits > SQUID_LIMIT_BITS:
        snippets += for_caches(software, "raise_size_limit", Parameters(size=2 ** (bits + 1)))
    return saving(
        used,
        total,
        "fetched a range that a whole copy would have served",
        "Have the cache fetch these objects whole, or store slices (nginx: slice, with $slice_range in the "
        "key).",
        "The first user of a late range waits for all that comes before it.",
        snippets,
    )


TOO_LARGE = FindingKind(
    "Objects over the size limit", "saving", advise=_advise_on_size_limit, reads="refetched"
)
SMALL_STORE = FindingKind("Store too small", "saving", advise=_advise_on_store_size, reads="refetched")
REFETCHED = FindingKind("Cacheable, but not stored", "saving", advise=_advise_on_refusals)
PARTIAL = FindingKind("Ranges not stored", "saving", advise=_advise_on_ranges)
