"""Selects the handler after CONNECT or an upgrade: HTTP/2, or a tunnel whose bytes are only counted."""

from ..http.transaction_builder import Exchange, Session
from ..http.unparsed_streams import UnparsedStream
from ..tcp.stream_handler import StreamHandler
from .grammar import HTTP2_PREFACE


def switch_protocol(session: Session, exchange: Exchange | None, time: float) -> StreamHandler:
    if exchange is None or exchange.response is None:
        return http2(session, None, time)
    if exchange.response.status == 101:
        name = exchange.response.upgrade or exchange.request.upgrade
        if name is None and exchange.response.is_truncated:
            return UnknownUpgrade(session, exchange, time)
        if name is not None and name.lower() == "h2c":
            return http2(session, exchange, time)
    return tunnel(session, exchange, time)


def http2(session: Session, exchange: Exchange | None, time: float) -> StreamHandler:
    from ..http2.connection import Http2Connection

    successor = Http2Connection(session, time, True, exchange is not None)
    successor.continue_upgrade(exchange)
    return successor


def tunnel(session: Session, exchange: Exchange, time: float) -> StreamHandler:
    exchange.finish(time)
    return UnparsedStream(session.recorder.counters, "tunnel_bytes")


class UnknownUpgrade(StreamHandler):
    """An upgrade whose Upgrade header was truncated. The client's next bytes show whether it is HTTP/2."""

    def __init__(self, session: Session, exchange: Exchange, time: float) -> None:
        self.session = session
        self.exchange = exchange
        self.time = time  # of the server's last bytes
        self.server_bytes = 0  # sent since the 101 response
        self.inner: StreamHandler | None = None

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        if self.inner is None and side != self.session.client_side:
            self.gap(side, end - start, time, True)
        else:
            is_http2 = HTTP2_PREFACE.startswith(data[start : min(end, start + len(HTTP2_PREFACE))])
            self._decide(is_http2).data(side, data, start, end, time, unacked)

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        if self.inner is None and side != self.session.client_side:
            self.server_bytes += length
            self.time = time
        else:
            self._decide(False).gap(side, length, time, truncated)

    def close(self, side: int, time: float, graceful: bool) -> None:
        self._decide(False).close(side, time, graceful)

    def _decide(self, is_http2: bool) -> StreamHandler:
        if self.inner is None:
            self.inner = (http2 if is_http2 else tunnel)(self.session, self.exchange, self.time)
            if self.server_bytes:
                self.inner.gap(1 - self.session.client_side, self.server_bytes, self.time, True)
        return self.inner
