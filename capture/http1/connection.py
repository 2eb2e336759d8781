"""Handles both directions of an HTTP/1 connection.

Two `MessageParser`s find the messages, and `Pairing` pairs them. This module coordinates the three: it
decides whether a message has a body, which depends on the other direction, and passes on bytes that cannot be
parsed.
"""

from collections.abc import Callable

from ...events.protocols import MIN_WAIT_SECONDS
from ..http.message import Message
from ..http.transaction_builder import Exchange, Session
from ..http.unparsed_streams import DroppedStream
from ..tcp.stream_handler import StreamHandler
from .grammar import HTTP2_PREFACE
from .pairing import Pairing
from .parser import MessageParser

# Takes the exchange that switched protocols, and returns the next handler. The exchange is None if the
# response to an HTTP/2 upgrade request was lost and the client has sent its preface.
SwitchProtocol = Callable[[Session, Exchange | None, float], StreamHandler]


class Http1Connection(StreamHandler):
    """Parses HTTP/1 until the connection switches protocols or is dropped, then forwards to `successor`."""

    def __init__(self, session: Session, switch_protocol: SwitchProtocol, time: float) -> None:
        self.session = session
        self.counters = session.recorder.counters
        self.switch_protocol = switch_protocol
        self.successor: StreamHandler | None = None
        self.requests = MessageParser(True, self.counters)
        self.responses = MessageParser(False, self.counters)
        self.pairing = Pairing(session)
        self.request_bytes = 0
        self.last_time = time
        self.close_time = 0.0
        self.server_closed = False
        self.may_upgrade = False
        self.held_bytes = 0

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        if side == self.session.client_side:
            parser = self.requests
            self.request_bytes += end - start
            if self.may_upgrade and self.successor is None and data.startswith(HTTP2_PREFACE, start, end):
                self.pairing.finish_all(time)
                self.successor = self.switch_protocol(self.session, None, self.last_time)
        else:
            parser = self.responses
            if unacked >= self.request_bytes and not self.session.from_start and self.pairing.queue.size:
                # Responses are still arriving for requests sent before the capture began
                self.pairing.lose_pairing()
        if self.successor is None and parser.read_inside_body(data, start, end, time):
            self.last_time = time
            return
        while start < end and self.successor is None:
            if parser.is_lost():
                start = self._resynchronise(parser, data, start, end, time)
            else:
                start = parser.read(data, start, end, time)
                self._handle_result(parser, time)
        if start < end and self.successor is not None:
            self.successor.data(side, data, start, end, time, unacked)
        self.last_time = time
        self._update_budget()

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        parser = self.requests if side == self.session.client_side else self.responses
        if parser is self.requests:
            self.request_bytes += length
        elif truncated:
            self.pairing.truncated = True
        if self.successor is None:
            length -= parser.skip(length, time, truncated)
            self._handle_result(parser, time)
        if length and self.successor is None:
            if truncated and parser.is_in_headers():
                self.session.recorder.count_truncated_headers()
            self._lose_framing(parser, time)
        if length and self.successor is None:
            hole = Message(min(self.last_time, time))
            hole.grow(length, time)
            hole.lost = 0 if truncated else length
            self._on_unparsed(parser, hole, True)
            if not truncated:
                self.session.loss_reporter.add_hole(side, min(self.last_time, time), time)
        elif length and self.successor is not None:
            self.successor.gap(side, length, time, truncated)
        self._update_budget()

    def close(self, side: int, time: float, graceful: bool) -> None:
        if self.successor is None:
            self._close(side, time, graceful)
        if self.successor is not None:  # closing may have created one, from a truncated last header block
            self.pairing.finish_all(time)
            self.successor.close(side, time, graceful)

    def evict(self) -> None:
        """Drop the connection, because the shared memory budget is exhausted."""
        if self.successor is None:
            self._drop("dropped.unfinished_heads_limit", "too many unfinished heads", self.last_time)
        self._update_budget()

    def _close(self, side: int, time: float, graceful: bool) -> None:
        self.close_time = self.close_time or time
        parser = self.requests if side == self.session.client_side else self.responses
        parser.close(graceful)
        if graceful and parser is self.responses and parser.is_lost() and self.last_time <= self.close_time:
            self.pairing.infer_response_end()
        self._lose_framing(parser, time)
        # A request may cross the server's FIN, so this runs again when the client closes.
        self.server_closed = self.server_closed or parser is self.responses
        if self.server_closed:
            self.pairing.finish_all(self.close_time)
        elif self._is_given_up(time):
            self.pairing.finish_all(time)
            self.successor = StreamHandler()  # nobody reads a response that comes now
        self._update_budget()

    def _is_given_up(self, time: float) -> bool:
        """Whether a client that closes now has long been waiting, and so is not just half-closing."""
        exchange = self.pairing.queue.first
        if exchange is None or exchange.response is not None:
            return False
        if self.pairing.responding is not None or self.responses.is_in_headers():
            return False
        return exchange.request.complete and time - exchange.request.end >= MIN_WAIT_SECONDS

    def _update_budget(self) -> None:
        """Charge the parsers' buffers to the memory budget that all connections share."""
        if self.successor is not None:
            self.requests.partial.clear()
            self.responses.partial.clear()
        held = len(self.requests.partial) + len(self.responses.partial)
        if held != self.held_bytes:
            self.held_bytes = held
            self.session.recorder.header_budget.set_usage(self.evict, held)

    def _resynchronise(self, parser: MessageParser, data: bytes, start: int, end: int, time: float) -> int:
        """Skip bytes of unknown framing, up to the next start line. Returns where it stopped."""
        found = parser.find_start_line(data, start, end, self.pairing.pipelined)
        stop = end if found < 0 else found
        if stop > start:
            skipped = Message(time)
            skipped.grow(stop - start, time)
            self._on_unparsed(parser, skipped, False)
        if found >= 0:
            parser.restart()
        return stop

    def _lose_framing(self, parser: MessageParser, time: float) -> None:
        if not parser.is_lost():
            parser.lose_framing()
            self._handle_result(parser, time)

    def _handle_result(self, parser: MessageParser, time: float) -> None:
        """Act on the result of the parser's last step."""
        message = parser.message
        if parser.over_limit:
            self._drop("dropped.head_limit", "head too large", time)
            return
        if parser.has_headers and parser is self.requests:
            self._on_request(message)
        elif parser.has_headers:
            self._on_response(message, time)
        if parser.has_ended and parser is self.responses and not message.is_interim():
            self.pairing.finish_response()
        elif parser.has_failed:
            # A message with a start line is already queued or paired, and its bytes are counted.
            self._on_unparsed(parser, Message(message.end) if message.has_start_line() else message, False)

    def _on_request(self, request: Message) -> None:
        if not self.pairing.pipelined:
            self.session.loss_reporter.reset()
            if self.responses.body_is_optional:
                self.responses.restart()
                self.pairing.finish_response()
        self.pairing.add_request(request)
        self.requests.expect_body(request.method != "CONNECT")
        self.may_upgrade = request.upgrade is not None or request.is_truncated
        if self.session.recorder.has_too_many_open(self.pairing.queue.size):
            self._drop("dropped.pipeline_limit", "too many pipelined requests", request.start)

    def _on_response(self, response: Message, time: float) -> None:
        if response.is_interim():
            self.pairing.add_interim(response)
            self.responses.expect_body(False)
            return
        if not self.pairing.queue.size:
            self._flush_partial_request(time)
        exchange = self.pairing.add_response(response)
        request = exchange.request
        status = response.status
        if status == 101 or (request.method == "CONNECT" and status < 300):
            response.complete = True
            self.pairing.finish_for_upgrade(time)
            self.successor = self.switch_protocol(self.session, exchange, time)
            return
        self.responses.expect_body(request.method != "HEAD" and status != 204 and status != 304)
        if request.method is None:
            self.responses.make_body_optional()  # it may be the response to a HEAD request
        elif request is self.requests.message:
            # A client that waited for 100 Continue need not send the body now
            self.requests.make_body_optional()

    def _flush_partial_request(self, time: float) -> None:
        """Queue a request whose header block is incomplete, because what follows may be its response."""
        if self.requests.is_in_headers() and not self.pairing.pairing_lost:
            self._lose_framing(self.requests, time)

    def _on_unparsed(self, parser: MessageParser, part: Message, is_hole: bool) -> None:
        if parser is self.requests:
            self.pairing.add_unparsed_request(part, is_hole)
        else:
            self._flush_partial_request(part.end)
            self.pairing.add_unparsed_response(part)

    def _drop(self, counter: str, reason: str, time: float) -> None:
        self.counters[counter] += 1
        self.pairing.finish_all(time)
        self.session.loss_reporter.report(self.last_time, time, reason)
        self.successor = DroppedStream(self.session, reason)
