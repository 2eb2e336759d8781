"""Events as the flat records that `extract` and `trace` print."""

from typing import Any

from msgspec.structs import asdict, replace

from ...events import Baseline, Chain, Event, Hop, Sample, Transaction
from ...events.protocols import DIGEST_FIELDS

FORMAT_VERSION = 1

Fields = dict[str, Any]
SAMPLE_FIELDS = ("ts", "seconds", "metric", "by", "group", "value", "weight", "count")

# A transaction has zeros for what its source did not hold. In a record, those are null.
_NOT_RECORDED = ("client_port", "request_bytes", "response_head_bytes", "lost_bytes", "first_for_site")
_NOT_IN_LOGS = dict.fromkeys((*_NOT_RECORDED, "server_port"))
_NOT_IN_CSV = dict.fromkeys((*_NOT_RECORDED, "client", "response_bytes", "complete"))


def record_of(event: Event) -> Fields:
    if isinstance(event, Transaction):
        fields = _transaction(event)
    elif isinstance(event, Chain):
        fields = _chain(event)
    elif isinstance(event, Sample):
        fields = {name: getattr(event, name) for name in SAMPLE_FIELDS}
    else:
        fields = {"event": type(event).__name__}
        fields |= {name: _without_secrets(each) for name, each in asdict(event).items()}
    fields["format"] = FORMAT_VERSION
    return fields


def _without_secrets(value: object) -> object:
    """Raw packets hold bodies and credentials, so only their length is printed. Digests are left out."""
    if isinstance(value, Transaction):
        return replace(value, **dict.fromkeys(DIGEST_FIELDS))
    return len(value) if isinstance(value, bytes) else value


def _transaction(transaction: Transaction) -> Fields:
    fields = asdict(transaction)
    for name in DIGEST_FIELDS:
        del fields[name]
    fields["rtt"] = _rounded(transaction.rtt)
    fields["latency"] = _rounded(transaction.latency)
    fields["connect_time"] = _rounded(transaction.connect_time)
    return fields


def _chain(chain: Chain) -> Fields:
    client, stated = _transaction(chain.client), chain.stated
    log = stated.log if stated else None
    if stated is not None or chain.client.delivery is not None:
        client |= {"rtt": _rounded(chain.rtt), "latency": _rounded(chain.latency)}
    if log:
        client |= _NOT_IN_LOGS | ({"response_start": None} if chain.latency is None else {})
    is_counted = chain.outcome not in ("tunnel", "error", "unknown")
    upstream = [_hop(Hop(peer, "peer"), False, log) for peer in chain.peers]
    upstream += [_hop(Hop(chain.server, "server"), False, log)] if chain.server else []
    upstream += [_hop(hop, True, log) for hop in chain.extra]
    return {
        **{name: client[name] for name in ("ts", "client", "client_port")},
        "cache": chain.cache.address,
        "cache_port": None if log else chain.cache.port,
        **{name: client[name] for name in ("method", "url", "status")},
        "outcome": chain.outcome,
        "estimated": chain.estimated,
        "reason": chain.reason,
        "avoidable": chain.avoidable if chain.reason else None,
        "doubt": chain.doubt,
        "claimed": chain.claimed,
        "collapsed": chain.collapsed,
        "baseline": None if chain.baseline is None else _baseline(chain.baseline),
        "origin_bytes": chain.origin_bytes if is_counted else None,
        "peer_bytes": chain.peer_bytes if is_counted else None,
        "log": log,
        "log_result": stated and stated.result,
        "log_origin": stated and stated.origin,
        "log_origin_status": stated and stated.origin_status,
        "connect_failure": chain.connect_failure,
        "dns_time": _rounded(chain.dns_time),
        "query_wait": _rounded(chain.query_wait),
        **client,
        "chain": upstream,
    }


def _hop(hop: Hop, is_extra: bool, log: str | None) -> Fields:
    fields = {"role": hop.role, "extra": is_extra, "purpose": hop.purpose, **_transaction(hop.transaction)}
    return fields | _NOT_IN_LOGS if log else fields if hop.transaction.client else fields | _NOT_IN_CSV


def _baseline(baseline: Baseline) -> Fields:
    rtt, latency, link = _rounded(baseline.rtt), _rounded(baseline.latency), _rounded(baseline.link)
    return {**asdict(baseline), "rtt": rtt, "latency": latency, "link": link}


def _rounded(seconds: float | None) -> float | None:
    """Differences of times since the epoch are good to a microsecond; further digits are noise."""
    return None if seconds is None else round(seconds, 6)
