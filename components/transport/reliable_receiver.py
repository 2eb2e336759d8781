"""Takes in parcels from any number of senders, in a thread of its own. `wire` has the protocol."""

import math
import threading
import time
from collections import Counter, deque
from contextlib import suppress

import zmq

from ...events import InputError
from . import protocol
from .endpoints import Endpoint, ListeningOptions
from .protocol import CALL_SECONDS, MAX_MESSAGE_BYTES, WINDOW, Call, Parcel, Receipt
from .socket_thread import Attendant
from .sockets import Listener

WAIT_SECONDS = 0.02
LINGER_SECONDS = 0.1  # for the last receipts
GONE_SECONDS = 4 * CALL_SECONDS
MAX_COMPLAINTS = 100


class Session:
    """One run of one sender. The inbox's thread adds parcels, and the stack's thread takes them."""

    def __init__(self, call: Call) -> None:
        self.name, self.machine, self.is_live = call.name, call.machine, call.is_live
        self.parcels: deque[Parcel] = deque()
        self.received = self.taken = self.acknowledged = max(0, call.first - 1)
        self.is_resumed = call.first > 1  # another receiver took its first parcels
        self.clock_ahead = call.clock_ahead
        self.first_heard_at = self.heard_at = time.monotonic()
        self.route = b""
        self.is_dismissed = False
        self.confirmed = self.taken  # how many it knows to have been taken
        self.has_sent_all = self.has_left = False

    @property
    def lacks_receipt(self) -> bool:
        """As far as we know."""
        is_there = not self.has_left and time.monotonic() - self.heard_at < GONE_SECONDS
        return is_there and (self.has_sent_all or self.confirmed < self.taken)

    def take(self) -> Parcel:
        parcel = self.parcels.popleft()
        self.taken += 1
        return parcel


class ReliableReceiver:
    def __init__(self, endpoint: Endpoint, options: ListeningOptions, max_sessions: int) -> None:
        self.max_sessions = max_sessions
        # By key and session, so that none can speak for another
        self.sessions: dict[tuple[str, str], Session] = {}
        self.newcomers: deque[Session] = deque()
        self.complaints: deque[str] = deque(maxlen=MAX_COMPLAINTS)
        self.counters: Counter[str] = Counter()
        self.has_news = threading.Event()
        self.is_parting = self.is_closing = False
        self.has_keys = bool(options.key_file)
        # ZeroMQ hangs up on a message past its own limit, and does not say why.
        self.listener = Listener(zmq.ROUTER, endpoint, options, 2 * MAX_MESSAGE_BYTES, self._refuse_caller)
        self.listener.socket.rcvhwm = self.listener.socket.sndhwm = 4 * WINDOW
        self.listener.socket.tcp_keepalive = 1
        try:
            self.listener.bind()
        except InputError:
            self.listener.close()
            raise
        self.thread = Attendant(
            f"receive at {endpoint}", self._run, lambda: self.listener.close(LINGER_SECONDS)
        )
        self.thread.start()

    def close(self, parting_seconds: float) -> None:
        """Takes no more parcels, and gives senders up to so long to show that they have their receipts."""
        self.is_parting = True
        deadline = time.monotonic() + parting_seconds
        while time.monotonic() < deadline and any(
            each.lacks_receipt for each in list(self.sessions.values())
        ):
            time.sleep(WAIT_SECONDS)
        self.is_closing = True
        self.thread.join()

    def _run(self) -> None:
        swept_at = -math.inf
        while not self.is_closing:
            if self.listener.wait(WAIT_SECONDS):
                route, *frames = self.listener.socket.recv_multipart(copy=False)
                self._answer(route.bytes, self._read(route.bytes, frames))
            if time.monotonic() - swept_at >= WAIT_SECONDS:
                swept_at = time.monotonic()
                self._sweep()
        self._sweep()

    def _sweep(self) -> None:
        for key, session in list(self.sessions.items()):
            if session.acknowledged < session.taken:
                session.acknowledged = session.taken
                self._answer(session.route, Receipt(session.received, session.acknowledged))
            if session.is_dismissed:
                del self.sessions[key]

    def _answer(self, route: bytes, receipt: Receipt) -> None:
        with suppress(zmq.Again):
            self.listener.socket.send_multipart([route, protocol.encode(receipt)], zmq.NOBLOCK)

    def _read(self, route: bytes, frames: list[zmq.Frame]) -> Receipt:
        if sum(map(len, frames)) > MAX_MESSAGE_BYTES:
            return self._refuse("oversized_message", f"it is larger than {MAX_MESSAGE_BYTES:,} bytes")
        try:
            call = protocol.decode(frames[0].bytes if len(frames) == 1 else b"", Call)
        except protocol.OtherVersion as error:
            return self._refuse("message_of_other_version", str(error))
        except InputError as error:
            return self._refuse("malformed_message", str(error))
        key = (str(frames[0].get("User-Id")) if self.has_keys else "", call.session)
        session = self.sessions.get(key)
        if session is None:
            if len(self.sessions) >= self.max_sessions:
                return self._refuse("sender_limit", f"there are {self.max_sessions:,} senders already")
            session = self.sessions[key] = Session(call)
            self.newcomers.append(session)
        session.route, session.heard_at, session.clock_ahead = route, time.monotonic(), call.clock_ahead
        session.is_live = call.is_live  # a matcher learns this from its own senders
        session.confirmed, session.has_left = call.first - 1, call.is_farewell
        has_room = len(session.parcels) < WINDOW and not self.is_parting
        if call.parcel is not None and call.sent == session.received + 1 and has_room:
            session.has_sent_all = call.parcel.is_last
            session.parcels.append(call.parcel)
            session.received += 1
        elif call.parcel is not None and not self.is_parting:
            self.counters["repeated_parcels"] += 1
        self.has_news.set()
        return Receipt(session.received, session.taken, call.sent, call.time, time.time())

    def _refuse(self, counter: str, reason: str) -> Receipt:
        self.counters[f"dropped.{counter}"] += 1
        self.complaints.append(f"A message to {self.listener.endpoint} was refused: {reason}.")
        return Receipt(refusal=reason)

    def _refuse_caller(self, complaint: str) -> None:
        self.counters["refused_connections"] += 1
        self.complaints.append(complaint)
