"""Delivers data messages to one receiver, with retransmission, from its own thread. See `protocol`."""

import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import zmq

from ...events import InputError
from . import protocol
from .endpoints import ConnectingOptions, Endpoint
from .protocol import DATA_MESSAGE_BYTES, HEARTBEAT_SECONDS, WINDOW, Ack, DataMessage, Envelope
from .socket_thread import SupervisedThread
from .sockets import Connector

WAIT_SECONDS = 0.02  # the longest that a queued message waits for the thread
TIMEOUT_SECONDS = 3.0  # with no ack for this long it reconnects, since TCP may take minutes to notice
MAX_TIMEOUT_SECONDS = 48.0  # the timeout doubles, so that a long message on a slow link gets through
COALESCE_SECONDS = 0.2  # between a live sender's data messages, unless they are full
LINGER_SECONDS = 0.1  # for the close message
CLOCK_SAMPLES = 64


class ReliableSender:
    def __init__(
        self,
        endpoint: Endpoint,
        options: ConnectingOptions,
        name: str,
        is_live: Callable[[], bool],
        sends_logs: bool = False,
    ) -> None:
        self.endpoint = endpoint
        self.options = options
        self.identity = (secrets.token_hex(8), name, socket.gethostname() or "?")
        self.is_live = is_live
        self.sends_logs = sends_logs
        self.changed = threading.Condition()
        self.queued: deque[tuple[DataMessage, int]] = deque()  # not numbered yet; each with its size
        self.in_flight: deque[tuple[DataMessage, int]] = deque()  # numbered from `first`
        self.buffered_bytes = 0
        self.first, self.sent = 1, 0
        self.retransmitted_at = self.numbered_at = 0.0
        self.resent = 0
        self.is_delivered = False  # the last data message has arrived
        self.is_answered = False  # an ack has arrived on this connection
        self.last_ack_at = time.monotonic()
        self.refusal: str | None = None
        self.clock_samples: deque[tuple[float, float]] = deque(maxlen=CLOCK_SAMPLES)  # error and offset
        self.is_closing = False
        self.connector = self._connect()
        self.thread = SupervisedThread(f"send to {endpoint}", self._run, self._disconnect)
        self.thread.start()

    def put(self, message: DataMessage) -> None:
        size = sum(map(len, message.batches))
        with self.changed:
            self.buffered_bytes += size
            if self.queued and self.queued[-1][1] + size <= DATA_MESSAGE_BYTES:
                earlier, earlier_size = self.queued.pop()
                message, size = protocol.coalesce(earlier, message), size + earlier_size
            self.queued.append((message, size))

    def wait(self, seconds: float) -> None:
        """Blocks until the next acknowledgement, or for `seconds`."""
        with self.changed:
            self.changed.wait(seconds)

    @property
    def problem(self) -> str | None:
        silence = 0.0 if self.is_delivered else time.monotonic() - self.last_ack_at
        return self.refusal or (f"{self.endpoint} does not respond" if silence > TIMEOUT_SECONDS else None)

    def close(self) -> None:
        self.is_closing = True
        self.thread.join()

    def _connect(self) -> Connector:
        connector = Connector(zmq.DEALER, self.endpoint, self.options, 2**16)
        connector.socket.immediate = True  # heartbeats would only grow stale in a queue
        try:
            connector.connect()
        except InputError:
            connector.close()
            raise
        return connector

    def _run(self) -> None:
        heartbeat_at, connected_at, timeout = 0.0, time.monotonic(), TIMEOUT_SECONDS
        while not (self.is_closing or self.is_delivered):
            now = time.monotonic()
            if now - max(self.last_ack_at, connected_at) > timeout:
                # Only a connection that was made can have been busy with a long message.
                longest = MAX_TIMEOUT_SECONDS if self.connector.has_connected else 2 * TIMEOUT_SECONDS
                connected_at, timeout = now, min(2 * timeout, TIMEOUT_SECONDS if self.refusal else longest)
                self._reconnect()
            if now - heartbeat_at >= HEARTBEAT_SECONDS and self._send_envelope(self.sent, None):
                heartbeat_at = now
            self._send_data()
            if self.connector.wait(WAIT_SECONDS):
                self._handle_ack(self.connector.socket.recv_multipart()[0])
                timeout = TIMEOUT_SECONDS
            self.refusal = self.connector.refusal or self.refusal
        if self.is_delivered:
            self._send_envelope(self.sent, None)

    def _disconnect(self) -> None:
        self.connector.close(LINGER_SECONDS if self.is_delivered else 0.0)

    def _reconnect(self) -> None:
        try:
            connector = self._connect()  # this reads the keys again, which may have been fixed
        except InputError as error:
            self.refusal = str(error)
        else:
            self.connector.close()
            self.connector, self.is_answered = connector, False

    def _send_data(self) -> None:
        while self.is_answered and (index := self.sent + 1 - self.first) < WINDOW:
            with self.changed:
                if index == len(self.in_flight):
                    if not self.queued or self._is_coalescing():
                        return
                    self.in_flight.append(self.queued.popleft())
                    self.numbered_at = time.monotonic()
            if not self._send_envelope(self.sent + 1, self.in_flight[index][0]):
                return
            self.sent += 1

    def _is_coalescing(self) -> bool:
        is_open = len(self.queued) == 1 and not self.queued[0][0].is_last
        return is_open and time.monotonic() - self.numbered_at < COALESCE_SECONDS and self.is_live()

    def _send_envelope(self, sent: int, message: DataMessage | None) -> bool:
        error, ahead = min(self.clock_samples, default=(0.0, 0.0))
        envelope = Envelope(
            *self.identity,
            self.is_live() or self.sends_logs,
            self.first,
            sent,
            time.time(),
            ahead if abs(ahead) > error else 0.0,
            message,
            is_close=self.is_delivered,
            sends_logs=self.sends_logs,
        )
        with suppress(zmq.Again):
            self.connector.socket.send(protocol.encode(envelope), zmq.NOBLOCK)
            return True
        return False

    def _handle_ack(self, data: bytes) -> None:
        try:
            ack = protocol.decode(data, Ack)
        except InputError as error:
            self.refusal = f"the reply from {self.endpoint} cannot be used: {error}"
            return
        self.refusal = ack.refusal and f"{self.endpoint} refuses what we send: {ack.refusal:.200}"
        if self.refusal:
            return
        self.last_ack_at, self.is_answered = time.monotonic(), True
        if ack.echo_time and (one_way := (time.time() - ack.echo_time) / 2) >= 0:
            self.clock_samples.append((one_way, ack.echo_time + one_way - ack.time))
        with self.changed:
            while self.in_flight and self.first <= ack.consumed:
                message, size = self.in_flight.popleft()
                self.buffered_bytes, self.first = self.buffered_bytes - size, self.first + 1
                self.is_delivered |= message.is_last
            if (
                self.in_flight
                and self.in_flight[-1][0].is_last
                and ack.received >= self.first + len(self.in_flight) - 1
            ):
                self.is_delivered = True
            self.changed.notify_all()
        # Acks of envelopes sent before the last retransmission must not trigger another.
        if ack.received < ack.sent and not 0 <= self.retransmitted_at - ack.echo_time < MAX_TIMEOUT_SECONDS:
            self.resent += max(0, self.sent - ack.received)
            self.sent, self.retransmitted_at = min(self.sent, ack.received), time.time()
        self.sent = max(self.sent, self.first - 1)
