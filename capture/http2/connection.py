"""Handles both directions of an HTTP/2 connection. Slow to import, so it is imported on first use.

Every frame has a stream ID, so loss cannot pair a response with the wrong request. But loss can hide whole
streams, or the ends of open ones. So all unparsed bytes are reported as a gap, and streams that were open at
the time get a short timeout.
"""

from collections import Counter, deque
from collections.abc import Iterator

from msgspec.structs import replace

from ..http.header_parser import REQUEST_HEADER_PARSER, RESPONSE_HEADER_PARSER, HeaderParser
from ..http.limits import MAX_OPEN_REQUESTS
from ..http.message import Message, text
from ..http.transaction_builder import Exchange, Session
from ..http.unparsed_streams import DroppedStream
from ..tcp.stream_handler import StreamHandler
from .frames import Body, FrameEvent, FrameParser, GoAway, HeaderBlock, HeadersTooLarge, Reset
from .hpack_decoder import UNKNOWN

PREFACE_BYTES = 24
LOST_END_TIMEOUT_SECONDS = 10.0  # a stream whose end may have been lost is closed after this idle time


class Http2Connection(StreamHandler):
    """Turns the frames of each stream into an exchange."""

    def __init__(
        self, session: Session, time: float, client_from_start: bool, server_from_start: bool
    ) -> None:
        self.session = session
        self.counters = session.recorder.counters
        self.requests = FrameParser(self.counters, PREFACE_BYTES, client_from_start)
        self.responses = FrameParser(self.counters, 0, server_from_start)
        self.successor: StreamHandler | None = None
        self.streams: dict[int, Exchange] = {}  # an exchange that is `done` is a tunnel
        self.highest = [0, -1]  # the highest stream ID opened by the server, and by the client
        self.skipped: deque[int] = deque(maxlen=MAX_OPEN_REQUESTS)  # streams whose starts may have been lost
        # Streams whose ends may have been lost, with their last activity
        self.maybe_ended: dict[int, float] = {}
        self.last_time = time
        self.close_time = 0.0
        self.server_closed = False

    def continue_upgrade(self, exchange: Exchange | None) -> None:
        """Take over the upgrade request, whose response comes on stream 1. None if it is already recorded."""
        self.highest[1] = 1
        if exchange is not None and exchange.response is not None:
            exchange.interim_bytes += exchange.response.size
            exchange.response = None
            self.streams[1] = exchange

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        if self.successor is not None:
            self.successor.data(side, data, start, end, time, unacked)
            return
        parser = self._parser(side)
        self._handle_events(parser, parser.read(data, start, end, time), time, False)
        self.last_time = time

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        if self.successor is not None:
            self.successor.gap(side, length, time, truncated)
            return
        parser = self._parser(side)
        if truncated and (parser.block is not None or length > parser.remaining):
            self.session.recorder.count_truncated_headers()
        self._handle_events(parser, parser.skip(length), time, not truncated)

    def close(self, side: int, time: float, graceful: bool) -> None:
        if self.successor is not None:
            return
        parser = self._parser(side)
        self._handle_events(parser, parser.skip(0), time, False)
        self.close_time = self.close_time or time
        # A request may cross the server's FIN, so this runs again when the client closes.
        self.server_closed = self.server_closed or parser is self.responses
        if self.server_closed:
            self._finish_all(self.close_time)
        parser.release()
        self._update_budget()

    def _parser(self, side: int) -> FrameParser:
        return self.requests if side == self.session.client_side else self.responses

    def _handle_events(
        self, parser: FrameParser, events: Iterator[FrameEvent], time: float, is_lost: bool
    ) -> None:
        from_client = parser is self.requests
        if self.maybe_ended:
            self._expire_maybe_ended(time)
        try:
            for event in events:
                if isinstance(event, Body):
                    self._on_body(from_client, event, time, is_lost)
                elif isinstance(event, HeaderBlock):
                    (self._on_request if from_client or event.is_promise else self._on_response)(event, time)
                elif isinstance(event, Reset):
                    self._reset(event.stream, from_client, time)
                elif isinstance(event, GoAway):
                    self._on_goaway(event.last_stream, not from_client, time)
                else:
                    self._on_unparsed(from_client, event.size, time, is_lost)
                if len(self.streams) > 1 and self.session.recorder.has_too_many_open(len(self.streams)):
                    self._drop("dropped.stream_limit", "too many streams", time)
                    return
        except HeadersTooLarge:
            self._drop("dropped.head_limit", "head too large", time)
        else:
            self._update_budget()

    def _on_request(self, block: HeaderBlock, time: float) -> None:
        if block.stream in self.streams and not block.is_promise:  # trailers
            self._on_body(True, Body(block.stream, block.size, block.ends_stream), time, False)
        elif self._is_new(block.stream):
            request = read_request(block, time)
            exchange = self.streams[block.stream] = self.session.open(request)
            if block.is_promise:  # the client sent nothing
                exchange.interim_bytes, request.size = request.size, 0
                self.counters["pushed_streams"] += 1
            else:
                request.complete = block.ends_stream or request.method == "CONNECT"

    def _on_response(self, block: HeaderBlock, time: float) -> None:
        exchange = self._exchange(block.stream, block.start)
        if exchange is None:
            return
        response, earlier = read_response(block, time), exchange.response
        if response.is_interim():
            exchange.interim_bytes += block.size
            return
        if earlier is None or (response.status and not earlier.status):  # or else these are trailers
            if earlier is not None:
                exchange.interim_bytes += earlier.size
                response.lost = earlier.lost
            exchange.response = response
            response.size, block.size = block.size, 0
            if exchange.request.method == "CONNECT" and 200 <= response.status < 300:
                response.complete = True
                exchange.finish(time)
        self._on_body(False, Body(block.stream, block.size, block.ends_stream), time, False)

    def _on_body(self, from_client: bool, body: Body, time: float, is_lost: bool) -> None:
        exchange = self.streams.get(body.stream) if from_client else self._exchange(body.stream, time)
        if exchange is None:
            return
        if exchange.done:
            self.counters["tunnel_bytes"] += body.size
        else:
            message = exchange.request if from_client else response_of(exchange, time)
            message.grow(body.size, time)
            message.lost += body.size if is_lost else 0
            message.complete = body.ends_stream
        if body.ends_stream and not from_client:
            self._finish(body.stream, time)
        elif body.stream in self.maybe_ended:
            self._mark_maybe_ended(body.stream, time)

    def _exchange(self, stream: int, time: float) -> Exchange | None:
        """Return the exchange for a server frame, or None if it has finished: frames can cross a reset."""
        exchange = self.streams.get(stream)
        if exchange is None and self._is_new(stream):
            exchange = self.streams[stream] = self.session.open(Message(time))
        return exchange

    def _is_new(self, stream: int) -> bool:
        """Whether this stream ID is seen for the first time. Marks it as seen."""
        highest = self.highest[stream % 2]
        if stream > highest:
            self.highest[stream % 2] = stream
            if self.requests.was_lost or self.responses.was_lost:
                self.skipped.extend(range(highest + 2, stream, 2)[-MAX_OPEN_REQUESTS:])
            return True
        if stream in self.skipped:
            self.skipped.remove(stream)
            return True
        return False

    def _on_unparsed(self, from_client: bool, size: int, time: float, is_lost: bool) -> None:
        self.session.loss_reporter.report(min(self.last_time, time), time, "HTTP/2 frames lost")
        if not from_client:
            if len(self.streams) == 1 and not self.requests.is_lost:
                [stream] = self.streams
                self._on_body(False, Body(stream, size, False), time, is_lost)
                self._mark_maybe_ended(stream, time)
                self._finish_if_length_reached(stream, time)
                return
            if len(self.maybe_ended) < len(self.streams):
                for stream in self.streams:
                    if stream not in self.maybe_ended:
                        self._mark_maybe_ended(stream, time)
        self.counters["skipped.http2_bytes_of_no_known_stream"] += size

    def _finish_if_length_reached(self, stream: int, time: float) -> None:
        response = self.streams[stream].response
        if response is not None and 0 <= response.length <= response.size - response.header_size:
            self._finish(stream, time)

    def _mark_maybe_ended(self, stream: int, time: float) -> None:
        self.maybe_ended.pop(stream, None)  # keeps the longest idle stream first
        self.maybe_ended[stream] = time
        self.streams[stream].may_be_answered = True

    def _expire_maybe_ended(self, now: float) -> None:
        while self.maybe_ended and now - next(iter(self.maybe_ended.values())) > LOST_END_TIMEOUT_SECONDS:
            self._finish(*next(iter(self.maybe_ended.items())))

    def _on_goaway(self, last_stream: int, of_client: bool, time: float) -> None:
        for stream in [each for each in self.streams if each > last_stream and each % 2 == of_client]:
            self._reset(stream, not of_client, time)

    def _reset(self, stream: int, by_client: bool, time: float) -> None:
        if stream in self.streams:
            self.streams[stream].reset_by = "client" if by_client else "server"
        self._finish(stream, time)

    def _finish(self, stream: int, time: float) -> None:
        exchange = self.streams.pop(stream, None)
        time = self.maybe_ended.pop(stream, time)
        if exchange is not None and not exchange.done:
            exchange.finish(time)

    def _finish_all(self, time: float) -> None:
        for stream in list(self.streams):
            self._finish(stream, time)

    def _update_budget(self) -> None:
        recorder, parsers = self.session.recorder, (self.requests, self.responses)
        recorder.hpack_budget.set_usage(
            self._evict_tables, sum(each.decoder.held_bytes() for each in parsers)
        )
        recorder.header_budget.set_usage(self._evict_headers, sum(each.held_bytes() for each in parsers))

    def _evict_tables(self) -> None:
        self.counters["evicted.header_table"] += 1
        self.requests.decoder.reset_table()
        self.responses.decoder.reset_table()

    def _evict_headers(self) -> None:
        self._drop("dropped.unfinished_heads_limit", "too many unfinished heads", self.last_time)

    def _drop(self, counter: str, reason: str, time: float) -> None:
        self.counters[counter] += 1
        self._finish_all(time)
        self.session.loss_reporter.report(min(self.last_time, time), time, reason)
        self.successor = DroppedStream(self.session, reason)
        self.requests.release()
        self.responses.release()
        self._update_budget()


def response_of(exchange: Exchange, time: float) -> Message:
    if exchange.response is None:  # its header block was lost
        exchange.response = Message(time)
    return exchange.response


def read_request(block: HeaderBlock, time: float) -> Message:
    """Build a request. Without a method or a target, it is a placeholder for one that was not captured."""
    request, pseudo = read_message(block, time, REQUEST_HEADER_PARSER)
    method, authority = pseudo.get(b":method"), pseudo.get(b":authority")
    target = authority if method == "CONNECT" else pseudo.get(b":path")
    if method and target:
        request.method, request.target = method, target
        request.scheme = scheme if (scheme := pseudo.get(b":scheme")) in ("http", "https") else None
        if authority:
            has_credentials = request.headers.authorization or "@" in authority
            host = authority.rpartition("@")[2]
            request.headers = replace(request.headers, host=host, authorization=has_credentials)
    return request


def read_response(block: HeaderBlock, time: float) -> Message:
    response, pseudo = read_message(block, time, RESPONSE_HEADER_PARSER)
    status = pseudo.get(b":status", "")
    if len(status) == 3 and status.isascii() and status.isdigit() and status[0] != "0":
        response.status = int(status)
    return response


def read_message(
    block: HeaderBlock, time: float, header_parser: HeaderParser
) -> tuple[Message, dict[bytes, str]]:
    message, values, pseudo = Message(block.start), header_parser.blank[:], {}
    message.grow(block.size, time)
    message.version, message.header_size, message.is_truncated = "2", block.size, block.is_truncated
    for name, value in block.headers:
        if name == UNKNOWN:
            message.is_truncated = True
        elif name.startswith(b":"):
            pseudo[name] = text(value)
        else:
            header_parser.add_line(values, b"%s:%s" % (name, value))
    header_parser.fill(message, values)
    return message, pseudo


def sent_by_client(chunk: bytes) -> bool | None:
    """For a connection joined midstream: whether the client sent these bytes. None if no header shows it."""
    try:
        events = FrameParser(Counter(), 0, False).read(chunk, 0, len(chunk), 0.0)
        names = {name for event in events if isinstance(event, HeaderBlock) for name, _ in event.headers}
    except HeadersTooLarge:
        return None
    return False if b":status" in names else True if b":method" in names else None
