"""One CGI request and its response, whichever protocol carries them."""

from ..http.limits import MAX_HEADER_BYTES
from ..http.message import Message
from ..http.transaction_builder import Exchange, Session
from .response_parser import ResponseParser
from .variables import VARIABLE_PARSER, VariableParser

BYTES_LIMIT = MAX_HEADER_BYTES  # as a C integer, once compiled
UNOPENED_BYTES = 512  # the memory of a request that the limit on open requests does not count yet


class CgiExchange:
    """Buffers a request's variables, opens its `Exchange` once they end, and parses its response."""

    def __init__(self, session: Session, protocol: str, time: float) -> None:
        self.session = session
        self.request = Message(time)
        self.request.version = protocol
        self.variables = bytearray()
        self.exchange: Exchange | None = None
        self.output = ResponseParser(session.recorder.counters)
        self.overhead = 0
        self.lost_overhead = 0
        self.output_ended = False
        self.is_aborted = False
        self.done = False
        self.maybe_ended_at = 0.0  # if its end may have been missed, the time of its last activity
        self.charged_bytes = 0

    def add_variables(self, data: bytes, at: int, end: int) -> None:
        if self.exchange is not None:
            return
        room = BYTES_LIMIT - len(self.variables)
        self.variables += data[at : min(end, at + room)]
        if end - at > room:
            self.session.recorder.counters["dropped.head_limit"] += 1
            self.end_variables(True)

    def end_variables(self, is_truncated: bool) -> None:
        if self.exchange is None:
            self.request.is_truncated = is_truncated
            parser: VariableParser = VARIABLE_PARSER
            parser.read(self.request, bytes(self.variables))
            self.variables.clear()
            if self.request.method is None and not is_truncated:
                self.session.recorder.counters["skipped.cgi_request_without_url"] += 1
            self.exchange = self.session.open(self.request)

    def add_request_bytes(self, length: int, time: float, is_lost: bool) -> None:
        self.request.grow(length, time)
        self.request.lost += length if is_lost else 0

    def add_overhead(self, length: int, time: float, is_lost: bool) -> None:
        """Count response bytes that are not output. They are reported with the header bytes."""
        self.overhead += length
        self.lost_overhead += length if is_lost else 0
        if self.output.message is not None:
            self.output.message.grow(0, time)

    def share_response(self) -> None:
        """Show the `Exchange` that its response has begun, or may have, which ends its wait."""
        if self.exchange is not None:
            self.exchange.response = self.output.message
            self.exchange.may_be_answered = self.maybe_ended_at > 0

    def is_in_headers(self, of_request: bool) -> bool:
        return self.exchange is None if of_request else not self.output.in_body

    def truncate(self) -> None:
        """Parse what there is of both header blocks, and release their buffers."""
        self.end_variables(True)
        self.output.truncate()

    def held_bytes(self) -> int:
        unopened = UNOPENED_BYTES + len(self.variables) if self.exchange is None else 0
        return unopened + self.output.held_bytes()

    def body_bytes_left(self) -> int:
        """How much of the response's body is still to come, or -1 if no header says."""
        response = self.output.message
        if response is None or not self.output.in_body or not response.status:
            return -1
        if self.request.method == "HEAD" or response.status in (101, 204, 304):
            return 0
        if response.length < 0:
            return -1
        return max(0, response.length - (response.size - response.header_size))

    def has_room_for_end(self, end_bytes: int) -> bool:
        """Whether the body so far, with any unparsed bytes, exceeds its declared length by `end_bytes`."""
        response = self.output.message
        if response is None or self.body_bytes_left() != 0 or self.request.method == "HEAD":
            return False
        return response.size - response.header_size >= max(0, response.length) + end_bytes

    def finish(self, time: float, has_ended: bool) -> None:
        """Record the transaction. `has_ended` is whether the application ended its response in good order."""
        self.truncate()
        self.done = True
        exchange = self.exchange
        assert exchange is not None
        response = self.output.message
        if response is not None:
            left = self.body_bytes_left()
            has_ended = (has_ended or self.output_ended) and not self.is_aborted
            response.complete = left == 0 or (left < 0 and has_ended)
        self.request.lost += self.lost_overhead  # there may be no response to hold them
        self.share_response()
        if self.is_aborted:
            exchange.reset_by = "client"
        exchange.interim_bytes = self.overhead
        if self.request.method is None and response is not None and response.status:
            exchange.report_gap()  # it was a fetch, even if no readable one ever goes to this application
        exchange.finish(time)
