"""One URL's requests in words."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from textwrap import wrap

from ...analysis.common.formatting import counted, duration, size
from ...analysis.http.headers import wire_bytes
from ...analysis.miss_reasons.rules import ADVICE, TITLES
from ...components.support.output import printable
from ...events import Chain, Transaction
from ...events.urls import endpoint

_LABEL = 14  # columns, as wide as a time of day and a gap
_ASKED = ("cache_control", "pragma", "range", "if_none_match", "if_modified_since", "cookie", "authorization")
_ANSWERED = ("cache_control", "expires", "age", "etag", "last_modified", "vary", "set_cookie")

Row = tuple[str, str]


def story(chains: list[Chain], width: int, encoding: str) -> str:
    lines = []
    for label, text in _rows(chains):
        first, rest = (label.ljust(_LABEL), " " * _LABEL) if label else ("", "")
        shown = printable(text, encoding)
        lines += wrap(shown, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False) or [
            ""
        ]
    return "\n".join(lines) + "\n"


def _rows(chains: list[Chain]) -> Iterator[Row]:
    urls = Counter(chain.client.url or "" for chain in chains)
    outcomes = Counter(chain.outcome.replace("_", " ") for chain in chains)
    reasons = Counter(TITLES[chain.reason].lower() for chain in chains if chain.reason)
    yield "", next(iter(urls)) if len(urls) == 1 else f"{len(urls):,} URLs"
    yield "Requests", f"{len(chains):,}: {_listed(outcomes)}"
    if reasons:
        yield "Reasons", _listed(reasons)
    for reason, count in Counter(chain.reason for chain in chains if chain.avoidable).most_common():
        if reason in ADVICE:
            yield "Advice", f"{ADVICE[reason]} That could save {counted(count, 'fetch', 'fetches')}."
    day = None
    for chain in chains:
        date, time = _moment(chain.client.ts)
        yield "", ""
        if date != day:
            day = date
            yield "", f"{date}, UTC"
        yield time, _headline(chain)
        if len(urls) > 1:
            yield "  url", chain.client.url or ""
        yield from _steps(chain)


def _headline(chain: Chain) -> str:
    why = TITLES[chain.reason].lower() if chain.reason else chain.doubt
    why = "it waited for another request's fetch" if chain.collapsed else why
    text = chain.outcome.replace("_", " ") + (f" ({why})" if why else "")
    if chain.rtt is not None:
        text += f" in {duration(chain.rtt)}"
        if chain.baseline and chain.baseline.rtt is not None:
            text += f"; {duration(chain.baseline.rtt)} with no cache"
    return text


def _steps(chain: Chain) -> Iterator[Row]:
    client = chain.client
    yield "  client", f"{client.client} > {chain.cache.name}  {_result(client, None)}"
    if asked := _fields(client.request, _ASKED):
        yield "  asked", asked
    waits = {
        "peers' replies": chain.query_wait,
        "DNS": chain.dns_time,
        "connecting": chain.server and chain.server.connect_time,
    }
    if waited := [f"{duration(wait)} for {name}" for name, wait in waits.items() if wait]:
        yield "  waited", ", ".join(waited)
    hops = [("peer", peer) for peer in chain.peers] + ([("origin", chain.server)] if chain.server else [])
    hops += [("also origin" if hop.role == "server" else "also peer", hop.transaction) for hop in chain.extra]
    for role, hop in hops:
        name = endpoint(hop.server, hop.server_port) if hop.server_port else hop.server
        yield f"  {role}", f"{name}  {_result(hop, hop.rtt)}"
    if chain.server and (answered := _fields(chain.server.response, _ANSWERED)):
        yield "  answered", answered


def _result(transaction: Transaction, rtt: float | None) -> str:
    parts = [f"{transaction.method or '?'} {transaction.status or 'unanswered'}"]
    parts += [size(wire_bytes(transaction))] if wire_bytes(transaction) else []
    if rtt is not None:
        parts.append(f"{duration(rtt)} (first byte {duration(transaction.latency)})")
    return ", ".join(parts)


def _fields(headers: object, names: tuple[str, ...]) -> str:
    values = {
        name.replace("_", "-").title().replace("Etag", "ETag"): getattr(headers, name, None) for name in names
    }
    return "; ".join(name if value is True else f"{name}: {value}" for name, value in values.items() if value)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _moment(time: float) -> tuple[str, str]:
    try:
        moment = datetime.fromtimestamp(time, UTC)
    except (ValueError, OverflowError, OSError):
        return "An unknown day", "?"
    return f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S.%f}"[:-3]
