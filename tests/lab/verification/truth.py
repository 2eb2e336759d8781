"""What really happened to each request, worked out with no look at the packets.

Outcomes come from the caches' logs, staleness from the origin's schedule of changes, and the time saved
from a control run.
"""

import time
from collections import Counter, defaultdict
from urllib.parse import urlsplit

from ..errors import LabError
from ..servers.base import request_key
from ..traffic import catalog

HITS = ("hit", "peer_hit")


class NotLoggedError(LabError):
    pass


def judge(lab, answers):
    """Add `cache`, `outcome`, `stale` and `cache_log` to the answers that `lab.drive` returned."""
    # A cache logs a request a moment after the user has the answer.
    for _ in range(20):
        try:
            return _judge(lab, answers)
        except NotLoggedError:
            time.sleep(0.1)
    return _judge(lab, answers)


def _judge(lab, answers):
    unclaimed = defaultdict(list)
    for entry in lab.log_entries():
        unclaimed[request_key(entry.client, entry.client_port, entry.method, entry.url)].append(entry)
    epoch = lab.origin.epoch()

    requests = []
    for answer in answers:
        caches = [entry for entry in _claim_chain(answer, unclaimed) if entry.outcome]
        outcome = _outcome_of([entry.outcome for entry in caches])
        verdict = {
            "cache": caches[0].server,
            "outcome": outcome,
            "stale": _is_stale(answer, epoch) if outcome in HITS else False,
            "cache_log": " > ".join(entry.verdict for entry in caches),
        }
        requests.append(answer | verdict)
    return requests


def _claim_chain(answer, unclaimed):
    """Take this request's entry from the log of each server that it passed."""

    def candidates(client, port):
        if entries := unclaimed[request_key(client, port, answer["method"], answer["url"])]:
            return entries
        raise NotLoggedError(f"no log has {answer['method']} {answer['url']} from {client} port {port}")

    chain = [candidates(answer["client"], answer["client_port"]).pop(0)]
    while chain[-1].forwarded_from:
        # Order is not enough between servers: a peer also logs the attempts that it turned down.
        entries = candidates(*chain[-1].forwarded_from)
        nearest = min(entries, key=lambda entry: abs(entry.ended - chain[-1].ended))
        entries.remove(nearest)
        chain.append(nearest)
    return chain


def _outcome_of(outcomes):
    """The outcome of a chain, from that of each cache along it."""
    first, last = outcomes[0], outcomes[-1]
    if last == "hit":
        return "hit" if len(outcomes) == 1 else "peer_hit"
    if last == "miss" and first == "revalidated":
        return "revalidated"
    return last


def document_key(url):
    parts = urlsplit(url)
    return parts.hostname, f"{parts.path}?{parts.query}" if parts.query else parts.path


def _is_stale(answer, epoch):
    """None if the document changed while the request was under way, or the answer names no version."""
    document = catalog.DOCUMENTS[document_key(answer["url"])]
    if document.changes_after_s is None:
        return False
    served = answer["last_modified"]
    if served is None:
        return None
    if served < document.last_modified(answer["ts"], epoch):
        return True
    return None if served < document.last_modified(answer["ts"] + answer["rtt"], epoch) else False


def summarise(requests, control, fetches):
    """`control` has the answers to the same plan with no cache. `fetches` is the origin's log."""
    outcomes = Counter(request["outcome"] for request in requests)
    rated = [request for request in requests if request["outcome"] not in ("tunnel", "error")]
    rtt_without_cache = {answer["step"]: answer["rtt"] for answer in control}
    rtt = sum(request["rtt"] for request in rated)
    control_rtt = sum(rtt_without_cache[request["step"]] for request in rated)

    newest_fetched = defaultdict(int)
    for fetch in fetches:
        key = fetch["site"], fetch["path"]
        newest_fetched[key] = max(newest_fetched[key], fetch["last_modified"])
    stale = [request for request in requests if request["stale"]]

    return {
        "requests": len(requests),
        "outcomes": dict(outcomes.most_common()),
        "hit_ratio": round(sum(outcomes[name] for name in HITS) / len(rated), 4),
        "stale_hits": len(stale),
        "stale_hits_provable": sum(
            newest_fetched[document_key(request["url"])] > request["last_modified"] for request in stale
        ),
        "stale_undecided": sum(request["stale"] is None for request in requests),
        "origin_requests": len(fetches),
        "rtt_total": round(rtt, 4),
        "control_rtt_total": round(control_rtt, 4),
        "rtt_saved": round(1 - rtt / control_rtt, 4),
    }
