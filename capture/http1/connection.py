"""Reads both directions of an HTTP/1 connection.

Two `Reader`s find the messages and `Turns` pairs them. This module stands between: it tells a reader whether
a body follows, which depends on the other direction, and hands on what a reader could not read.
"""

from collections.abc import Callable

from ..http.message import Message
from ..http.transaction_builder import Exchange, Session
from ..http.unparsed_streams import Dropped
from ..tcp.stream_handler import Receiver
from .grammar import HTTP2_PREFACE
from .pairing import Turns
from .parser import Reader

# Takes over the exchange that switched protocols, and makes the next receiver. With None, the answer to an
# offer of HTTP/2 was lost, and the client has gone ahead.
Switch = Callable[[Session, Exchange | None, float], Receiver]


class Http1Connection(Receiver):
    def __init__(self, session: Session, switch: Switch, time: float) -> None:
        self.session = session
        self.counters = session.recorder.counters
        self.switch = switch
        self.successor: Receiver | None = None
        self.requests = Reader(True, self.counters)
        self.responses = Reader(False, self.counters)
        self.turns = Turns(session)
        self.sent = 0  # request bytes so far
        self.last_time = time
        self.left_time = 0.0
        self.server_left = False
        self.may_upgrade = False
        self.held_bytes = 0

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        if side == self.session.client_side:
            reader = self.requests
            self.sent += end - start
            if self.may_upgrade and self.successor is None and data.startswith(HTTP2_PREFACE, start, end):
                self.turns.finish_all(time)
                self.successor = self.switch(self.session, None, self.last_time)
        else:
            reader = self.responses
            if unseen >= self.sent and not self.session.from_start and self.turns.queue.size:
                self.turns.confuse()  # answers are still coming to requests from before we joined
        if self.successor is None and reader.read_inside_body(end - start, time):
            self.last_time = time
            return
        while start < end and self.successor is None:
            if reader.is_lost():
                start = self._search(reader, data, start, end, time)
            else:
                start = reader.read(data, start, end, time)
                self._react(reader, time)
        if start < end and self.successor is not None:
            self.successor.data(side, data, start, end, time, unseen)
        self.last_time = time
        self._account()

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        reader = self.requests if side == self.session.client_side else self.responses
        if reader is self.requests:
            self.sent += length
        elif snapped:
            self.turns.snapped = True
        if self.successor is None:
            length -= reader.skip(length, time, snapped)
            self._react(reader, time)
        if length and self.successor is None:
            if snapped and reader.is_in_head():
                self.session.recorder.count_cut_head()
            self._cut(reader, time)
        if length and self.successor is None:
            hole = Message(min(self.last_time, time))
            hole.grow(length, time)
            hole.lost = 0 if snapped else length
            self._unread(reader, hole, True)
            if not snapped:
                self.session.holes.note(side, min(self.last_time, time), time)
        elif length and self.successor is not None:
            self.successor.gap(side, length, time, snapped)
        self._account()

    def close(self, side: int, time: float, orderly: bool) -> None:
        if self.successor is None:
            self._close(side, time, orderly)
        if self.successor is not None:  # even if the last head, cut short, has only now made one
            self.turns.finish_all(time)
            self.successor.close(side, time, orderly)

    def shed(self) -> None:
        if self.successor is None:
            self._drop("dropped.unfinished_heads_limit", "too many unfinished heads", self.last_time)
        self._account()

    def _close(self, side: int, time: float, orderly: bool) -> None:
        self.left_time = self.left_time or time
        reader = self.requests if side == self.session.client_side else self.responses
        reader.close(orderly)
        if orderly and reader is self.responses and reader.is_lost() and self.last_time <= self.left_time:
            self.turns.answer_has_ended()
        self._cut(reader, time)
        # A request may still cross the server's FIN, so the client's is waited for too.
        self.server_left = self.server_left or reader is self.responses
        if self.server_left:
            self.turns.finish_all(self.left_time)
        self._account()

    def _account(self) -> None:
        """Charge what the readers hold to the budget of all connections."""
        if self.successor is not None:
            self.requests.partial.clear()
            self.responses.partial.clear()
        held = len(self.requests.partial) + len(self.responses.partial)
        if held != self.held_bytes:
            self.held_bytes = held
            self.session.recorder.heads.hold(self.shed, held)

    def _search(self, reader: Reader, data: bytes, start: int, end: int, time: float) -> int:
        """Pass over bytes with no known framing, up to the next head."""
        head = reader.find_head(data, start, end, self.turns.pipelined)
        stop = end if head < 0 else head
        if stop > start:
            stray = Message(time)
            stray.grow(stop - start, time)
            self._unread(reader, stray, False)
        if head >= 0:
            reader.restart()
        return stop

    def _cut(self, reader: Reader, time: float) -> None:
        if not reader.is_lost():
            reader.lose()
            self._react(reader, time)

    def _react(self, reader: Reader, time: float) -> None:
        """Act on whatever the reader's last step found."""
        message = reader.message
        if reader.over_limit:
            self._drop("dropped.head_limit", "head too large", time)
            return
        if reader.has_head and reader is self.requests:
            self._ask(message)
        elif reader.has_head:
            self._answer(message, time)
        if reader.has_ended and reader is self.responses and not message.is_interim():
            self.turns.finish_answering()
        elif reader.has_failed:
            # A message with a start line has its turn already, and its bytes are counted.
            self._unread(reader, Message(message.end) if message.has_start_line() else message, False)

    def _ask(self, request: Message) -> None:
        if not self.turns.pipelined:
            self.session.holes.forget()
            if self.responses.body_in_doubt:
                self.responses.restart()
                self.turns.finish_answering()
        self.turns.ask(request)
        self.requests.expect_body(request.method != "CONNECT")
        self.may_upgrade = request.upgrade is not None or request.is_cut
        if self.session.recorder.is_crowded(self.turns.queue.size):
            self._drop("dropped.pipeline_limit", "too many pipelined requests", request.start)

    def _answer(self, response: Message, time: float) -> None:
        if response.is_interim():
            self.turns.interim(response)
            self.responses.expect_body(False)
            return
        if not self.turns.queue.size:
            self._hurry_request(time)
        exchange = self.turns.answer(response)
        request = exchange.request
        status = response.status
        if status == 101 or (request.method == "CONNECT" and status < 300):
            response.complete = True
            self.turns.hand_over(time)
            self.successor = self.switch(self.session, exchange, time)
            return
        self.responses.expect_body(request.method != "HEAD" and status != 204 and status != 304)
        if request.method is None:
            self.responses.doubt_body()  # it may answer HEAD
        elif request is self.requests.message:
            self.requests.doubt_body()  # a client that waited for 100 Continue need not send it now

    def _hurry_request(self, time: float) -> None:
        """Let a request whose head is not yet whole take its turn before what may be its answer."""
        if self.requests.is_in_head() and not self.turns.confused:
            self._cut(self.requests, time)

    def _unread(self, reader: Reader, part: Message, is_hole: bool) -> None:
        if reader is self.requests:
            self.turns.unread_request(part, is_hole)
        else:
            self._hurry_request(part.end)
            self.turns.unread_response(part)

    def _drop(self, counter: str, reason: str, time: float) -> None:
        self.counters[counter] += 1
        self.turns.finish_all(time)
        self.session.holes.report(self.last_time, time, reason)
        self.successor = Dropped(self.session, reason)
