"""What the report says when the tap does not see a cache's fetches: what is hidden, and how to expose it."""

from collections.abc import Iterator

from ..common.formatting import counted, percent, size
from ..hidden_origins import unknown_reasons
from .summary import UNKNOWN_WARNING_SHARE, Results

STATUS_HEADER = "add_header X-Cache-Status $upstream_cache_status always;"

_REASONS = (
    unknown_reasons.NO_FETCHES,
    unknown_reasons.UNCONFIRMED,
    unknown_reasons.QUICK_MISS,
    *unknown_reasons.SUSPECTED_MISSES,
)


def suspected_misses(results: Results) -> int:
    return _count(results, *unknown_reasons.SUSPECTED_MISSES)


def estimate_note(results: Results) -> str | None:
    if not (count := results["estimated_outcomes"]):
        return None
    evidence = "the cache's status header and " * bool(results["claims"]["requests"]) + "response times"
    return (
        f"The tap does not see every fetch, so {count:,} of {counted(results['requests_judged'], 'outcome')} "
        f"{'rests' if count == 1 else 'rest'} on {evidence}."
    )


def lowest_hit_ratio(results: Results) -> str:
    """A sentence to follow the share of unknown requests, or ""."""
    if not (count := suspected_misses(results)):
        return ""
    ratio = results["hits"] / (results["requests_judged"] + count)
    return f" If the slow ones were misses, the hit ratio is {percent(ratio)} and the savings are lower."


def what_is_hidden(results: Results) -> str | None:
    """Why there is no headline, if hidden origins are the main cause."""
    unknown, slow = results["outcomes"]["unknown"], suspected_misses(results)
    has_unseen_cache = any(not node["upstream_seen"] for node in results["layout"]["nodes"])
    if not unknown or not (has_unseen_cache or 2 * _count(results, *_REASONS) > unknown):
        return None
    if 2 * slow > unknown:
        return (
            f"{counted(slow, 'request')} took as long as a fetch, yet no fetch was seen. "
            "Some paths or sites probably have an origin that the tap cannot see."
        )
    text = "The capture shows a cache's clients but none of its fetches, so a hit cannot be told from a miss."
    if 2 * _count(results, unknown_reasons.UNCONFIRMED, unknown_reasons.QUICK_MISS) > unknown:
        text += (
            " Response times do not confirm the status header: it may be a CDN's, "
            "the origin may be as quick as the cache, or there may have been no miss."
        )
    return text


def ways_to_expose(results: Results) -> Iterator[tuple[str, str]]:
    """Each way with its topic. None if nearly all fetches are seen."""
    unknown, estimated = _count(results, *_REASONS), results["estimated_outcomes"]
    has_only_direct = results["direct"]["requests"] and not results["requests"]
    is_significant = unknown + estimated > UNKNOWN_WARNING_SHARE * results["requests"]
    if results["evidence"] != "capture" or not (has_only_direct or is_significant):
        return
    if has_only_direct or (unknown > estimated and 2 * results["claims"]["requests"] < results["requests"]):
        header = (
            f"Have the cache label its responses. For nginx: `{STATUS_HEADER}` Users will see the header, "
            "and a block that has an add_header line inherits no others. "
            "Or give cachetap an access log that has the cache status."
        )
        yield "To estimate", header
    yield "To measure", _how_to_capture(results)


def _how_to_capture(results: Results) -> str:
    text = (
        "No tap sees a Unix socket: move such an origin to a loopback TCP port, which any local user can "
        "then reach. Capture TCP origins on the cache, with tcpdump -i any and no port filter."
    )
    if results["tls"]["hidden_bytes"]:
        text += " Fetches over TLS cannot be read without the cache's keys."
    if unparsed := results["capture"]["other_bytes"]:
        text += f" The fetches may be among the {size(unparsed)} in protocols that cachetap does not read."
    if results["requests"] and results["direct"]["requests"]:
        text += (
            " If they are the requests that passed no cache, give --cache ADDRESS:PORT=SENDER, "
            "where SENDER is the address that they come from."
        )
    return text


def _count(results: Results, *reasons: str) -> int:
    return sum(results["unknown_reasons"].get(reason, 0) for reason in reasons)
