"""One transaction in a chain that is being built."""

from operator import attrgetter

from msgspec.structs import replace

from ...events import Hop, Transaction
from ...events.chains import OTHER_OBJECT_PURPOSES, Purpose
from ...events.protocols import ConnectFailure
from ..http.headers import asks_only_if_cached

start_of = attrgetter("ts")


class ChainNode:
    """A hop, with the fetches that its receiver made for it. Hot fields are copied from the hop."""

    def __init__(self, hop: Hop) -> None:
        self.hop = hop
        transaction = self.hop.transaction
        response_start = transaction.response_start
        self.tx = transaction
        self.ts = transaction.ts
        self.end = transaction.end
        connect_time = transaction.connect_time
        self.began = self.ts if connect_time is None else self.ts - connect_time  # with the handshake
        self.path = transaction.path
        self.receiver = self.hop.receiver
        self.is_client = self.hop.role == "client"
        self.is_server = not self.is_client and self.hop.role == "server"
        self.has_response = response_start is not None
        # The first response byte or, with no response, the end of the wait for one.
        self.responded_at = self.end if response_start is None else response_start
        self.source: ChainNode | None = None  # the fetch that supplied the response, or the last one tried
        self.extra: tuple[ChainNode, ...] = ()  # its other fetches, each with a purpose
        self.last_slice: Transaction | None = None
        self.requested_path = self.path  # before any rewriting by the cache
        self.waited_on: ChainNode | None = None  # another request's fetch, if this one was collapsed onto it
        self.is_during_fetch = False  # another request's fetch of its path was under way, waited on or not
        self.connect_failure: ConnectFailure | None = None  # why it has no fetch
        self.sender_names: frozenset[str] | None = None  # set if there are many
        self.is_assigned = False  # as a fetch, it belongs to a request
        self.is_final = self.is_server  # as a request, it can get no further fetch

    def set_source(self, fetch: "ChainNode") -> None:
        """Makes the fetch the one that supplied the response. An earlier one was then a failed attempt."""
        if self.source is not None:
            self.add_extra(self.source, "retry")
        fetch.is_assigned, fetch.requested_path = True, self.path
        self.source = fetch

    def add_slice(self, fetch: "ChainNode") -> None:
        self.last_slice = fetch.tx
        if self.source is None:
            self.set_source(fetch)
        else:
            self.add_extra(fetch, "slice")

    def add_extra(self, fetch: "ChainNode", purpose: Purpose) -> None:
        # No other request can be collapsed onto a fetch for another object.
        fetch.requested_path = None if purpose in OTHER_OBJECT_PURPOSES else self.path
        fetch.is_assigned = True
        fetch.set_purpose(purpose)
        self.extra += (fetch,)

    def set_purpose(self, purpose: Purpose) -> None:
        self.hop = replace(self.hop, purpose=purpose)

    def label_fetches(self) -> None:
        """Gives a purpose to each fetch below that supplied nothing, and to those that a peer made for it."""
        source = self.source
        if source is not None and self.hop.purpose is not None:
            source.set_purpose(self.hop.purpose)
        elif source is not None and has_failed(source.tx, self.tx):
            source.set_purpose("retry")
        for each in self.fetches():
            if each.has_fetches():
                each.label_fetches()

    def has_usable_fetch(self) -> bool:
        return self.source is not None and not has_failed(self.source.tx, self.tx)

    def has_fetches(self) -> bool:
        return self.source is not None or len(self.extra) > 0

    def fetches(self) -> tuple["ChainNode", ...]:
        return self.extra if self.source is None else (self.source, *self.extra)

    def descendants(self) -> list["ChainNode"]:
        """Its fetches, their fetches and so on, breadth first."""
        found = list(self.fetches())
        for each in found:
            if each.has_fetches():
                found += each.fetches()
        return found

    def could_wait_on(self, fetch: "ChainNode") -> bool:
        """Whether this request may have been collapsed onto another request's fetch."""
        in_time = self.ts < fetch.responded_at <= self.responded_at
        return in_time and fetch.requested_path == self.path and fetch.is_sent_by(self)

    def last_event_before(self, time: float) -> float:
        """When the cache last got something that could make it start a fetch for this request."""
        latest = self.ts
        for fetch in self.fetches():
            if fetch.responded_at <= time:
                latest = max(latest, fetch.end if fetch.end <= time else fetch.responded_at)
        return latest

    def is_sent_by(self, request: "ChainNode") -> bool:
        """Whether this fetch came from the cache that received the request."""
        receiver = request.receiver
        if receiver is not None:
            if self.sender_names is not None:
                return receiver.name in self.sender_names
            for sender in self.hop.senders:
                if sender is receiver or sender.name == receiver.name:
                    return True
        return False


def has_failed(fetch: Transaction, request: Transaction) -> bool:
    """Whether the fetch gave the cache nothing to use, so that its response came from elsewhere."""
    status = fetch.status
    if status is None:
        return fetch.response_bytes == 0
    if status < 400:
        return False
    return (status == 504 and asks_only_if_cached(fetch)) or (
        request.status is not None and request.status < 400
    )


def sort_by_start(nodes: list[ChainNode]) -> None:
    """Sorts in place. The nodes are usually in order already, and checking is cheaper."""
    latest = float("-inf")
    for node in nodes:
        if node.ts < latest:
            nodes.sort(key=start_of)
            return
        latest = node.ts
