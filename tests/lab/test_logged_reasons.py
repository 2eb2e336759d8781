"""A cache's log gives the reasons that a capture of the same traffic gives."""

import json
from collections import defaultdict

import pytest

from tests.cli.running import output_of, records_of

from .verification import comparison

pytestmark = pytest.mark.lab

MIN_AGREEMENT = 0.9
SCENARIOS = [
    *("nginx", "nginx-deploy", "nginx-tls"),
    *("varnish", "varnish-deploy", "varnish-loopback"),
    *("squid", "squid-deploy"),
]
_NOT_STORED = {"no_store", "private", "set_cookie", "credentials", "no_lifetime", "status"}
_GONE = {"expired", "changed", "unstable_validator", "refetched", "purged"}
# What a reason from a log without headers may stand for, besides itself
COVERS = {
    "expired": {"changed", "unstable_validator"},
    "bypass": {"credentials", "request_cookie"},
    "not_stored": _NOT_STORED,
    "evicted": {"refetched", "purged", "vary"},
    "expired_or_evicted": _GONE | {"vary"},
    "not_kept": _NOT_STORED | _GONE,
}


def _by_request(records):
    """A log may name neither the site nor the client's port, so requests that look alike pair in order."""
    alike = defaultdict(list)
    for record in sorted(records, key=lambda each: each["end"]):
        if record["outcome"] != "tunnel":
            alike[record["client"], record["method"], record["path"]].append(record["reason"])
    return {(*key, number): each for key, reasons in alike.items() for number, each in enumerate(reasons)}


def paired_reasons(recording, suffix):
    """For each request that either takes for a fetch: the capture's reason and the log's."""
    [log] = recording.folder.glob(f"{recording.name}.*.{suffix}")
    captured, logged = _by_request(comparison.trace(recording)), _by_request(records_of("trace", log))
    pairs = [(captured.get(key), logged.get(key)) for key in captured | logged]
    return [pair for pair in pairs if any(pair)]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_log_with_headers_gives_the_same_reasons(recording):
    pairs = paired_reasons(recording, "headers.jsonl")
    different = [pair for pair in pairs if pair[0] != pair[1]]
    print(f"{recording.name}: {len(pairs) - len(different)} of {len(pairs)} agree")
    assert len(pairs) > 50
    assert len(different) <= (1 - MIN_AGREEMENT) * len(pairs), different


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_plain_log_gives_every_miss_a_reason(recording):
    pairs = paired_reasons(recording, "log")
    same = sum(captured == logged for captured, logged in pairs)
    covered = sum(captured in COVERS.get(logged, ()) for captured, logged in pairs)
    print(f"{recording.name}: of {len(pairs)}, {same} agree and {covered} more are less specific")
    assert "unknown" not in [logged for _, logged in pairs]
    assert same + covered > len(pairs) / 2


@pytest.mark.parametrize("scenario", ["nginx", "varnish", "squid"])
def test_a_log_with_headers_shows_stale_hits_and_invents_none(recording):
    [log] = recording.folder.glob(f"{recording.name}.*.headers.jsonl")
    summary = recording.truth()["summary"]
    found = json.loads(output_of("report", "--json", log))["stale_hits"]
    assert (
        int(comparison.MIN_STALE_FOUND * summary["stale_hits_provable"])
        <= found
        <= summary["stale_hits"] + summary["stale_undecided"]
    )
