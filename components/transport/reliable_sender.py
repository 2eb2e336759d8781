"""Delivers parcels to one receiver, from a thread of its own. `wire` has the protocol."""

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
from .protocol import CALL_SECONDS, PARCEL_BYTES, WINDOW, Call, Parcel, Receipt
from .socket_thread import Attendant
from .sockets import Connector

WAIT_SECONDS = 0.02  # the longest that a parcel lies unnoticed
SILENCE_SECONDS = 3.0  # then it connects anew, since TCP may take minutes to notice
MAX_SILENCE_SECONDS = 48.0  # the wait doubles, so that a long message on a slow link gets through
GATHERING_SECONDS = 0.2  # between a live sender's parcels, unless they are full
LINGER_SECONDS = 0.1  # for the farewell
CLOCK_SAMPLES = 64


class ReliableSender:
    def __init__(
        self, endpoint: Endpoint, options: ConnectingOptions, name: str, is_live: Callable[[], bool]
    ) -> None:
        self.endpoint = endpoint
        self.options = options
        self.identity = (secrets.token_hex(8), name, socket.gethostname() or "?")
        self.is_live = is_live
        self.changed = threading.Condition()
        self.waiting: deque[tuple[Parcel, int]] = deque()  # not numbered yet; each with its size
        self.out: deque[tuple[Parcel, int]] = deque()  # numbered from `first`
        self.held_bytes = 0
        self.first, self.sent = 1, 0
        self.sent_back_at = self.numbered_at = 0.0
        self.resent = 0
        self.is_delivered = False  # the last parcel has arrived
        self.is_answered = False
        self.heard_at = time.monotonic()
        self.refusal: str | None = None
        self.clock_samples: deque[tuple[float, float]] = deque(maxlen=CLOCK_SAMPLES)  # error and offset
        self.is_closing = False
        self.caller = self._connected()
        self.thread = Attendant(f"send to {endpoint}", self._run, self._hang_up)
        self.thread.start()

    def put(self, parcel: Parcel) -> None:
        size = sum(map(len, parcel.batches))
        with self.changed:
            self.held_bytes += size
            if self.waiting and self.waiting[-1][1] + size <= PARCEL_BYTES:
                earlier, earlier_size = self.waiting.pop()
                parcel, size = protocol.joined(earlier, parcel), size + earlier_size
            self.waiting.append((parcel, size))

    def wait(self, seconds: float) -> None:
        """Until the next receipt."""
        with self.changed:
            self.changed.wait(seconds)

    @property
    def problem(self) -> str | None:
        silence = 0.0 if self.is_delivered else time.monotonic() - self.heard_at
        return self.refusal or (f"{self.endpoint} does not answer" if silence > SILENCE_SECONDS else None)

    def close(self) -> None:
        self.is_closing = True
        self.thread.join()

    def _connected(self) -> Connector:
        caller = Connector(zmq.DEALER, self.endpoint, self.options, 2**16)
        caller.socket.immediate = True  # calls would only grow stale in a queue
        try:
            caller.connect()
        except InputError:
            caller.close()
            raise
        return caller

    def _run(self) -> None:
        called_at, connected_at, patience = 0.0, time.monotonic(), SILENCE_SECONDS
        while not (self.is_closing or self.is_delivered):
            now = time.monotonic()
            if now - max(self.heard_at, connected_at) > patience:
                # Only a connection that was made can have been busy with a long message.
                longest = MAX_SILENCE_SECONDS if self.caller.was_admitted else 2 * SILENCE_SECONDS
                connected_at, patience = now, min(2 * patience, SILENCE_SECONDS if self.refusal else longest)
                self._reconnect()
            if now - called_at >= CALL_SECONDS and self._call(self.sent, None):
                called_at = now
            self._send_parcels()
            if self.caller.wait(WAIT_SECONDS):
                self._read(self.caller.socket.recv_multipart()[0])
                patience = SILENCE_SECONDS
            self.refusal = self.caller.refusal or self.refusal
        if self.is_delivered:
            self._call(self.sent, None)

    def _hang_up(self) -> None:
        self.caller.close(LINGER_SECONDS if self.is_delivered else 0.0)

    def _reconnect(self) -> None:
        try:
            caller = self._connected()  # this reads the keys again, which may have been mended
        except InputError as error:
            self.refusal = str(error)
        else:
            self.caller.close()
            self.caller, self.is_answered = caller, False

    def _send_parcels(self) -> None:
        while self.is_answered and (index := self.sent + 1 - self.first) < WINDOW:
            with self.changed:
                if index == len(self.out):
                    if not self.waiting or self._is_gathering():
                        return
                    self.out.append(self.waiting.popleft())
                    self.numbered_at = time.monotonic()
            if not self._call(self.sent + 1, self.out[index][0]):
                return
            self.sent += 1

    def _is_gathering(self) -> bool:
        is_open = len(self.waiting) == 1 and not self.waiting[0][0].is_last
        return is_open and time.monotonic() - self.numbered_at < GATHERING_SECONDS and self.is_live()

    def _call(self, sent: int, parcel: Parcel | None) -> bool:
        error, ahead = min(self.clock_samples, default=(0.0, 0.0))
        call = Call(
            *self.identity,
            self.is_live(),
            self.first,
            sent,
            time.time(),
            ahead if abs(ahead) > error else 0.0,
            parcel,
            is_farewell=self.is_delivered,
        )
        with suppress(zmq.Again):
            self.caller.socket.send(protocol.encode(call), zmq.NOBLOCK)
            return True
        return False

    def _read(self, message: bytes) -> None:
        try:
            receipt = protocol.decode(message, Receipt)
        except InputError as error:
            self.refusal = f"the answer from {self.endpoint} cannot be used: {error}"
            return
        self.refusal = receipt.refusal and f"{self.endpoint} refuses what we send: {receipt.refusal:.200}"
        if self.refusal:
            return
        self.heard_at, self.is_answered = time.monotonic(), True
        if receipt.call_time and (one_way := (time.time() - receipt.call_time) / 2) >= 0:
            self.clock_samples.append((one_way, receipt.call_time + one_way - receipt.time))
        with self.changed:
            while self.out and self.first <= receipt.taken:
                parcel, size = self.out.popleft()
                self.held_bytes, self.first = self.held_bytes - size, self.first + 1
                self.is_delivered |= parcel.is_last
            if self.out and self.out[-1][0].is_last and receipt.received >= self.first + len(self.out) - 1:
                self.is_delivered = True
            self.changed.notify_all()
        # The receipts for calls made before we went back would send us back again.
        if (
            receipt.received < receipt.sent
            and not 0 <= self.sent_back_at - receipt.call_time < MAX_SILENCE_SECONDS
        ):
            self.resent += max(0, self.sent - receipt.received)
            self.sent, self.sent_back_at = min(self.sent, receipt.received), time.time()
        self.sent = max(self.sent, self.first - 1)
