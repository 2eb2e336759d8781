"""What follows HTTP/1 on a connection: a tunnel, HTTP/2, or a protocol that we only measure."""

from ..http.transaction_builder import Exchange, Session
from ..http.unparsed_streams import Opaque
from ..tcp.stream_handler import Receiver
from .grammar import HTTP2_PREFACE


def switch(session: Session, exchange: Exchange | None, time: float) -> Receiver:
    if exchange is None or exchange.response is None:
        return http2(session, None, time)
    if exchange.response.status == 101:
        name = exchange.response.upgrade or exchange.request.upgrade
        if name is None and exchange.response.is_cut:
            return Unnamed(session, exchange, time)
        if name is not None and name.lower() == "h2c":
            return http2(session, exchange, time)
    return tunnel(session, exchange, time)


def http2(session: Session, exchange: Exchange | None, time: float) -> Receiver:
    from ..http2.connection import Http2Connection

    successor = Http2Connection(session, time, True, exchange is not None)
    successor.adopt(exchange)
    return successor


def tunnel(session: Session, exchange: Exchange, time: float) -> Receiver:
    exchange.finish(time)
    return Opaque(session.recorder.counters, "tunnel_bytes")


class Unnamed(Receiver):
    """An upgrade whose protocol's name was cut off. The client's next bytes show whether it is HTTP/2."""

    def __init__(self, session: Session, exchange: Exchange, time: float) -> None:
        self.session = session
        self.exchange = exchange
        self.time = time  # of the server's last bytes
        self.unread = 0  # how many it has sent
        self.inner: Receiver | None = None

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        if self.inner is None and side != self.session.client_side:
            self.gap(side, end - start, time, True)
        else:
            is_http2 = HTTP2_PREFACE.startswith(data[start : min(end, start + len(HTTP2_PREFACE))])
            self._decide(is_http2).data(side, data, start, end, time, unseen)

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        if self.inner is None and side != self.session.client_side:
            self.unread += length
            self.time = time
        else:
            self._decide(False).gap(side, length, time, snapped)

    def close(self, side: int, time: float, orderly: bool) -> None:
        self._decide(False).close(side, time, orderly)

    def _decide(self, is_http2: bool) -> Receiver:
        if self.inner is None:
            self.inner = (http2 if is_http2 else tunnel)(self.session, self.exchange, self.time)
            if self.unread:
                self.inner.gap(1 - self.session.client_side, self.unread, self.time, True)
        return self.inner
