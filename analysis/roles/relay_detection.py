"""Finds the earlier request that a request seems to relay. Relaying is the main evidence of a cache.

    client → X     ├─────────────────────┤     the inbound request
    Y → origin        ├───────────────┤        the outbound one: same file, and its response comes first

One such pair may be chance. `topology` weighs many.
"""

from ...events import Transaction
from ..http.headers import forwarded_for

MAX_RELAY_SECONDS = 5.0  # a cache may wait for DNS or its peers before it relays a request
BACKGROUND_SECONDS = 0.01  # a refresh starts this close to the stale response that triggered it
NAT_SECONDS = 0.005  # address translation shows a request twice, far closer together than this
MAX_OPEN_SECONDS = 30.0  # after this, even a request that is in flight is forgotten
MAX_COMPARED = 16  # of the latest requests for one file


def file_name(path: str) -> str:
    """The last segment of a path, without the query: the part likeliest to survive rewriting."""
    end = path.find("?")
    if end < 0:
        end = len(path)
    return path[path.rfind("/", 0, end) + 1 : end]


class OpenRequests:
    """The recent requests that a later one could be relaying, by file name."""

    def __init__(self) -> None:
        self.by_name: dict[str, list[Transaction]] = {}

    def add(self, transaction: Transaction, path: str) -> list[Transaction]:
        """Adds a request, and returns those for the same file, this one last."""
        name = file_name(path)
        same = self.by_name.get(name)
        if same is None:
            same = self.by_name[name] = [transaction]
        else:
            same.append(transaction)
        return same

    def expire(self, now: float) -> None:
        ended, begun = now - BACKGROUND_SECONDS, now - MAX_OPEN_SECONDS
        kept: dict[str, list[Transaction]] = {}
        for name, same in self.by_name.items():
            for index in range(max(0, len(same) - 4 * MAX_COMPARED), len(same)):
                transaction = same[index]
                end = transaction.end
                if end >= ended and begun < transaction.ts <= now:
                    kept.setdefault(name, []).append(transaction)
        self.by_name = kept


def find_relayed_request(outbound: Transaction, same_file: list[Transaction]) -> Transaction | None:
    """The latest request that `outbound` could be relaying. One to another server is preferred."""
    best = intercepted = None
    start = outbound.ts
    for index in range(max(0, len(same_file) - MAX_COMPARED - 1), len(same_file) - 1):
        inbound = same_file[index]
        inbound_start, inbound_end = inbound.ts, inbound.end
        if not 0 <= start - inbound_start <= MAX_RELAY_SECONDS or start > inbound_end + BACKGROUND_SECONDS:
            continue
        if is_nat_duplicate(outbound, inbound):
            return inbound
        if not _could_relay(outbound, inbound):
            continue
        if inbound.server_port != outbound.server_port or inbound.server != outbound.server:
            if best is None or inbound.ts >= best.ts:
                best = inbound
        elif inbound.client != outbound.client and (intercepted is None or names_client(outbound, inbound)):
            intercepted = inbound
    return best or intercepted


def is_nat_duplicate(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether these are one request, seen before and after its source or destination was rewritten."""
    return (
        outbound.client_port == inbound.client_port
        and outbound.request_bytes == inbound.request_bytes
        and outbound.ts - inbound.ts < NAT_SECONDS
        and (outbound.client == inbound.client) != (outbound.server == inbound.server)
    )


def names_client(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether the outbound request says that it was made for the inbound one's client."""
    names_the_client = forwarded_for(outbound)
    if names_the_client is None or names_the_client not in (inbound.client, inbound.proxied_client):
        return False
    forwarded_chain = outbound.request.forwarded_for if outbound.request else None
    return (
        forwarded_chain is None or inbound.request is None or forwarded_chain != inbound.request.forwarded_for
    )


def has_same_response(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether the inbound response looks like the outbound one, forwarded at once."""
    if outbound.response is None or inbound.response is None or outbound.path != inbound.path:
        return False
    return (
        outbound.status == inbound.status
        and outbound.content_length == inbound.content_length
        and outbound.response.last_modified == inbound.response.last_modified
        and inbound.end - outbound.end < BACKGROUND_SECONDS
    )


def _could_relay(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether the addresses and response times allow a relay, or a background refresh."""
    if (
        outbound.client == inbound.client
        and outbound.client != inbound.server
        and not _is_loopback(outbound.client)
    ):
        return False  # one client, with requests to two servers
    if inbound.response_start is None or outbound.response_start is None:
        return True
    if outbound.response_start <= inbound.response_start:
        return True
    in_background = inbound.response_start < outbound.ts + BACKGROUND_SECONDS
    return in_background and outbound.ts - inbound.ts < BACKGROUND_SECONDS


def _is_loopback(address: str) -> bool:
    return address.startswith(("127.", "::1%")) or address == "::1"
