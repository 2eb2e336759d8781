"""Stream handlers for traffic that is counted but not parsed."""

from collections import Counter

from ..tcp.stream_handler import StreamHandler
from .transaction_builder import Session


class UnparsedStream(StreamHandler):
    """Adds a stream's bytes to the counter `name`."""

    def __init__(self, counters: Counter[str], name: str) -> None:
        self.counters = counters
        self.name = name

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        self.counters[self.name] += end - start

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        self.counters[self.name] += length


class DroppedStream(StreamHandler):
    """An HTTP connection that exceeded a limit. Reports a gap whenever the client may start a new request."""

    def __init__(self, session: Session, reason: str) -> None:
        self.session = session
        self.reason = reason
        self.server_sent_last = False

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        self.gap(side, end - start, time, False)

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        self.session.recorder.counters["other_bytes"] += length
        from_client = side == self.session.client_side
        if from_client and self.server_sent_last:
            self.session.loss_reporter.report(time, time, self.reason)
        self.server_sent_last = not from_client
