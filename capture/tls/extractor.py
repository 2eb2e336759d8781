"""Extracts HTTP events from the TLS in TCP segments."""

from collections import Counter
from collections.abc import Callable
from functools import partial

from ...events import Segments
from ..http.transaction_builder import Recorder
from ..tcp.reassembler import Reassembler
from ..tcp.stream_handler import Endpoints, StreamHandler
from .connection import MAX_RECORD_SECONDS, SharedState, TlsConnection
from .detection import TlsDetector, TlsRouter
from .record_decryptor import CipherState, PendingRecord, RecordDecryptor
from .tshark import DecryptedRecord

MAX_QUEUED_STEPS = 1000  # each may hold a record of 16 kB


class TlsExtractor:
    """Connects TCP reassembly, TLS detection, batched decryption and the HTTP parsers."""

    def __init__(
        self,
        secrets: dict[bytes, bytes],
        decryptor: RecordDecryptor,
        counters: Counter[str],
        max_connections: int,
    ) -> None:
        self.secrets = secrets
        self.decryptor = decryptor
        self.counters = counters
        self.max_connections = max_connections
        self.recorder = Recorder(counters)
        self.shared = SharedState(self.recorder, decryptor, self._submit, self._defer, self._release)
        router = TlsRouter(self._accept, self.recorder.add_gap, counters)
        # The TCP counters are discarded, because the `http` stage counts the same segments.
        self.reassembler = Reassembler(partial(TlsDetector, router), Counter())
        self.connections: dict[TlsConnection, None] = {}
        self.accepted = 0
        self.pending: list[PendingRecord] = []
        self.steps: list[Callable[[], None]] = []
        self.results: list[DecryptedRecord | None] = []

    def feed(self, segments: Segments) -> None:
        self.reassembler.feed(segments)

    def advance(self, now: float) -> float:
        """Decrypt what is queued. Returns a time such that every earlier message has reached `recorder`."""
        self.reassembler.advance(now)
        self._run_steps()
        since = min((each.open_since() for each in self.connections), default=now)
        return min(now, max(since, now - MAX_RECORD_SECONDS))

    def finish(self) -> None:
        self.reassembler.finish()
        self._run_steps()

    def _accept(self, endpoints: Endpoints, client_side: int, random: bytes) -> StreamHandler | str:
        secrets = self.secrets.get(random)
        if secrets is None:
            return "skipped.tls_no_key"
        if len(self.connections) >= self.max_connections:
            self._run_steps()  # some may have closed
        if len(self.connections) >= self.max_connections:
            return "dropped.tls_connection_limit"
        self.accepted += 1
        connection = TlsConnection(self.shared, endpoints, client_side, CipherState(self.accepted, secrets))
        self.connections[connection] = None
        return connection

    def _release(self, connection: TlsConnection) -> None:
        del self.connections[connection]
        self.decryptor.forget(connection.cipher)

    def _submit(
        self,
        cipher: CipherState,
        side: int,
        record: bytes,
        callback: Callable[[DecryptedRecord | None], None],
    ) -> None:
        number = len(self.pending)
        self.pending.append((cipher, side, record))
        self._defer(lambda: callback(self.results[number]))

    def _defer(self, step: Callable[[], None]) -> None:
        self.steps.append(step)
        if len(self.steps) >= MAX_QUEUED_STEPS:
            self._run_steps()

    def _run_steps(self) -> None:
        steps, self.steps = self.steps, []
        self.results, self.pending = self.decryptor.decrypt(self.pending), []
        for step in steps:
            step()
        self.results = []
