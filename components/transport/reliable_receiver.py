"""Receives and acknowledges data messages from any number of senders, in its own thread. See `protocol`."""

import math
import threading
import time
from collections import Counter, deque
from contextlib import suppress

import zmq

from ...events import InputError
from . import protocol
from .endpoints import Endpoint, ListeningOptions
from .protocol import HEARTBEAT_SECONDS, MAX_MESSAGE_BYTES, WINDOW, Ack, DataMessage, Envelope
from .socket_thread import SupervisedThread
from .sockets import Listener

WAIT_SECONDS = 0.02
LINGER_SECONDS = 0.1  # for the last acks
DISCONNECTED_SECONDS = 4 * HEARTBEAT_SECONDS
MAX_ERRORS = 100


class Session:
    """One run of one sender. The socket's thread queues data messages, and the stack's consumes them."""

    def __init__(self, envelope: Envelope) -> None:
        self.name, self.machine, self.is_live = envelope.name, envelope.machine, envelope.is_live
        self.sends_logs = envelope.sends_logs
        self.queue: deque[DataMessage] = deque()
        self.received = self.consumed = self.acknowledged = max(0, envelope.first - 1)
        self.is_resumed = envelope.first > 1  # another receiver consumed its first messages
        self.clock_ahead = envelope.clock_ahead
        self.first_seen_at = self.last_seen_at = time.monotonic()
        self.routing_id = b""
        self.is_retired = False
        self.confirmed = self.consumed  # how many messages the sender knows to have been consumed
        self.has_sent_all = self.has_closed = False

    @property
    def may_lack_ack(self) -> bool:
        """Whether the sender is still connected, and may have missed its latest acknowledgement."""
        is_connected = not self.has_closed and time.monotonic() - self.last_seen_at < DISCONNECTED_SECONDS
        return is_connected and (self.has_sent_all or self.confirmed < self.consumed)

    def consume(self) -> DataMessage:
        message = self.queue.popleft()
        self.consumed += 1
        return message


class ReliableReceiver:
    def __init__(self, endpoint: Endpoint, options: ListeningOptions, max_sessions: int) -> None:
        self.max_sessions = max_sessions
        # By key and session, so that no sender can impersonate another
        self.sessions: dict[tuple[str, str], Session] = {}
        self.new_sessions: deque[Session] = deque()
        self.errors: deque[str] = deque(maxlen=MAX_ERRORS)
        self.counters: Counter[str] = Counter()
        self.activity = threading.Event()
        self.is_draining = self.is_closing = False
        self.has_keys = bool(options.key_file)
        # ZeroMQ disconnects silently at its own limit, so that is set above ours.
        self.listener = Listener(
            zmq.ROUTER, endpoint, options, 2 * MAX_MESSAGE_BYTES, self._on_refused_connection
        )
        self.listener.socket.rcvhwm = self.listener.socket.sndhwm = 4 * WINDOW
        self.listener.socket.tcp_keepalive = 1
        try:
            self.listener.bind()
        except InputError:
            self.listener.close()
            raise
        self.thread = SupervisedThread(
            f"receive at {endpoint}", self._run, lambda: self.listener.close(LINGER_SECONDS)
        )
        self.thread.start()

    def close(self, grace_seconds: float) -> None:
        """Stops accepting data, and waits up to `grace_seconds` for senders to confirm their last acks."""
        self.is_draining = True
        deadline = time.monotonic() + grace_seconds
        while time.monotonic() < deadline and any(each.may_lack_ack for each in list(self.sessions.values())):
            time.sleep(WAIT_SECONDS)
        self.is_closing = True
        self.thread.join()

    def _run(self) -> None:
        swept_at = -math.inf
        while not self.is_closing:
            if self.listener.wait(WAIT_SECONDS):
                routing_id, *frames = self.listener.socket.recv_multipart(copy=False)
                self._send_ack(routing_id.bytes, self._handle(routing_id.bytes, frames))
            if time.monotonic() - swept_at >= WAIT_SECONDS:
                swept_at = time.monotonic()
                self._sweep()
        self._sweep()

    def _sweep(self) -> None:
        """Acknowledges what the stack has consumed since the last sweep, and deletes retired sessions."""
        for key, session in list(self.sessions.items()):
            if session.acknowledged < session.consumed:
                session.acknowledged = session.consumed
                self._send_ack(session.routing_id, Ack(session.received, session.acknowledged))
            if session.is_retired:
                del self.sessions[key]

    def _send_ack(self, routing_id: bytes, ack: Ack) -> None:
        with suppress(zmq.Again):
            self.listener.socket.send_multipart([routing_id, protocol.encode(ack)], zmq.NOBLOCK)

    def _handle(self, routing_id: bytes, frames: list[zmq.Frame]) -> Ack:
        if sum(map(len, frames)) > MAX_MESSAGE_BYTES:
            return self._refuse("oversized_message", f"it is larger than {MAX_MESSAGE_BYTES:,} bytes")
        try:
            envelope = protocol.decode(frames[0].bytes if len(frames) == 1 else b"", Envelope)
        except protocol.UnsupportedVersion as error:
            return self._refuse("message_of_other_version", str(error))
        except InputError as error:
            return self._refuse("malformed_message", str(error))
        key = (str(frames[0].get("User-Id")) if self.has_keys else "", envelope.session)
        session = self.sessions.get(key)
        if session is None:
            if len(self.sessions) >= self.max_sessions:
                return self._refuse("sender_limit", f"there are {self.max_sessions:,} senders already")
            session = self.sessions[key] = Session(envelope)
            self.new_sessions.append(session)
        session.routing_id, session.last_seen_at = routing_id, time.monotonic()
        session.clock_ahead = envelope.clock_ahead
        session.is_live = envelope.is_live  # a matcher learns this from its own senders
        session.confirmed, session.has_closed = envelope.first - 1, envelope.is_close
        has_room = len(session.queue) < WINDOW and not self.is_draining
        if envelope.data is not None and envelope.sent == session.received + 1 and has_room:
            session.has_sent_all = envelope.data.is_last
            session.queue.append(envelope.data)
            session.received += 1
        elif envelope.data is not None and not self.is_draining:
            self.counters["repeated_parcels"] += 1
        self.activity.set()
        return Ack(session.received, session.consumed, envelope.sent, envelope.time, time.time())

    def _refuse(self, counter: str, reason: str) -> Ack:
        self.counters[f"dropped.{counter}"] += 1
        self.errors.append(f"A message to {self.listener.endpoint} was refused: {reason}.")
        return Ack(refusal=reason)

    def _on_refused_connection(self, error: str) -> None:
        self.counters["refused_connections"] += 1
        self.errors.append(error)
