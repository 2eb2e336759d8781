"""Traffic that we can only measure."""

from collections import Counter

from ..tcp.stream_handler import Receiver
from .transaction_builder import Session


class Opaque(Receiver):
    def __init__(self, counters: Counter[str], name: str) -> None:
        self.counters = counters
        self.name = name

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        self.counters[self.name] += end - start

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        self.counters[self.name] += length


class Dropped(Receiver):
    """HTTP that went past a limit. Whenever its client speaks anew, a request may be passing unseen."""

    def __init__(self, session: Session, reason: str) -> None:
        self.session = session
        self.reason = reason
        self.server_spoke = False

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        self.gap(side, end - start, time, False)

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        self.session.recorder.counters["other_bytes"] += length
        from_client = side == self.session.client_side
        if from_client and self.server_spoke:
            self.session.holes.report(time, time, self.reason)
        self.server_spoke = not from_client
