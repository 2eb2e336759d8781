"""Findings about the store: objects over its limit, too little space, or a rule that keeps them out."""

from collections import Counter

from ...events import Clue, Tally
from ..common.formatting import size
from ..findings.detector import Finding, FindingKind
from ..http.software import Software
from ..replay.storage import bits_of
from ..snippets.parameters import Parameters, is_pattern
from ..snippets.rendering import for_caches
from .selection import evidence_of, parameters_for, rules_for, saving

MIN_LIMIT_BITS = 17  # no cache's limit on an object's size is below 128 kB
SQUID_LIMIT_BITS = 19  # by default it keeps no larger object in memory
MIN_ADVISED_STORE_BYTES = 2**26
STORE_RISK = (
    "The machine must have that much to spare, and a restart may empty the store. If yours is larger "
    "already, keep its size, and look for a rule or an idle timeout that removes these."
)


def advised_store_size(stored_bytes: int) -> int:
    return max(MIN_ADVISED_STORE_BYTES, 1 << bits_of(2 * stored_bytes))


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
    return saving(
        used,
        total,
        "fetched an object that had been evicted while still fresh",
        f"Enlarge the store: the cacheable objects in this traffic come to {size(stored)}. `cachetap whatif "
        "size` compares sizes.",
        STORE_RISK,
        for_caches(software, "enlarge_store", parameters_for(used, size=advised_store_size(stored))),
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
    if not (used := evidence_of(rules)):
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
