"""Handles both directions of a FastCGI connection, which may be kept alive and multiplexed.

Every record has a request ID, but an ID is reused as soon as its request ends: nginx always uses 1. So after
a hole the rules are these:

- Unparsed bytes from the application may hide the end of any open request.
- Unparsed bytes from the web server may hide a new request, and are reported as a gap. They also finish the
  requests whose end may be hidden, so that none of those can be given the new request's response.
- On a connection that has had one request at a time, unparsed bytes count towards that request.
"""

from ..http.transaction_builder import Session
from ..tcp.stream_handler import StreamHandler
from .exchange import CgiExchange
from .fastcgi_records import RecordParser
from .signatures import (
    ABORT_REQUEST,
    BEGIN_REQUEST,
    END_REQUEST,
    FASTCGI,
    HEADER_BYTES,
    PARAMS,
    STDIN,
    STDOUT,
)

LOST_END_TIMEOUT_SECONDS = 10.0  # a multiplexed request whose end may be hidden is finished after this


class FastCgiConnection(StreamHandler):
    """Turns the records of each request ID into an exchange."""

    def __init__(self, session: Session, time: float, from_start: bool) -> None:
        self.session = session
        self.counters = session.recorder.counters
        self.requests = RecordParser(True, not from_start)
        self.responses = RecordParser(False, not from_start)
        self.open: dict[int, CgiExchange] = {}
        self.is_multiplexed = False
        self.has_hidden_ends = False  # some open request may have `maybe_ended_at` set
        self.last_time = time
        self.close_time = 0.0
        self.server_closed = False
        self.held_bytes = 0
        self.charged_bytes = 0

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        parser = self.requests if side == self.session.client_side else self.responses
        while start < end:
            if parser.is_lost:
                stop = parser.resynchronise(data, start, end)
                self._on_unparsed(parser, stop - start, time, False)
            elif not parser.is_in_record():
                stop = parser.read_header(data, start, end, time)
                self._on_header_bytes(parser, time)
            elif parser.content_left:
                stop = min(end, start + parser.content_left)
                parser.content_left -= stop - start
                self._on_content(parser, data, start, stop, time)
            else:
                stop = min(end, start + parser.padding_left)
                parser.padding_left -= stop - start
                self._count(parser, stop - start, time, False)
            self._after_step(parser, time)
            start = stop
        self.last_time = time
        self._update_budget()

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        parser = self.requests if side == self.session.client_side else self.responses
        if truncated and self._is_in_headers(parser):
            self.session.recorder.count_truncated_headers()
        if parser.is_in_record():
            content = min(length, parser.content_left)
            padding = min(length - content, parser.padding_left)
            parser.content_left -= content
            parser.padding_left -= padding
            length -= content + padding
            if content:
                self._skip_content(parser, content, time, not truncated)
            self._count(parser, padding, time, not truncated)
            self._after_step(parser, time)
        if length:
            self._on_unparsed(parser, parser.lose_framing(), time, False)
            self._on_unparsed(parser, length, time, not truncated)
        self._update_budget()

    def close(self, side: int, time: float, graceful: bool) -> None:
        parser = self.requests if side == self.session.client_side else self.responses
        self._on_unparsed(parser, parser.lose_framing(), self.last_time, False)
        self.close_time = self.close_time or time
        # A request may cross the application's FIN, so this runs again when the web server closes.
        self.server_closed = self.server_closed or parser is self.responses
        if self.server_closed:
            for request_id in list(self.open):
                self._finish(
                    request_id, self.close_time, graceful and self._only_truncation_hid_end(request_id)
                )
        self._update_budget()

    def evict(self) -> None:
        """Release the buffered header blocks, because the shared memory budget is exhausted."""
        self.counters["dropped.unfinished_heads_limit"] += 1
        for exchange in self.open.values():
            exchange.truncate()
            self._charge(exchange)
        self._update_budget()

    def _on_header_bytes(self, parser: RecordParser, time: float) -> None:
        if parser.is_lost:
            self.counters["skipped.invalid_fastcgi_record"] += 1
            self._on_unparsed(parser, parser.lose_framing(), time, False)
        elif parser.is_in_record():
            exchange = self.open.get(parser.request_id)
            if parser.kind == BEGIN_REQUEST:
                exchange = self._begin(parser.request_id, parser.began)
            elif exchange is None and parser.kind == STDOUT and parser.length:  # its request was not captured
                exchange = self._begin(parser.request_id, parser.began)
                exchange.output.may_lack_start = True
            if exchange is not None and parser is self.responses:
                exchange.end_variables(True)
            parser.owner = exchange
            self._count(parser, HEADER_BYTES, time, False)

    def _begin(self, request_id: int, time: float) -> CgiExchange:
        if self.has_hidden_ends:
            self._finish_hidden_ends(time - LOST_END_TIMEOUT_SECONDS if self.is_multiplexed else time, True)
        if request_id in self.open:
            self._finish(request_id, self.last_time, False)
        if self.session.recorder.has_too_many_open(len(self.open) + 1):
            self.counters["dropped.stream_limit"] += 1
            self.session.loss_reporter.report(time, time, "too many streams")
            self._finish(next(iter(self.open)), time, False)
        if self.open:
            self.is_multiplexed = True
        exchange = self.open[request_id] = CgiExchange(self.session, FASTCGI, time)
        return exchange

    def _on_content(self, parser: RecordParser, data: bytes, start: int, end: int, time: float) -> None:
        exchange = parser.owner
        if exchange is not None and parser.kind == STDOUT:
            exchange.output.read(data, start, end, parser.began, time)
            exchange.share_response()
            return
        self._count(parser, end - start, time, False)
        if exchange is not None and parser.kind == PARAMS:
            exchange.add_variables(data, start, end)

    def _skip_content(self, parser: RecordParser, length: int, time: float, is_lost: bool) -> None:
        exchange = parser.owner
        if exchange is not None and parser.kind == STDOUT:
            exchange.output.skip(length, time, is_lost)
            exchange.share_response()
            return
        self._count(parser, length, time, is_lost)
        if exchange is not None and parser.kind == PARAMS:
            exchange.end_variables(True)

    def _count(self, parser: RecordParser, length: int, time: float, is_lost: bool) -> None:
        """Count bytes of the current record, other than output."""
        exchange = parser.owner
        if not length:
            return
        if exchange is None:
            self.counters["other_bytes"] += length
        elif parser is self.requests:
            exchange.add_request_bytes(length, time, is_lost)
        else:
            exchange.add_overhead(length, time, is_lost)

    def _after_step(self, parser: RecordParser, time: float) -> None:
        exchange = parser.owner
        has_ended = parser.is_in_record() and not (parser.content_left or parser.padding_left)
        if has_ended:
            parser.header_bytes = 0
            parser.owner = None
        if exchange is None:
            return
        if exchange.maybe_ended_at and parser is self.responses:
            exchange.maybe_ended_at = 0.0  # it was still open
        if has_ended:
            self._on_record_end(parser, exchange, time)
        self._charge(exchange)

    def _on_record_end(self, parser: RecordParser, exchange: CgiExchange, time: float) -> None:
        if parser.kind == END_REQUEST:
            self._finish(parser.request_id, time, True)
        elif parser.kind == ABORT_REQUEST:
            exchange.is_aborted = not exchange.output_ended
        elif parser.kind == STDOUT:
            exchange.output_ended = not parser.length
        elif parser.kind == STDIN or (parser.kind == PARAMS and not parser.length):
            exchange.end_variables(False)
            exchange.request.complete = parser.kind == STDIN and not parser.length

    def _on_unparsed(self, parser: RecordParser, length: int, time: float, is_lost: bool) -> None:
        if not length:
            return
        if parser is self.requests:
            self._on_unparsed_request(length, time, is_lost)
        else:
            self._on_unparsed_response(length, time, is_lost)

    def _on_unparsed_request(self, length: int, time: float, is_lost: bool) -> None:
        if self.has_hidden_ends:
            self._finish_hidden_ends(time, False)
        for exchange in self.open.values():
            exchange.end_variables(True)
            self._charge(exchange)
        only = self._only_exchange()
        if only is not None and not only.request.complete:
            only.add_request_bytes(length, time, is_lost)
            return
        self.counters["skipped.fastcgi_bytes_of_no_known_request"] += length
        reason = "packets lost" if is_lost else "unreadable request"
        self.session.loss_reporter.report(min(self.last_time, time), time, reason)

    def _on_unparsed_response(self, length: int, time: float, is_lost: bool) -> None:
        only = self._only_exchange()
        for exchange in self.open.values():
            exchange.truncate()
            exchange.output.may_lack_start = self.has_hidden_ends = True
            exchange.maybe_ended_at = time
            exchange.share_response()
            self._charge(exchange)
        if only is None:
            self.counters["skipped.fastcgi_bytes_of_no_known_request"] += length
            if self.open:
                self.session.loss_reporter.report(min(self.last_time, time), time, "FastCGI records lost")
            return
        only.output.add_unparsed(length, time, is_lost)
        if only.has_room_for_end(2 * HEADER_BYTES):
            self._finish(next(iter(self.open)), time, True)

    def _only_exchange(self) -> CgiExchange | None:
        return None if self.is_multiplexed or not self.open else next(iter(self.open.values()))

    def _is_in_headers(self, parser: RecordParser) -> bool:
        only = parser.owner or self._only_exchange()
        return only is not None and only.is_in_headers(parser is self.requests)

    def _only_truncation_hid_end(self, request_id: int) -> bool:
        exchange: CgiExchange = self.open[request_id]
        response = exchange.output.message
        return exchange.maybe_ended_at > 0 and response is not None and not response.lost

    def _finish_hidden_ends(self, idle_since: float, has_ended: bool) -> None:
        self.has_hidden_ends = False
        for request_id, exchange in list(self.open.items()):
            if exchange.maybe_ended_at > idle_since and self.is_multiplexed:
                self.has_hidden_ends = True
            elif exchange.maybe_ended_at:
                is_whole = has_ended and not self.is_multiplexed and self._only_truncation_hid_end(request_id)
                self._finish(request_id, exchange.maybe_ended_at, is_whole)

    def _finish(self, request_id: int, time: float, has_ended: bool) -> None:
        exchange: CgiExchange = self.open.pop(request_id)
        exchange.finish(exchange.maybe_ended_at or time, has_ended)
        self._charge(exchange)
        if self.requests.owner is exchange:
            self.requests.owner = None
        if self.responses.owner is exchange:
            self.responses.owner = None

    def _charge(self, exchange: CgiExchange) -> None:
        held = exchange.held_bytes()
        self.held_bytes += held - exchange.charged_bytes
        exchange.charged_bytes = held

    def _update_budget(self) -> None:
        if self.held_bytes != self.charged_bytes:
            self.charged_bytes = self.held_bytes
            self.session.recorder.header_budget.set_usage(self.evict, self.held_bytes)
