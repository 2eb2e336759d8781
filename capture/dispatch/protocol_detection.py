"""Tells by content, on any port, what a connection speaks and which side is its client."""

import re

from ..http.transaction_builder import Recorder, Session
from ..http1.connection import Http1Connection
from ..http1.grammar import HTTP2_PREFACE, REQUEST_LINE, REQUEST_START, RESPONSE_START, SIMPLE_REQUEST
from ..http1.upgrades import switch
from ..tcp.loss_reporting import Holes
from ..tcp.stream_handler import Peers, Receiver
from .proxy_protocol import BINARY_START, read_header, starts_like_header
from .tls_sni import Encrypted

TLS_RECORD = re.compile(rb"[\x14-\x17]\x03[\x00-\x04]")
# Too little to tell, but it could become a request line or a TLS record.
UNDECIDED = re.compile(rb"[\r\n]*(?:[A-Za-z][\w-]{0,31}(?: [^\0\n]*)?)?\Z|\x16\x03?\Z")
MAX_UNDECIDED_BYTES = 16384
# An HTTP/2 server may send its SETTINGS frame before the client has spoken.
GREETING = re.compile(rb"\0(?:\0(?:.(?:\x04(?:\0{5}|\0{0,4}\Z)|\Z)|\Z)|\Z)", re.DOTALL)
MAX_GREETING_BYTES = 512
# An HTTP/2 HEADERS frame that holds a whole block, as in a connection that we joined late
HEADERS_FRAME = re.compile(rb"\0..\x01[\x04\x05\x0c\x0d\x24\x25\x2c\x2d]\0", re.DOTALL)
TELLING_BYTES = 16  # a snap length that leaves less of a segment may hide that it is HTTP
CR, P = 13, 80  # the first bytes of the two PROXY headers


class ProtocolDetector(Receiver):
    """Passes a connection on to the receiver for its protocol, once a segment shows what that is."""

    def __init__(self, recorder: Recorder, peers: Peers) -> None:
        self.recorder = recorder
        self.peers = peers
        self.inner: Receiver | None = None
        self.at_start = peers.from_start
        self.opening = b""  # the client's first bytes, while they are too few to tell
        self.opening_time = 0.0
        self.greeting = b""  # the server's, meanwhile
        self.proxy_bytes = 0  # of a PROXY header, still to come
        self.shown = 0  # how much was captured of the last segment
        self.holes: Holes | None = None  # once the start is lost, which may have been HTTP
        # The client's bytes since then that no response has followed: those lost, and those only unreadable
        self.lost_request = 0
        self.stray_request = 0
        self.lost_time = 0.0
        self.last_time = peers.first_time

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        if self.inner is not None:
            self.inner.data(side, data, start, end, time, unseen)
            return
        self.shown = end - start
        opens = self.at_start and side == 0
        if opens:
            start = self._open(data, start, end, time)
            if start == end:
                return
        run = self.opening + data[start:end] if opens else data[start:end]
        if self.at_start and side == 1 and self._is_greeting(run):
            self.greeting += run
            return
        self._choose(self._identify(side, run, opens))
        if self.inner is None:
            self.recorder.counters["other_bytes"] += end - start
            self.last_time = time
            if side == 1:
                self._report_lost_request()
            elif self.holes is not None:
                self.stray_request += end - start
        else:
            self.inner.data(side, data, start, end, time, unseen)

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        if self.inner is None and self.at_start:
            if side == 0 and self.opening.startswith(BINARY_START):
                self._take_proxy_header(self.opening, True)
            if side == 0 and self.proxy_bytes:
                step = min(self.proxy_bytes, length)
                self.proxy_bytes -= step
                length -= step
                if not length:
                    return
            self.holes = Holes(self.recorder.add_gap, self.peers, 0)
            self._decide_now()
        if self.inner is not None:
            self.inner.gap(side, length, time, snapped)
        elif self.holes is None or snapped:
            self.recorder.counters["other_bytes"] += length
            if snapped and self.shown < TELLING_BYTES:
                self._report_blindness(side, time)
            self.shown = 0
        else:
            self.holes.note(side, min(self.last_time, time), time)
            self.lost_request = self.lost_request + length if self.holes.side == 0 else 0
            self.stray_request = self.stray_request if side == 0 else 0
            self.lost_time = time

    def close(self, side: int, time: float, orderly: bool) -> None:
        if self.inner is None and (self.opening or self.greeting):
            self._decide_now()
        if self.inner is not None:
            self.inner.close(side, time, orderly)
        elif side == 1:
            self._report_lost_request()

    def shed(self) -> None:
        self.recorder.counters["dropped.unfinished_heads_limit"] += 1
        self.holes = Holes(self.recorder.add_gap, self.peers, 0)
        self.holes.report(self.opening_time, self.opening_time, "too many unfinished heads")
        self._choose(None)

    def _open(self, data: bytes, start: int, end: int, time: float) -> int:
        """Take any PROXY headers, and bytes that are too few to tell. Returns where the rest starts."""
        while True:
            step = min(self.proxy_bytes, end - start)
            self.proxy_bytes -= step
            start += step
            if start == end:
                return end
            self.opening_time = self.opening_time if self.opening else time
            run = self.opening + data[start:end]
            if not ((run[0] == CR or run[0] == P) and starts_like_header(run)):
                break
            try:
                if not self._take_proxy_header(run, False):
                    self._keep_opening(run)
                    return end
            except ValueError:
                self.recorder.counters["skipped.invalid_proxy_header"] += 1
                return start
        if len(run) < MAX_UNDECIDED_BYTES and UNDECIDED.match(run):
            self._keep_opening(run)
            return end
        return start

    def _take_proxy_header(self, run: bytes, is_cut: bool) -> bool:
        header, peers = read_header(run, is_cut), self.peers
        if header is None:
            return False
        if header.client is not None:
            peers.proxied_client, peers.proxied_port = header.client, header.port
        if header.was_tls:
            peers.scheme = "https"
        self.proxy_bytes = header.size - len(self.opening)
        self._keep_opening(b"")
        return True

    def _keep_opening(self, run: bytes) -> None:
        if run or self.opening:
            self.opening = run
            self.recorder.heads.hold(self.shed, len(run))

    def _is_greeting(self, run: bytes) -> bool:
        return len(self.greeting) + len(run) < MAX_GREETING_BYTES and bool(
            GREETING.match(self.greeting + run)
        )

    def _report_blindness(self, side: int, time: float) -> None:
        """With no handshake seen, either side may be the client."""
        if side == 0 or not self.peers.from_start:
            self.recorder.count_cut_head()
            Holes(self.recorder.add_gap, self.peers, side).report(time, time, "packets cut short")

    def _report_lost_request(self) -> None:
        """No response that we can read has come to bear witness to it."""
        if self.holes is not None and self.lost_request:
            self.holes.report(self.holes.start, self.lost_time, "packets lost")
            self.holes.forget()
        self.lost_request = self.stray_request = 0

    def _decide_now(self) -> None:
        """No more of the opening will come."""
        if REQUEST_START.match(self.opening):
            self._choose(self._dialogue(0))
        elif self.opening.startswith(HTTP2_PREFACE[:5]):
            self._choose(self._multiplex(0, True))
        else:
            self._choose(None)

    def _identify(self, side: int, run: bytes, opens: bool) -> Receiver | None:
        if REQUEST_START.match(run) or (opens and is_unusual_request(run)):
            return self._dialogue(side)
        if RESPONSE_START.match(run):
            return self._dialogue(1 - side)
        if TLS_RECORD.match(run):
            return Encrypted(self.recorder, 0 if self.peers.from_start else side)
        if run.startswith(HTTP2_PREFACE):
            return self._multiplex(side, True)
        if HEADERS_FRAME.match(run):
            from ..http2.connection import sent_by_client

            if (is_request := sent_by_client(run)) is not None:
                return self._multiplex(side if is_request else 1 - side, False)
        return None

    def _multiplex(self, client_side: int, at_preface: bool) -> Receiver:
        from ..http2.connection import Http2Connection

        session = Session(self.recorder, self.peers, client_side)
        if self.lost_request:  # it would be taken for a hole in what follows
            session.holes.report(self.peers.first_time, self.lost_time, "packets lost")
        self.lost_request = self.stray_request = 0
        inner = Http2Connection(session, self.last_time, at_preface, at_preface and self.at_start)
        if self.greeting:
            inner.data(1, self.greeting, 0, len(self.greeting), self.last_time, 0)
            self.greeting = b""
        return inner

    def _dialogue(self, client_side: int) -> Receiver:
        session = Session(self.recorder, self.peers, client_side)
        return Http1Connection(session, switch, self.last_time)

    def _choose(self, inner: Receiver | None) -> None:
        """Give the new receiver what came before it was chosen."""
        self.inner = inner
        if inner is not None and self.lost_request:
            inner.gap(0, self.lost_request, self.lost_time, False)
        if inner is not None and self.stray_request:
            inner.gap(0, self.stray_request, self.last_time, True)
        opening = self.opening
        self._keep_opening(b"")
        self.at_start = False
        if inner is not None and opening:
            inner.data(0, opening, 0, len(opening), self.opening_time, 0)
        elif opening:
            self.recorder.counters["other_bytes"] += len(opening)
        if self.greeting:
            self.recorder.counters["other_bytes"] += len(self.greeting)
            self.greeting = b""


def is_unusual_request(run: bytes) -> bool:
    """Forms that are too loose to be trusted anywhere but at a connection's start."""
    return bool(SIMPLE_REQUEST.match(run) or REQUEST_LINE.match(run.lstrip(b"\r\n").partition(b"\n")[0]))
