"""TCP segments in, the HTTP events inside their TLS out."""

from collections import Counter
from collections.abc import Callable
from functools import partial

from ...events import Segments
from ..http.transaction_builder import Recorder
from ..tcp.reassembler import Reassembler
from ..tcp.stream_handler import Peers, Receiver
from .connection import MAX_RECORD_SECONDS, Connection, Shared
from .detection import Gate, Sorter
from .record_decryptor import Cipher, Question, RecordDecryptor
from .tshark import Opened

MAX_QUEUED_STEPS = 1000  # each may hold a record of 16 kB


class TlsExtractor:
    def __init__(
        self,
        secrets: dict[bytes, bytes],
        opener: RecordDecryptor,
        counters: Counter[str],
        max_connections: int,
    ) -> None:
        self.secrets = secrets
        self.opener = opener
        self.counters = counters
        self.max_connections = max_connections
        self.recorder = Recorder(counters)
        self.shared = Shared(self.recorder, opener, self._ask, self._later, self._release)
        sorter = Sorter(self._accept, self.recorder.add_gap, counters)
        # What TCP counts is counted already, where cleartext is read.
        self.reassembler = Reassembler(partial(Gate, sorter), Counter())
        self.connections: dict[Connection, None] = {}
        self.accepted = 0
        self.questions: list[Question] = []
        self.steps: list[Callable[[], None]] = []
        self.answers: list[Opened | None] = []

    def feed(self, segments: Segments) -> None:
        self.reassembler.feed(segments)

    def advance(self, now: float) -> float:
        """Returns the time before which all that began has reached `recorder`."""
        self.reassembler.advance(now)
        self._run_steps()
        since = min((each.open_since() for each in self.connections), default=now)
        return min(now, max(since, now - MAX_RECORD_SECONDS))

    def finish(self) -> None:
        self.reassembler.finish()
        self._run_steps()

    def _accept(self, peers: Peers, client_side: int, random: bytes) -> Receiver | str:
        secrets = self.secrets.get(random)
        if secrets is None:
            return "skipped.tls_no_key"
        if len(self.connections) >= self.max_connections:
            self._run_steps()  # some may have closed
        if len(self.connections) >= self.max_connections:
            return "dropped.tls_connection_limit"
        self.accepted += 1
        connection = Connection(self.shared, peers, client_side, Cipher(self.accepted, secrets))
        self.connections[connection] = None
        return connection

    def _release(self, connection: Connection) -> None:
        del self.connections[connection]
        self.opener.forget(connection.cipher)

    def _ask(self, cipher: Cipher, side: int, record: bytes, then: Callable[[Opened | None], None]) -> None:
        number = len(self.questions)
        self.questions.append((cipher, side, record))
        self._later(lambda: then(self.answers[number]))

    def _later(self, step: Callable[[], None]) -> None:
        self.steps.append(step)
        if len(self.steps) >= MAX_QUEUED_STEPS:
            self._run_steps()

    def _run_steps(self) -> None:
        steps, self.steps = self.steps, []
        self.answers, self.questions = self.opener.open(self.questions), []
        for step in steps:
            step()
        self.answers = []
