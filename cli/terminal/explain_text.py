"""Renders one URL's requests as text, or a summary of many URLs' requests."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from textwrap import wrap

from ...analysis.common.formatting import counted, duration, percent, size
from ...analysis.http.headers import has_cache_headers, is_logged, wire_bytes
from ...analysis.miss_reasons.titles import TITLES
from ...components.support.output import printable
from ...events import Chain, Transaction
from ...events.urls import endpoint
from .explain_totals import MAX_URLS, Cost, Totals

_LABEL_WIDTH = 14  # columns, as wide as a time of day and a gap
_MAX_FETCHES = 12  # shown for one request; a large download has thousands of slices
_SHOWN_URLS = 10
_SAMPLE_REQUESTS = 6
_REQUEST_HEADERS = (
    "cache_control",
    "pragma",
    "range",
    "if_none_match",
    "if_modified_since",
    "cookie",
    "authorization",
)
_RESPONSE_HEADERS = ("cache_control", "expires", "age", "etag", "last_modified", "vary", "set_cookie")

Row = tuple[str, str]


def render_requests(chains: list[Chain], width: int, encoding: str) -> str:
    return _render(_rows(chains), width, encoding)


def render_summary(pattern: str, totals: Totals, width: int, encoding: str) -> str:
    # Not wrapped, so that it can be copied.
    command = f"cachetap explain {shlex.quote(totals.costliest(1)[0][0])} FILE..."
    hint = f"\nTo see each request for one URL:\n  {printable(command, encoding)}\n"
    return _render(_summary_rows(pattern, totals), width, encoding) + hint


def _render(rows: Iterable[Row], width: int, encoding: str) -> str:
    lines = []
    for label, text in rows:
        first, rest = (label.ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH) if label else ("", "")
        shown = printable(text, encoding)
        wrapped = wrap(shown, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)
        lines += wrapped or [""]
    return "\n".join(lines) + "\n"


def _rows(chains: list[Chain]) -> Iterator[Row]:
    urls = Counter(chain.client.url or "" for chain in chains)
    outcomes = Counter(map(outcome_name, chains))
    reasons = Counter(TITLES[chain.reason].lower() for chain in chains if chain.reason)
    yield "", next(iter(urls)) if len(urls) == 1 else f"{len(urls):,} URLs"
    yield "Requests", f"{len(chains):,}: {_count_list(outcomes)}"
    if reasons:
        yield "Reasons", _count_list(reasons)
    yield from _advice_rows(sum(chain.avoidable for chain in chains), chains)
    yield from _request_rows(chains, with_urls=len(urls) > 1)


def _summary_rows(pattern: str, totals: Totals) -> Iterator[Row]:
    total, failed, sample = totals.total, totals.failures.total(), totals.sample(_SAMPLE_REQUESTS)
    urls = counted(len(totals.urls), "URL") if totals.has_all_urls else f"over {MAX_URLS:,} URLs"
    yield "", f"{pattern} matches {urls}"
    yield "Requests", f"{total.requests:,}: {_count_list(totals.outcomes)}"
    share = percent(failed / total.requests)
    yield "Failures", f"{failed:,} ({share}): {_count_list(totals.failures)}" if failed else "none"
    if reasons := Counter({TITLES[reason].lower(): count for reason, count in totals.reasons.items()}):
        yield "Reasons", _count_list(reasons)
    wait = f"{duration(total.wait)} of total wait" if total.wait else "wait not known"
    yield "Cost", f"{_origin_bytes(total)} with origins, {wait}" if total.classified else wait
    yield from _advice_rows(totals.avoidable, list(totals.slowest.values()))
    yield "", ""
    yield "Origin bytes", "Total wait  Requests   Hits  URL, the costliest first"
    for url, cost in totals.costliest(_SHOWN_URLS):
        wait, hits = (
            duration(cost.wait or None),
            percent(cost.hits / cost.classified if cost.classified else None),
        )
        yield f"{_origin_bytes(cost):>12}", f"{wait:>10} {cost.requests:>9,} {hits:>6}  {url}"
    if not totals.has_all_urls:
        yield "", "Cheap URLs were dropped to save memory, so a URL's figures may be too low."
    elif len(totals.urls) > _SHOWN_URLS:
        yield " ", f"and {counted(len(totals.urls) - _SHOWN_URLS, 'more URL')}"
    yield "", ""
    yield "Sample", f"{len(sample)} of {total.requests:,}: the slowest for each outcome and reason"
    yield from _request_rows(sample, with_urls=True)


def _origin_bytes(cost: Cost) -> str:
    return size(cost.origin_bytes if cost.origin_bytes or cost.classified else None)


def _advice_rows(avoidable: int, chains: list[Chain]) -> Iterator[Row]:
    if avoidable:
        fetches = counted(avoidable, "fetch", "fetches")
        yield "Advice", f"{fetches} may have been avoidable. `cachetap advise` says whether a change is safe."
    fetched = [chain for chain in chains if chain.reason]
    if fetched and not any(has_cache_headers(chain.client) for chain in fetched):
        yield "Limits", "With no headers known, the reasons are inferred from the cache's statuses."


def _request_rows(chains: list[Chain], with_urls: bool) -> Iterator[Row]:
    day = None
    for chain in chains:
        date, time = _date_and_time(chain.client.ts)
        yield "", ""
        if date != day:
            day = date
            yield "", f"{date}, UTC"
        yield time, _headline(chain)
        if with_urls:
            yield "  url", chain.client.url or ""
        yield from _detail_rows(chain)


def outcome_name(chain: Chain) -> str:
    source = "logged " if is_logged(chain) else "estimated " if chain.estimated else ""
    return source + chain.outcome.replace("_", " ")


def _headline(chain: Chain) -> str:
    why = TITLES[chain.reason].lower() if chain.reason else chain.doubt
    why = "it waited for another request's fetch" if chain.collapsed else why
    text = outcome_name(chain) + (f" ({why})" if why else "")
    if chain.rtt is not None:
        text += f" in {duration(chain.rtt)}"
        if chain.baseline and chain.baseline.rtt is not None:
            text += f"; {'~' * chain.estimated}{duration(chain.baseline.rtt)} with no cache"
    return text


def _detail_rows(chain: Chain) -> Iterator[Row]:
    client = chain.client
    yield "  client", f"{client.client} > {chain.cache.name}  {_transaction_summary(client, None)}"
    if is_logged(chain):
        status = client.response and client.response.x_cache
        yield "  logged", f"{status}, the cache's own claim" if status else "with no cache status"
    elif chain.estimated:
        yield "  estimated", "from the cache's status header and the wait, since its fetch cannot be seen"
    if request_headers := _header_list(client.request, _REQUEST_HEADERS):
        yield "  asked", request_headers
    waits = {
        "peers' replies": chain.query_wait,
        "DNS": chain.dns_time,
        "connecting": chain.server and chain.server.connect_time,
        "the user's link": client.delivery and client.delivery.transfer + client.delivery.last_byte,
    }
    if waited := [f"{duration(wait)} for {name}" for name, wait in waits.items() if wait]:
        yield "  waited", ", ".join(waited)
    yield from _fetch_rows(chain)
    fetch = chain.server or chain.nearest_to_hidden_fetch
    if fetch and (response_headers := _header_list(fetch.response, _RESPONSE_HEADERS)):
        yield "  answered", response_headers


def _fetch_rows(chain: Chain) -> Iterator[Row]:
    """Each fetch under its purpose, in the order in which they began."""
    hops = [("peer", peer) for peer in chain.peers] + ([("origin", chain.server)] if chain.server else [])
    for hop in chain.extra:
        hops.append(
            (hop.purpose or ("also origin" if hop.role == "server" else "also peer"), hop.transaction)
        )
    if chain.extra:
        hops.sort(key=lambda pair: pair[1].ts)
    for label, fetch in hops[:_MAX_FETCHES]:
        name = endpoint(fetch.server, fetch.server_port) if fetch.server_port else fetch.server
        yield f"  {label}", f"{name}  {_transaction_summary(fetch, fetch.rtt)}"
        details = [fetch.path] if fetch.path and fetch.path != chain.client.path else []
        if chain.extra:
            details += [fetch.request.range] if fetch.request and fetch.request.range else []
            if fetch.response_start is None:
                details.append(f"given up after {duration(fetch.end - fetch.ts)}")
            details.append(f"sent {duration(fetch.ts - chain.client.ts)} after the request")
        if details:
            yield " ", ", ".join(details)
    if rest := hops[_MAX_FETCHES:]:
        total = size(sum(wire_bytes(fetch) for _, fetch in rest))
        yield "  and more", f"{_count_list(Counter(label for label, _ in rest))}: {total}"


def _transaction_summary(transaction: Transaction, rtt: float | None) -> str:
    parts = [f"{transaction.method or '?'} {transaction.status or 'unanswered'}"]
    parts += [size(wire_bytes(transaction))] if wire_bytes(transaction) else []
    if rtt is not None:
        parts.append(f"{duration(rtt)} (first byte {duration(transaction.latency)})")
    return ", ".join(parts)


def _header_list(headers: object, names: tuple[str, ...]) -> str:
    values = {
        name.replace("_", "-").title().replace("Etag", "ETag"): getattr(headers, name, None) for name in names
    }
    return "; ".join(name if value is True else f"{name}: {value}" for name, value in values.items() if value)


def _count_list(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _date_and_time(time: float) -> tuple[str, str]:
    try:
        utc = datetime.fromtimestamp(time, UTC)
    except (ValueError, OverflowError, OSError):
        return "An unknown day", "?"
    return f"{utc:%Y-%m-%d}", f"{utc:%H:%M:%S.%f}"[:-3]
