"""Pairs the requests and responses of an HTTP/1 connection.

Responses arrive in the order of their requests, so pairing is a queue. Packet loss makes it hard. The rule is
that a response is left unpaired rather than paired with the wrong request.

- Bytes that cannot be parsed are added to the current message, or else become a placeholder for one.
- Nearly all clients wait for a response before they send the next request. For them, a new request finishes
  any exchange that a hole left open.
- On a pipelined connection a hole may hide any number of messages, and nothing later shows how many. Pairing
  is then lost: further requests and responses are recorded separately.

Limit: a client that keeps its pipeline full is not detected if every sign of pipelining so far was lost.
"""

from ..http.message import Message
from ..http.transaction_builder import Exchange, Session


class ExchangeQueue:
    """A FIFO of exchanges, as an intrusive linked list. A deque would cost a Python call per operation."""

    def __init__(self) -> None:
        self.first: Exchange | None = None
        self.last: Exchange | None = None
        self.size = 0

    def add(self, exchange: Exchange) -> None:
        if self.last is None:
            self.first = exchange
        else:
            self.last.next_in_queue = exchange
        self.last = exchange
        self.size += 1

    def take(self) -> Exchange:
        exchange = self.first
        assert exchange is not None
        self.first = exchange.next_in_queue
        exchange.next_in_queue = None
        if self.first is None:
            self.last = None
        self.size -= 1
        return exchange


class Pairing:
    """The pairing state of one connection."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.queue = ExchangeQueue()  # requests whose final response has not started
        self.latest: Exchange | None = None  # the exchange of the most recent request
        self.responding: Exchange | None = None  # the exchange whose response is arriving
        self.pipelined = False
        self.pairing_lost = False  # later requests cannot be paired
        self.joined_midstream = not session.from_start  # until the first response
        self.truncated = False  # the snap length has truncated a response
        self.request_unparsed = False  # unparsed request bytes since the last parsed request
        self.response_unparsed = False  # unparsed response bytes since the last request bytes or status line

    def add_request(self, request: Message) -> None:
        """Queue a request, or record it as unpaired if pairing is lost."""
        if self.queue.size or self.responding is not None:
            if self.response_unparsed and not self.pipelined:
                self.infer_response_end()
                self.finish_all(0.0)
            else:
                self.pipelined = True
        if self.pipelined and self.joined_midstream:
            self.lose_pairing()
        elif self.pipelined and self.request_unparsed:
            self.pairing_lost = True  # requests before the hole stay queued, and are still paired
        self.request_unparsed = self.response_unparsed = False
        self.latest = self.session.open(request)
        if self.pairing_lost:
            self._leave_unpaired(self.latest)
        else:
            self.queue.add(self.latest)

    def add_interim(self, response: Message) -> None:
        """Count a 1xx response towards the oldest request that awaits a final response."""
        if self.queue.first is not None:
            self.queue.first.interim_bytes += response.size

    def add_response(self, response: Message) -> Exchange:
        """Pair a final response and return its exchange. If no request is waiting, it gets a placeholder."""
        exchange = self.responding
        if exchange is not None and exchange.response is not None and self._was_interim(exchange.response):
            exchange.interim_bytes += exchange.response.size
            response.lost += exchange.response.lost
        else:
            self.finish_response()
            exchange = self.queue.take() if self.queue.size else self.session.open(Message(response.start))
        exchange.response = response
        self.responding = exchange
        self.response_unparsed = self.joined_midstream = False
        return exchange

    def add_unparsed_request(self, part: Message, is_hole: bool) -> None:
        """Add request bytes that were lost or unparsable to the latest request, or queue a placeholder."""
        self.request_unparsed = True
        latest = self.latest
        if latest is not None and self._can_continue(latest, is_hole):
            latest.request.absorb(part)
        elif not self.pairing_lost:
            if self.response_unparsed and not self.queue.size:
                self.finish_response()
            self.latest = self.session.open(part)
            self.queue.add(self.latest)
        self.response_unparsed = False

    def add_unparsed_response(self, part: Message) -> None:
        """Add response bytes that were lost or unparsable to the current response, or start the next one."""
        self.response_unparsed = True
        if self.pipelined and self.queue.size:
            self.lose_pairing()
        if self.responding is not None and self.responding.response is not None:
            self.responding.response.absorb(part)
        elif self.queue.size:
            self.responding = self.queue.take()
            self.responding.response = part

    def lose_pairing(self) -> None:
        """Record every waiting request as unpaired, and stop pairing on this connection."""
        self.pairing_lost = self.pipelined = True
        while self.queue.size:
            self._leave_unpaired(self.queue.take())

    def infer_response_end(self) -> None:
        """Mark the current response as complete, if only the snap length hid where it ends.

        Called on the next request or a graceful close, which are then the only signs of its end.
        """
        response = None if self.responding is None else self.responding.response
        if response is not None and self.truncated and not response.lost and response.length < 0:
            response.complete = True

    def finish_response(self) -> None:
        exchange = self.responding
        if exchange is not None:
            self.responding = None
            exchange.finish(0.0)

    def finish_for_upgrade(self, time: float) -> None:
        """Finish all exchanges but the current one, which the connection's next protocol takes over."""
        self.responding = None
        self.finish_all(time)

    def finish_all(self, time: float) -> None:
        """Finish the current exchange and all waiting ones. Those without a response end at `time`."""
        self.finish_response()
        while self.queue.size:
            self.queue.take().finish(time)

    def _was_interim(self, earlier: Message) -> bool:
        """Whether a lost response was a 1xx: another follows it, and no other request can be waiting."""
        could_be_final = self.pipelined or self.request_unparsed or self.queue.size > 0
        return not earlier.status and earlier.lost > 0 and not could_be_final

    def _can_continue(self, exchange: Exchange, is_hole: bool) -> bool:
        """Whether unparsed bytes can belong to this exchange's request, not to a new one."""
        request = exchange.request
        if exchange.done or (is_hole and request.complete):
            return False
        return exchange.response is None or request.length > 0 or request.chunked

    def _leave_unpaired(self, exchange: Exchange) -> None:
        self.session.recorder.counters["skipped.pairing_after_loss"] += 1
        exchange.finish(0.0)
