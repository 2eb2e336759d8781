"""The reasons for going to an origin in words, and the findings that come of them."""

from functools import partial
from typing import Any

from ...events import Tally
from ...events.chains import Reason
from ...events.findings import Clue
from ..common.formatting import counted, duration, size
from ..findings.ranking import EvidenceStore, Kind, Wording
from ..metrics.aggregator import MICROSECONDS

EVERY_FETCH = "reason"  # the kind of clue whose subject is a reason, and that counts all requests with it

# A finding needs this many requests, and this share of all waiting or of all origin traffic.
MIN_REQUESTS = 3
MIN_SHARE = 0.01

TITLES: dict[Reason, str] = {
    "first_request": "First request seen",
    "expired": "Expired",
    "changed": "Changed at the origin",
    "no_store": "Marked no-store",
    "private": "Marked private",
    "set_cookie": "Sets a cookie",
    "credentials": "Sent with credentials",
    "request_cookie": "Sent with a cookie",
    "reload": "Client reload",
    "method": "Method not cacheable",
    "status": "Status not cacheable",
    "no_lifetime": "No lifetime given",
    "vary": "Split by Vary",
    "query_variant": "Query-string variant",
    "unstable_validator": "Validator keeps changing",
    "refetched": "Fetched while still fresh",
    "concurrent": "Already being fetched",
    "partial": "No whole copy to serve",
    "unknown": "Not known",
}

# What the requests did, and what to change
_MENDS: dict[Reason, tuple[str, str]] = {
    "expired": (
        "went to the origin for an expired copy that had not changed",
        "Raise max-age or s-maxage, or add stale-while-revalidate so that users do not wait for the check.",
    ),
    "no_store": (
        "fetched again what seems the same answer, marked no-store",
        "If the answer is the same for everyone, replace no-store with a max-age.",
    ),
    "private": (
        "fetched again what seems the same answer, marked private",
        "If the answer holds nothing personal, replace private with public.",
    ),
    "set_cookie": (
        "fetched again what seems the same answer, which sets a cookie",
        "Set cookies only on answers that need them, such as that to a login.",
    ),
    "credentials": (
        "with credentials fetched again what seems the same answer",
        "If anyone may see the answer, mark it public and let the cache serve requests with credentials.",
    ),
    "request_cookie": (
        "with a cookie fetched again an answer that was still fresh",
        "If the answer does not depend on cookies, have the cache drop them from these requests.",
    ),
    "reload": (
        "made the cache go to the origin though its copy was fresh and unchanged",
        "Find the clients that send no-cache or max-age=0, or mark versioned files immutable.",
    ),
    "no_lifetime": (
        "fetched again what seems the same answer, which states no lifetime",
        "Send Cache-Control with a max-age, or give the cache a default lifetime.",
    ),
    "vary": (
        "fetched what seems the same answer again, because Vary tells them apart",
        "Drop from Vary the fields that do not change the answer, or normalise them in the cache.",
    ),
    "query_variant": (
        "fetched what seems the same object under another query string",
        "Leave the parameters that do not change the answer out of the cache key.",
    ),
    "unstable_validator": (
        "fetched an object whose validator changes every time, while its length and type do not",
        "Derive ETag and Last-Modified from the content, alike on every origin server.",
    ),
    "refetched": (
        "fetched an answer again while it was still fresh",
        "Enlarge the store, or look for a size limit or rule that keeps these out or cuts their lifetime.",
    ),
    "partial": (
        "fetched again a range that had been fetched and was still fresh",
        "Have the cache fetch whole objects or store slices (nginx: slice; Squid: range_offset_limit).",
    ),
}
ADVICE = {reason: advice for reason, (_, advice) in _MENDS.items()}


def _judge(what: str, advice: str, clue: Clue, total: Tally) -> Wording | None:
    matters = clue.microseconds > MIN_SHARE * total.rtt or clue.bytes > MIN_SHARE * total.origin_bytes
    if clue.requests < MIN_REQUESTS or not matters:
        return None
    seconds = clue.microseconds / MICROSECONDS or None
    cost = f"{duration(seconds)} and {size(clue.bytes)}" if seconds else size(clue.bytes)
    text = f"{counted(clue.requests, 'request')} {what}, at a cost of {cost}."
    return Wording(text, advice, seconds, clue.bytes)


KINDS: dict[str, Kind] = {
    reason: Kind(TITLES[reason], "saving", partial(_judge, *words)) for reason, words in _MENDS.items()
}


def reasons_of(evidence_store: EvidenceStore) -> list[dict[str, Any]]:
    """The costliest first."""
    clues = {clue.subject: clue for clue in evidence_store.of_kind(EVERY_FETCH)}
    listed: list[dict[str, Any]] = [
        {
            "reason": reason,
            "title": title,
            "requests": clue.requests,
            "seconds": clue.microseconds / MICROSECONDS or None,
            "bytes": clue.bytes,
        }
        for reason, title in TITLES.items()
        if (clue := clues.get(reason))
    ]
    return sorted(listed, key=lambda each: (-(each["seconds"] or 0), -each["bytes"]))
