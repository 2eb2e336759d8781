"""Each miss reason's title, and the report's table of reasons."""

from typing import Any

from ...events.chains import Reason
from ..findings.evidence_collector import REASON_TOTALS
from ..findings.ranking import EvidenceStore
from ..metrics.aggregator import MICROSECONDS

TITLES: dict[Reason, str] = {
    "first_request": "First request seen",
    "expired": "Expired",
    "changed": "Changed at the origin",
    "purged": "Purged",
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
    "bypass": "Cache bypassed",
    "not_stored": "Not stored",
    "evicted": "Evicted or other variant",
    "expired_or_evicted": "Expired or evicted",
    "not_kept": "Not stored or already gone",
    "unknown": "Not known",
}


def reasons_of(evidence_store: EvidenceStore) -> list[dict[str, Any]]:
    """The report's table of reasons, the costliest first."""
    totals = {evidence.subject: evidence for evidence in evidence_store.of_kind(REASON_TOTALS)}
    listed: list[dict[str, Any]] = [
        {
            "reason": name,
            "title": title,
            "requests": evidence.requests,
            "seconds": evidence.microseconds / MICROSECONDS or None,
            "bytes": evidence.bytes,
        }
        for name, title in TITLES.items()
        if (evidence := totals.get(name))
    ]
    return sorted(listed, key=lambda each: (-(each["seconds"] or 0), -each["bytes"]))
