"""When the clues to a fault amount to a finding, and its words."""

from collections.abc import Mapping

from ...events import Tally
from ...events.findings import Clue
from ..common.formatting import counted, duration, percent, size
from ..findings.ranking import Kind, Wording
from ..metrics.aggregator import MICROSECONDS
from .added_latency import LATE_SECONDS

MIN_LATE = 5  # requests; one stall is not a fault
MIN_SLOWDOWN = 1.2
SITE_STANDS_OUT = 1.5  # where all traffic is slower, a site is named if it is this much worse again
MIN_DUPLICATES = 10
MIN_DUPLICATE_SHARE = 0.1  # of all fetches or their bytes; a few overlap by chance
MIN_OVERDUE = 3
MIN_DEALINGS = 20  # with one peer
MIN_PEER_SHARE = 0.05  # of all waiting
MIN_PEER_SECONDS = 0.002  # lost for each request

# Where the time went, and what to change
_DELAYS = {
    "dns": ("on DNS lookups", "Give the cache a nearer resolver, or let it keep names for longer."),
    "queries": (
        "waiting for peers' ICP or HTCP replies",
        "Remove slow or silent peers, shorten the query timeout, or use cache digests.",
    ),
    "connecting": (
        "connecting to origins and peers",
        "Keep upstream connections open between requests, and look for lost packets on the way.",
    ),
    "peers": ("at peer caches", "Fetch directly from origins that are nearer than the peer."),
    "lock": (
        "inside the cache, in requests held behind another's fetch",
        "Have waiting requests released as soon as the fetch ends; nginx's proxy_cache_lock looks only every "
        "500 ms, so turn it off for quick origins.",
    ),
    "inside": (
        "inside the cache",
        "Check the cache's load, its disk, and any rate limit, lock or helper that holds requests.",
    ),
}
_SECRETS = {
    "private": "marked private",
    "no_store": "marked no-store",
    "set_cookie": "setting a cookie",
    "credentials": "fetched with credentials",
}


def _is_slower(sums: Mapping[str, int], requests: int) -> bool:
    """To the first byte and to the last, and by more than any proxy adds."""
    least = requests * LATE_SECONDS * MICROSECONDS
    pairs = ((sums.get(name, 0), sums.get(f"{name}_baseline", 0)) for name in ("rtt", "latency"))
    return all(0 < MIN_SLOWDOWN * baseline < seen and seen - baseline > least for seen, baseline in pairs)


def _slower(clue: Clue, total: Tally) -> Wording | None:
    sums = clue.sums
    if sums.get("late", 0) < MIN_LATE or not _is_slower(sums, clue.requests):
        return None
    causes = sorted(_DELAYS, key=lambda name: -sums.get(name, 0))
    shares = [(sums.get(name, 0) / max(1, clue.microseconds), _DELAYS[name][0]) for name in causes]
    where = " and ".join(f"{percent(min(1, share))} {place}" for share, place in shares[:2] if share > 0.1)
    seen, baseline = (sums[name] / clue.requests / MICROSECONDS for name in ("rtt", "rtt_baseline"))
    text = (
        f"Users waited {seen / baseline:,.1f} times as long as with no cache ({duration(seen)} against "
        f"{duration(baseline)}, over {counted(clue.requests, 'request')}); the lost time was spent {where}."
    )
    return Wording(text, _DELAYS[causes[0]][1], clue.microseconds / MICROSECONDS)


def _slower_site(clue: Clue, total: Tally) -> Wording | None:
    overall = {name: getattr(total, name) for name in ("rtt", "rtt_baseline", "latency", "latency_baseline")}
    wording = _slower(clue, total)
    if wording and _is_slower(overall, total.rtt_count):
        slowdown = clue.sums["rtt"] / clue.sums["rtt_baseline"]
        if slowdown < SITE_STANDS_OUT * total.rtt / total.rtt_baseline:
            return None  # its cache's finding says it
    return wording


def _uncollapsed(clue: Clue, total: Tally) -> Wording | None:
    are_many = clue.requests > MIN_DUPLICATE_SHARE * (total.miss + total.revalidated)
    if clue.requests < MIN_DUPLICATES or not (
        are_many or clue.bytes > MIN_DUPLICATE_SHARE * total.origin_bytes
    ):
        return None
    seconds = clue.microseconds / MICROSECONDS
    return Wording(
        f"{clue.requests:,} fetches overlapped another of the same cacheable object, at a cost of "
        f"{duration(seconds)} of origin time and {size(clue.bytes)}.",
        "Let one fetch serve the crowd (Squid: collapsed_forwarding; nginx: proxy_cache_lock, which can hold "
        "users for 500 ms).",
        seconds,
        clue.bytes,
    )


def _overdue(clue: Clue, total: Tally) -> Wording | None:
    if clue.requests < MIN_OVERDUE:
        return None
    mean = clue.microseconds / clue.requests / MICROSECONDS
    return Wording(
        f"{counted(clue.requests, 'hit')} served a copy past the lifetime that its origin allowed, by "
        f"{duration(mean)} on average.",
        "Remove the rule that overrides the origin's lifetime, or have the origin state the longer one.",
    )


def _private_shared(clue: Clue, total: Tally) -> Wording:
    which = ", ".join(f"{clue.sums[mark]:,} {words}" for mark, words in _SECRETS.items() if mark in clue.sums)
    return Wording(
        f"{counted(clue.requests, 'hit')} gave one client's answer to another: {which}.",
        "Make the cache honour private, no-store, Set-Cookie and Authorization, and purge these URLs.",
    )


def _peer_time(clue: Clue, total: Tally) -> Wording | None:
    priced, unpriced = clue.sums.get("priced", 0), clue.sums.get("unpriced", 0)
    if clue.requests < MIN_DEALINGS or unpriced > priced:
        return None
    saved = clue.sums.get("saved", 0) * (priced + unpriced) / max(1, priced)
    cost, gain = clue.microseconds + max(0.0, -saved), max(0.0, saved)
    if cost - gain <= max(MIN_PEER_SHARE * total.rtt, clue.requests * MIN_PEER_SECONDS * MICROSECONDS):
        return None
    text = f"This peer added {duration(cost / MICROSECONDS)} to {counted(clue.requests, 'request')} and "
    text += f"saved {duration(gain / MICROSECONDS)}" if gain else "saved no time"
    if unanswered := clue.sums.get("unanswered", 0):
        text += f"; {unanswered:,} of {counted(clue.sums['queries'], 'query', 'queries')} to it had no reply"
    advice = "Mend or remove the peer, shorten the query timeout, or use it only for distant origins."
    return Wording(f"{text}.", advice, (cost - gain) / MICROSECONDS)


def _peer_bytes(clue: Clue, total: Tally) -> Wording | None:
    returned = clue.sums.get("returned", 0)
    if clue.requests < MIN_DEALINGS or clue.bytes <= returned or not total.miss:
        return None
    return Wording(
        f"Queries, digests and failed tries with this peer took {size(clue.bytes)}, and its store supplied "
        f"{size(returned) if returned else 'nothing'}.",
        "Remove the peer, or ask it only about sites that its users also visit.",
        bytes=clue.bytes - returned,
    )


KINDS: dict[str, Kind] = {
    "private_shared": Kind("Private answers served to others", "harm", _private_shared),
    "overdue": Kind("Served past its lifetime", "harm", _overdue),
    "slower_cache": Kind("Slower than no cache", "harm", _slower),
    "slower_site": Kind("Site slower than with no cache", "harm", _slower_site),
    "peer_time": Kind("Peer costs more time than it saves", "harm", _peer_time),
    "peer_bytes": Kind("Peer costs more bytes than it supplies", "saving", _peer_bytes),
    "uncollapsed": Kind("Crowds not collapsed", "saving", _uncollapsed),
}
