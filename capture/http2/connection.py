"""Reads both directions of an HTTP/2 connection. Slow to import, so it waits until one is seen.

Every frame names its stream, so no loss can pair a response with the wrong request. What loss can do is hide
whole streams, or the ends of open ones. So all bytes that cannot be read are reported as a gap, and a stream
that was open meanwhile is not waited for long.
"""

from collections import Counter, deque
from collections.abc import Iterator

from msgspec.structs import replace

from ..http.header_parser import REQUEST_FIELDS, RESPONSE_FIELDS, Fields
from ..http.limits import MAX_OPEN_REQUESTS
from ..http.message import Message, text
from ..http.transaction_builder import Exchange, Session
from ..http.unparsed_streams import Dropped
from ..tcp.stream_handler import Receiver
from .frames import Body, FrameEvent, FrameReader, GoAway, Head, HeadTooLarge, Reset
from .hpack_decoder import UNKNOWN

PREFACE_BYTES = 24
DOUBT_SECONDS = 10.0  # a stream whose end may have been lost is closed after this much silence


class Http2Connection(Receiver):
    def __init__(
        self, session: Session, time: float, client_from_start: bool, server_from_start: bool
    ) -> None:
        self.session = session
        self.counters = session.recorder.counters
        self.requests = FrameReader(self.counters, PREFACE_BYTES, client_from_start)
        self.responses = FrameReader(self.counters, 0, server_from_start)
        self.successor: Receiver | None = None
        self.streams: dict[int, Exchange] = {}  # one that is done is a tunnel
        self.highest = [0, -1]  # of the streams that the server began, and the client
        self.skipped: deque[int] = deque(maxlen=MAX_OPEN_REQUESTS)  # streams whose starts may have been lost
        self.in_doubt: dict[int, float] = {}  # streams whose ends may have been lost, and since when
        self.last_time = time
        self.left_time = 0.0
        self.server_left = False

    def adopt(self, exchange: Exchange | None) -> None:
        """The request that asked for the upgrade is answered on stream 1. None if it is recorded already."""
        self.highest[1] = 1
        if exchange is not None and exchange.response is not None:
            exchange.interim_bytes += exchange.response.size
            exchange.response = None
            self.streams[1] = exchange

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        if self.successor is not None:
            self.successor.data(side, data, start, end, time, unseen)
            return
        reader = self._reader(side)
        self._follow(reader, reader.read(data, start, end, time), time, False)
        self.last_time = time

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        if self.successor is not None:
            self.successor.gap(side, length, time, snapped)
            return
        reader = self._reader(side)
        if snapped and (reader.head is not None or length > reader.remaining):
            self.session.recorder.count_cut_head()
        self._follow(reader, reader.skip(length), time, not snapped)

    def close(self, side: int, time: float, orderly: bool) -> None:
        if self.successor is not None:
            return
        reader = self._reader(side)
        self._follow(reader, reader.skip(0), time, False)
        self.left_time = self.left_time or time
        # A request may still cross the server's FIN, so the client's is waited for too.
        self.server_left = self.server_left or reader is self.responses
        if self.server_left:
            self._finish_all(self.left_time)
        reader.release()
        self._account()

    def _reader(self, side: int) -> FrameReader:
        return self.requests if side == self.session.client_side else self.responses

    def _follow(
        self, reader: FrameReader, findings: Iterator[FrameEvent], time: float, is_lost: bool
    ) -> None:
        from_client = reader is self.requests
        if self.in_doubt:
            self._end_doubts(time)
        try:
            for found in findings:
                if isinstance(found, Body):
                    self._body(from_client, found, time, is_lost)
                elif isinstance(found, Head):
                    (self._ask if from_client or found.is_promise else self._answer)(found, time)
                elif isinstance(found, Reset):
                    self._finish(found.stream, time)
                elif isinstance(found, GoAway):
                    self._refuse_after(found.last_stream, not from_client, time)
                else:
                    self._unread(from_client, found.size, time, is_lost)
                if len(self.streams) > 1 and self.session.recorder.is_crowded(len(self.streams)):
                    self._drop("dropped.stream_limit", "too many streams", time)
                    return
        except HeadTooLarge:
            self._drop("dropped.head_limit", "head too large", time)
        else:
            self._account()

    def _ask(self, head: Head, time: float) -> None:
        if head.stream in self.streams and not head.is_promise:  # trailers
            self._body(True, Body(head.stream, head.size, head.ends_stream), time, False)
        elif self._is_new(head.stream):
            request = read_request(head, time)
            exchange = self.streams[head.stream] = self.session.open(request)
            if head.is_promise:  # the client sent nothing
                exchange.interim_bytes, request.size = request.size, 0
                self.counters["pushed_streams"] += 1

    def _answer(self, head: Head, time: float) -> None:
        exchange = self._exchange(head.stream, head.start)
        if exchange is None:
            return
        response, earlier = read_response(head, time), exchange.response
        if response.is_interim():
            exchange.interim_bytes += head.size
            return
        if earlier is None or (response.status and not earlier.status):  # or else these are trailers
            if earlier is not None:
                exchange.interim_bytes += earlier.size
                response.lost = earlier.lost
            exchange.response = response
            response.size, head.size = head.size, 0
            if exchange.request.method == "CONNECT" and 200 <= response.status < 300:
                response.complete = True
                exchange.finish(time)
        self._body(False, Body(head.stream, head.size, head.ends_stream), time, False)

    def _body(self, from_client: bool, body: Body, time: float, is_lost: bool) -> None:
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
        elif body.stream in self.in_doubt:
            self._doubt(body.stream, time)

    def _exchange(self, stream: int, time: float) -> Exchange | None:
        """The exchange that the server speaks of, unless that is over: frames can cross a reset."""
        exchange = self.streams.get(stream)
        if exchange is None and self._is_new(stream):
            exchange = self.streams[stream] = self.session.open(Message(time))
        return exchange

    def _is_new(self, stream: int) -> bool:
        """True once for each stream."""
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

    def _unread(self, from_client: bool, size: int, time: float, is_lost: bool) -> None:
        self.session.holes.report(min(self.last_time, time), time, "HTTP/2 frames lost")
        if not from_client:
            if len(self.streams) == 1 and not self.requests.is_lost:
                [stream] = self.streams
                self._body(False, Body(stream, size, False), time, is_lost)
                self._doubt(stream, time)
                self._finish_if_full(stream, time)
                return
            if len(self.in_doubt) < len(self.streams):
                self.in_doubt |= {stream: time for stream in self.streams if stream not in self.in_doubt}
        self.counters["skipped.http2_bytes_of_no_known_stream"] += size

    def _finish_if_full(self, stream: int, time: float) -> None:
        response = self.streams[stream].response
        if response is not None and 0 <= response.length <= response.size - response.head_size:
            self._finish(stream, time)

    def _doubt(self, stream: int, time: float) -> None:
        self.in_doubt.pop(stream, None)  # so that the longest silent stays first
        self.in_doubt[stream] = time

    def _end_doubts(self, now: float) -> None:
        while self.in_doubt and now - next(iter(self.in_doubt.values())) > DOUBT_SECONDS:
            self._finish(*next(iter(self.in_doubt.items())))

    def _refuse_after(self, last_stream: int, of_client: bool, time: float) -> None:
        for stream in [each for each in self.streams if each > last_stream and each % 2 == of_client]:
            self._finish(stream, time)

    def _finish(self, stream: int, time: float) -> None:
        exchange = self.streams.pop(stream, None)
        time = self.in_doubt.pop(stream, time)
        if exchange is not None and not exchange.done:
            exchange.finish(time)

    def _finish_all(self, time: float) -> None:
        for stream in list(self.streams):
            self._finish(stream, time)

    def _account(self) -> None:
        recorder, readers = self.session.recorder, (self.requests, self.responses)
        recorder.tables.hold(self._shed_tables, sum(each.decoder.held_bytes() for each in readers))
        recorder.heads.hold(self._shed_heads, sum(each.held_bytes() for each in readers))

    def _shed_tables(self) -> None:
        self.counters["evicted.header_table"] += 1
        self.requests.decoder.forget()
        self.responses.decoder.forget()

    def _shed_heads(self) -> None:
        self._drop("dropped.unfinished_heads_limit", "too many unfinished heads", self.last_time)

    def _drop(self, counter: str, reason: str, time: float) -> None:
        self.counters[counter] += 1
        self._finish_all(time)
        self.session.holes.report(min(self.last_time, time), time, reason)
        self.successor = Dropped(self.session, reason)
        self.requests.release()
        self.responses.release()
        self._account()


def response_of(exchange: Exchange, time: float) -> Message:
    if exchange.response is None:  # its head was lost
        exchange.response = Message(time)
    return exchange.response


def read_request(head: Head, time: float) -> Message:
    """With no method or no target, it stands for a request that was not seen."""
    request, pseudo = read_fields(head, time, REQUEST_FIELDS)
    method, authority = pseudo.get(b":method"), pseudo.get(b":authority")
    target = authority if method == "CONNECT" else pseudo.get(b":path")
    if method and target:
        request.method, request.target = method, target
        request.scheme = scheme if (scheme := pseudo.get(b":scheme")) in ("http", "https") else None
        if authority:
            is_signed = request.headers.authorization or "@" in authority
            host = authority.rpartition("@")[2]
            request.headers = replace(request.headers, host=host, authorization=is_signed)
    return request


def read_response(head: Head, time: float) -> Message:
    response, pseudo = read_fields(head, time, RESPONSE_FIELDS)
    status = pseudo.get(b":status", "")
    if len(status) == 3 and status.isascii() and status.isdigit() and status[0] != "0":
        response.status = int(status)
    return response


def read_fields(head: Head, time: float, fields: Fields) -> tuple[Message, dict[bytes, str]]:
    message, values, pseudo = Message(head.start), fields.blank[:], {}
    message.grow(head.size, time)
    message.version, message.head_size, message.is_cut = "2", head.size, head.is_cut
    for name, value in head.fields:
        if name == UNKNOWN:
            message.is_cut = True
        elif name.startswith(b":"):
            pseudo[name] = text(value)
        else:
            fields.add_line(values, b"%s:%s" % (name, value))
    fields.fill(message, values)
    return message, pseudo


def sent_by_client(run: bytes) -> bool | None:
    """For a connection that we joined late: who sent this run, if it starts with a head that shows it."""
    try:
        findings = FrameReader(Counter(), 0, False).read(run, 0, len(run), 0.0)
        names = {name for found in findings if isinstance(found, Head) for name, _ in found.fields}
    except HeadTooLarge:
        return None
    return False if b":status" in names else True if b":method" in names else None
