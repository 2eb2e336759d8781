"""One transaction's place in a chain."""

from operator import attrgetter

from ...events import Hop, Transaction
from ..http.headers import asks_only_if_cached

start_of = attrgetter("ts")


class Leg:
    """A hop, with the fetches that its receiver made for it. What is read often is copied from the hop."""

    def __init__(self, hop: Hop) -> None:
        self.hop = hop
        transaction = self.hop.transaction
        response_start = transaction.response_start
        self.tx = transaction
        self.ts = transaction.ts
        self.end = transaction.end
        self.path = transaction.path
        self.receiver = self.hop.receiver
        self.is_client = self.hop.role == "client"
        self.is_server = not self.is_client and self.hop.role == "server"
        self.has_answer = response_start is not None
        self.answered = self.end if response_start is None else response_start
        self.source: Leg | None = None  # the fetch that the answer came from, or the last one tried
        self.extra: tuple[Leg, ...] = ()
        self.last_slice: Transaction | None = None
        self.asked_path = self.path  # as the request that it was made for has it
        self.waited_on: Leg | None = None  # another request's fetch
        self.is_owned = False  # it is some request's fetch
        self.is_settled = self.is_server  # no further fetch can be found for it

    def is_fed(self) -> bool:
        return self.source is not None and not has_failed(self.source.tx, self.tx)

    def has_fetches(self) -> bool:
        return self.source is not None or len(self.extra) > 0

    def fetches(self) -> tuple["Leg", ...]:
        return self.extra if self.source is None else (self.source, *self.extra)

    def descendants(self) -> list["Leg"]:
        found = list(self.fetches())
        for each in found:
            if each.has_fetches():
                found += each.fetches()
        return found

    def is_sent_by(self, request: "Leg") -> bool:
        """Whether this fetch came from the cache that took the request."""
        receiver = request.receiver
        if receiver is not None:
            for sender in self.hop.senders:
                if sender is receiver or sender.name == receiver.name:
                    return True
        return False


def has_failed(fetch: Transaction, request: Transaction) -> bool:
    """Whether the cache must have looked elsewhere for the answer that it gave."""
    status = fetch.status
    if status is None:
        return fetch.response_bytes == 0
    if status < 400:
        return False
    return (status == 504 and asks_only_if_cached(fetch)) or (
        request.status is not None and request.status < 400
    )


def sort_by_start(legs: list[Leg]) -> None:
    """They mostly are in order already."""
    latest = float("-inf")
    for leg in legs:
        if leg.ts < latest:
            legs.sort(key=start_of)
            return
        latest = leg.ts
