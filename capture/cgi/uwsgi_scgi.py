# cython: wraparound=False
"""Handles both directions of a uwsgi or SCGI connection.

In both, a request is the size of its variables, the variables, and a body of CONTENT_LENGTH bytes. The size
is in a 4-byte packet header in uwsgi, and starts a netstring in SCGI. The response is plain CGI output, which
ends at its Content-Length or with the connection. Few web servers send a second request on a connection.
"""

from ..http.transaction_builder import Session
from ..tcp.stream_handler import StreamHandler
from .exchange import CgiExchange
from .signatures import UWSGI, UWSGI_HEADER_BYTES, request_protocol

# The web server's direction. In UNFRAMED, only the look of a segment shows where the next request starts.
IDLE, SIZE, VARIABLES, BODY, UNFRAMED, TUNNEL = range(6)
MAX_SIZE_DIGITS = 7
COLON = 58


class UwsgiScgiConnection(StreamHandler):
    """Parses one request at a time. `protocol` is "uwsgi" or "scgi"."""

    def __init__(self, session: Session, protocol: str, time: float) -> None:
        self.session = session
        self.counters = session.recorder.counters
        self.protocol = protocol
        self.is_uwsgi = protocol == UWSGI
        self.current: CgiExchange | None = None  # the latest request, which may be done
        self.state = IDLE
        self.remaining = 0  # of the variables or the body
        self.last_time = time
        self.close_time = 0.0
        self.server_closed = False
        self.charged_bytes = 0

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        if self.state == TUNNEL:
            self.counters["tunnel_bytes"] += end - start
        elif side == self.session.client_side:
            while start < end:
                start = self._read_request(data, start, end, time)
        else:
            exchange = self._responding(time)
            if exchange is None:
                self.counters["other_bytes"] += end - start
            else:
                exchange.output.read(data, start, end, time, time)
                exchange.share_response()
                self._finish_if_complete(exchange, time)
        self.last_time = time
        self._update_budget()

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        from_client = side == self.session.client_side
        if truncated and self.current is not None and self.current.is_in_headers(from_client):
            self.session.recorder.count_truncated_headers()
        if self.state == TUNNEL:
            self.counters["tunnel_bytes"] += length
        elif from_client:
            self._skip_request(length, time, not truncated)
        else:
            exchange = self._responding(time)
            if exchange is None:
                self.counters["other_bytes"] += length
            else:
                exchange.output.skip(length, time, not truncated)
                exchange.share_response()
                self._finish_if_complete(exchange, time)
        self._update_budget()

    def close(self, side: int, time: float, graceful: bool) -> None:
        self.close_time = self.close_time or time
        from_server = side != self.session.client_side
        # A request may cross the application's FIN, so this runs again when the web server closes.
        self.server_closed = self.server_closed or from_server
        if self.server_closed:
            self._finish(self.close_time, graceful and from_server)
        self._update_budget()

    def evict(self) -> None:
        """Release the buffered header blocks, because the shared memory budget is exhausted."""
        self.counters["dropped.unfinished_heads_limit"] += 1
        if self.current is not None:
            self.current.truncate()
        self._update_budget()

    def _read_request(self, data: bytes, at: int, end: int, time: float) -> int:
        """Consume one part of a request. Returns where it stopped."""
        if self.state == IDLE or (self.state == UNFRAMED and request_protocol(data[at:end]) == self.protocol):
            self._begin(time)
        exchange = self.current
        assert exchange is not None
        if self.state == SIZE:
            return self._read_size(exchange, data, at, end, time)
        stop = end if self.state == UNFRAMED else min(end, at + self.remaining)
        if self.state == VARIABLES:
            exchange.add_variables(data, at, stop)
        self._count_down(exchange, stop - at, time, False)
        return stop

    def _begin(self, time: float) -> CgiExchange:
        self._finish(self.last_time, True)
        self.state = SIZE
        self.remaining = 0
        self.current = CgiExchange(self.session, self.protocol, time)
        return self.current

    def _read_size(self, exchange: CgiExchange, data: bytes, at: int, end: int, time: float) -> int:
        request = exchange.request
        while at < end and self.state == SIZE:
            byte = data[at]
            at += 1
            request.grow(1, time)
            if self.is_uwsgi:  # a modifier, the size in little-endian order, and another modifier
                self.remaining += byte if request.size == 2 else byte << 8 if request.size == 3 else 0
                self.state = VARIABLES if request.size == UWSGI_HEADER_BYTES else SIZE
            elif 0x30 <= byte <= 0x39 and request.size <= MAX_SIZE_DIGITS:
                self.remaining = self.remaining * 10 + byte - 0x30
            elif byte == COLON:
                self.state = VARIABLES
            else:
                self.counters["skipped.invalid_scgi_request"] += 1
                self._lose_framing(exchange)
        return at

    def _count_down(self, exchange: CgiExchange, length: int, time: float, is_lost: bool) -> None:
        if exchange.done:
            self.counters["other_bytes"] += length
        else:
            exchange.add_request_bytes(length, time, is_lost)
        if self.state == UNFRAMED:
            return
        self.remaining -= length
        if self.state == VARIABLES and not self.remaining:
            exchange.end_variables(False)
            request = exchange.request
            has_length = request.length >= 0 or not (request.is_truncated or request.chunked)
            self.state = BODY if has_length and request.method is not None else UNFRAMED
            self.remaining = max(0, request.length) + (0 if self.is_uwsgi else 1)  # a netstring ends with ","
        if self.state == BODY and not self.remaining:
            self.state = IDLE
            exchange.request.complete = True

    def _skip_request(self, length: int, time: float, is_lost: bool) -> None:
        exchange = self.current
        while length and exchange is not None and self.state in (VARIABLES, BODY):
            exchange.end_variables(True)
            step = min(length, self.remaining)
            self._count_down(exchange, step, time, is_lost)
            length -= step
        if not length:
            return
        if exchange is None or self.state == IDLE or (is_lost and exchange.output.message is not None):
            exchange = self._begin(min(self.last_time, time))  # the hole may hide a whole request
        self._lose_framing(exchange)
        self._count_down(exchange, length, time, is_lost)

    def _lose_framing(self, exchange: CgiExchange) -> None:
        exchange.end_variables(True)
        self.state = UNFRAMED

    def _responding(self, time: float) -> CgiExchange | None:
        """The exchange that output belongs to, or None if it has had all of its response."""
        exchange = self.current
        if exchange is None:  # its request was not captured
            exchange = self._begin(time)
            self._lose_framing(exchange)
        exchange.end_variables(True)
        return None if exchange.done else exchange

    def _finish_if_complete(self, exchange: CgiExchange, time: float) -> None:
        # Some applications send a body for HEAD too, and its bytes must be counted.
        if exchange.body_bytes_left() != 0 or exchange.request.method == "HEAD":
            return
        response = exchange.output.message
        assert response is not None
        if response.status == 101:
            self.state = TUNNEL
        excess = (
            response.size - response.header_size - (max(0, response.length) if response.status > 101 else 0)
        )
        if excess > 0 and not response.is_truncated:
            response.size -= excess
            self.counters["tunnel_bytes" if self.state == TUNNEL else "other_bytes"] += excess
        self._finish(time, True)

    def _finish(self, time: float, has_ended: bool) -> None:
        if self.current is not None and not self.current.done:
            self.current.finish(time, has_ended)

    def _update_budget(self) -> None:
        held = 0 if self.current is None else self.current.held_bytes()
        if held != self.charged_bytes:
            self.charged_bytes = held
            self.session.recorder.header_budget.set_usage(self.evict, held)
