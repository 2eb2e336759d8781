"""Extracts HTTP events from TCP segments."""

from collections import Counter
from functools import partial

from ...events import Gap, NoResponse, Segments, Transaction
from ..http.transaction_builder import MAX_UNFINISHED_BYTES, Recorder
from ..tcp.connect_failures import ConnectFailures
from ..tcp.reassembler import Reassembler
from .protocol_detection import ProtocolDetector


class Extractor:
    """Connects TCP reassembly, protocol detection and the HTTP parsers."""

    def __init__(
        self, counters: Counter[str], max_unfinished_bytes: int = MAX_UNFINISHED_BYTES, **limits: int
    ) -> None:
        self.recorder = Recorder(counters, max_unfinished_bytes)
        self.reassembler = Reassembler(partial(ProtocolDetector, self.recorder), counters, **limits)
        self.failures = self.reassembler.failures = ConnectFailures(counters)

    def feed(self, segments: Segments) -> None:
        self.reassembler.feed(segments)

    def take(self) -> tuple[list[Transaction], list[Gap]]:
        """Return the transactions and gaps recorded since the last call."""
        recorder = self.recorder
        found = recorder.transactions, recorder.gaps
        recorder.transactions, recorder.gaps = [], []
        return found

    def take_no_responses(self, now: float) -> list[NoResponse]:
        """Return the failed connections and long waits that are due to be reported."""
        failures, self.failures.found = self.failures.found, []
        return failures + self.recorder.take_waits(now)
