"""Finds, for a request, the earlier one that it seems to pass on. This is how a cache gives itself away.

    client → X     ├─────────────────────┤     the outer request
    Y → origin        ├───────────────┤        the inner one: for the same file, and answered first

One such pair may be chance. `topology` weighs many.
"""

from ...events import Transaction
from ..http.headers import forwarded_for

MAX_RELAY_SECONDS = 5.0  # a cache may wait for DNS or its peers before it passes a request on
BACKGROUND_SECONDS = 0.01  # a refresh starts this close to the stale answer that set it off
COPY_SECONDS = 0.005  # address translation shows a request twice, far closer together than this
UNDERWAY_SECONDS = 30.0
MAX_COMPARED = 16


def file_name(path: str) -> str:
    """The part of a path that is likeliest to survive a cache's rewriting."""
    end = path.find("?")
    if end < 0:
        end = len(path)
    return path[path.rfind("/", 0, end) + 1 : end]


class OpenRequests:
    def __init__(self) -> None:
        self.by_name: dict[str, list[Transaction]] = {}

    def add(self, transaction: Transaction, path: str) -> list[Transaction]:
        """Returns the requests for the same file, this one last."""
        name = file_name(path)
        same = self.by_name.get(name)
        if same is None:
            same = self.by_name[name] = [transaction]
        else:
            same.append(transaction)
        return same

    def expire(self, now: float) -> None:
        ended, begun = now - BACKGROUND_SECONDS, now - UNDERWAY_SECONDS
        kept: dict[str, list[Transaction]] = {}
        for name, same in self.by_name.items():
            for index in range(max(0, len(same) - 4 * MAX_COMPARED), len(same)):
                transaction = same[index]
                end = transaction.end
                if end >= ended and begun < transaction.ts <= now:
                    kept.setdefault(name, []).append(transaction)
        self.by_name = kept


def cause_of(inner: Transaction, same_file: list[Transaction]) -> Transaction | None:
    """The latest request that `inner` could be passing on. One to another server is preferred."""
    best = intercepted = None
    start = inner.ts
    for index in range(max(0, len(same_file) - MAX_COMPARED - 1), len(same_file) - 1):
        outer = same_file[index]
        outer_start, outer_end = outer.ts, outer.end
        if not 0 <= start - outer_start <= MAX_RELAY_SECONDS or start > outer_end + BACKGROUND_SECONDS:
            continue
        if is_translated_copy(inner, outer):
            return outer
        if not _could_relay(inner, outer):
            continue
        if outer.server_port != inner.server_port or outer.server != inner.server:
            if best is None or outer.ts >= best.ts:
                best = outer
        elif outer.client != inner.client and (intercepted is None or names_client(inner, outer)):
            intercepted = outer
    return best or intercepted


def is_translated_copy(inner: Transaction, outer: Transaction) -> bool:
    """Whether these are one request, seen before and after its source or destination was rewritten."""
    return (
        inner.client_port == outer.client_port
        and inner.request_bytes == outer.request_bytes
        and inner.ts - outer.ts < COPY_SECONDS
        and (inner.client == outer.client) != (inner.server == outer.server)
    )


def names_client(inner: Transaction, outer: Transaction) -> bool:
    """Whether the inner request says that it was made for the outer one's client."""
    named = forwarded_for(inner)
    if named is None or named not in (outer.client, outer.proxied_client):
        return False
    inner_list = inner.request.forwarded_for if inner.request else None
    return inner_list is None or outer.request is None or inner_list != outer.request.forwarded_for


def gave_same_answer(inner: Transaction, outer: Transaction) -> bool:
    if inner.response is None or outer.response is None or inner.path != outer.path:
        return False
    return (
        inner.status == outer.status
        and inner.content_length == outer.content_length
        and inner.response.last_modified == outer.response.last_modified
        and outer.end - inner.end < BACKGROUND_SECONDS
    )


def _could_relay(inner: Transaction, outer: Transaction) -> bool:
    if inner.client == outer.client and inner.client != outer.server and not _is_loopback(inner.client):
        return False  # one user, asking two servers
    if outer.response_start is None or inner.response_start is None:
        return True
    if inner.response_start <= outer.response_start:
        return True
    in_background = outer.response_start < inner.ts + BACKGROUND_SECONDS
    return in_background and inner.ts - outer.ts < BACKGROUND_SECONDS


def _is_loopback(address: str) -> bool:
    return address.startswith(("127.", "::1%")) or address == "::1"
