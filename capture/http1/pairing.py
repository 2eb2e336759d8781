"""Pairs the requests and responses of an HTTP/1 connection.

Responses come in the order of their requests, so pairing is a queue. Loss is what makes it hard, and the
rule is that a response may go unpaired rather than to the wrong request.

- Bytes that cannot be read join the message whose turn it is, or else stand in for one.
- Nearly all clients wait for one answer before they ask again. For them a new request closes whatever a
  hole had left open.
- On a connection that pipelines, a hole may hide any number of heads, and nothing later can tell how many.
  From there on its requests and responses are recorded apart.

What this cannot see is a client that keeps its pipeline full, if all signs of that so far were lost.
"""

from ..http.message import Message
from ..http.transaction_builder import Exchange, Session


class Queue:
    """Exchanges in order, linked through themselves. A deque would cost a Python call at each use."""

    def __init__(self) -> None:
        self.first: Exchange | None = None
        self.last: Exchange | None = None
        self.size = 0

    def add(self, exchange: Exchange) -> None:
        if self.last is None:
            self.first = exchange
        else:
            self.last.behind = exchange
        self.last = exchange
        self.size += 1

    def take(self) -> Exchange:
        exchange = self.first
        assert exchange is not None
        self.first = exchange.behind
        exchange.behind = None
        if self.first is None:
            self.last = None
        self.size -= 1
        return exchange


class Turns:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.queue = Queue()  # asked, and no final response has begun
        self.latest: Exchange | None = None  # the last to be asked
        self.answering: Exchange | None = None
        self.pipelined = False
        self.confused = False  # later requests cannot be paired
        self.joined_late = not session.from_start  # until the first response
        self.snapped = False  # the snap length has cut a response
        self.requests_unread = False  # since the last request that could be read
        self.responses_unread = False  # since the client last spoke, and with no head after

    def ask(self, request: Message) -> None:
        if self.queue.size or self.answering is not None:
            if self.responses_unread and not self.pipelined:
                self.answer_has_ended()
                self.finish_all(0.0)
            else:
                self.pipelined = True
        if self.pipelined and self.joined_late:
            self.confuse()
        elif self.pipelined and self.requests_unread:
            self.confused = True  # those before the hole keep their places
        self.requests_unread = self.responses_unread = False
        self.latest = self.session.open(request)
        if self.confused:
            self._leave_unpaired(self.latest)
        else:
            self.queue.add(self.latest)

    def interim(self, response: Message) -> None:
        if self.queue.first is not None:
            self.queue.first.interim_bytes += response.size

    def answer(self, response: Message) -> Exchange:
        """The exchange that this final response belongs to."""
        exchange = self.answering
        if exchange is not None and exchange.response is not None and self._was_interim(exchange.response):
            exchange.interim_bytes += exchange.response.size
            response.lost += exchange.response.lost
        else:
            self.finish_answering()
            exchange = self.queue.take() if self.queue.size else self.session.open(Message(response.start))
        exchange.response = response
        self.answering = exchange
        self.responses_unread = self.joined_late = False
        return exchange

    def unread_request(self, part: Message, is_hole: bool) -> None:
        self.requests_unread = True
        latest = self.latest
        if latest is not None and self._can_continue(latest, is_hole):
            latest.request.absorb(part)
        elif not self.confused:
            if self.responses_unread and not self.queue.size:
                self.finish_answering()
            self.latest = self.session.open(part)
            self.queue.add(self.latest)
        self.responses_unread = False

    def unread_response(self, part: Message) -> None:
        self.responses_unread = True
        if self.pipelined and self.queue.size:
            self.confuse()
        if self.answering is not None and self.answering.response is not None:
            self.answering.response.absorb(part)
        elif self.queue.size:
            self.answering = self.queue.take()
            self.answering.response = part

    def confuse(self) -> None:
        self.confused = self.pipelined = True
        while self.queue.size:
            self._leave_unpaired(self.queue.take())

    def answer_has_ended(self) -> None:
        """Where a snap length hid the framing, only the next request or an orderly close shows this."""
        response = None if self.answering is None else self.answering.response
        if response is not None and self.snapped and not response.lost and response.length < 0:
            response.complete = True

    def finish_answering(self) -> None:
        exchange = self.answering
        if exchange is not None:
            self.answering = None
            exchange.finish(0.0)

    def hand_over(self, time: float) -> None:
        """The connection goes on in another protocol, which takes the exchange that is being answered."""
        self.answering = None
        self.finish_all(time)

    def finish_all(self, time: float) -> None:
        self.finish_answering()
        while self.queue.size:
            self.queue.take().finish(time)

    def _was_interim(self, earlier: Message) -> bool:
        """A response that was lost before another, with no request in between, was only a 1xx."""
        could_be_final = self.pipelined or self.requests_unread or self.queue.size > 0
        return not earlier.status and earlier.lost > 0 and not could_be_final

    def _can_continue(self, exchange: Exchange, is_hole: bool) -> bool:
        request = exchange.request
        if exchange.done or (is_hole and request.complete):
            return False
        return exchange.response is None or request.length > 0 or request.chunked

    def _leave_unpaired(self, exchange: Exchange) -> None:
        self.session.recorder.counters["skipped.pairing_after_loss"] += 1
        exchange.finish(0.0)
