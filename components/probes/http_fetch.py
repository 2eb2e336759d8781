"""One probe on the wire: a GET on a connection of its own, bounded in time and bytes."""

import socket
import struct
import sys
import time
from threading import Event

import h11

from ...analysis.probes.eligibility import Target
from ...analysis.probes.signature import HEADER, make_signature
from ...capture.http.message import MAX_VALUE_CHARS, text
from ...events import RequestHeaders, ResponseHeaders, Transaction

READ_BYTES = 65_536
KEPT_FIELDS = ("age", "content-encoding", "date", "etag", "last-modified")

# Analysis can keep this thread waiting for the interpreter, so the kernel says when bytes arrived.
SO_TIMESTAMP = 29 if sys.platform == "linux" else None
TIMEVAL = struct.Struct("ll")


class Fetcher:
    """`fetch` may run in many threads at once."""

    def __init__(self, key: bytes, timeout_seconds: float, max_bytes: int) -> None:
        self.key = key
        self.timeout_seconds = timeout_seconds
        self.max_bytes = max_bytes
        self.stopped = Event()

    def fetch(self, target: Target) -> tuple[Transaction, str | None]:
        """What passed, and why it failed if it did."""
        route, now = target.route, time.time()
        record = Transaction(now, now, "", 0, route.address, route.port, "GET", route.path, path=route.path)
        deadline = time.monotonic() + self.timeout_seconds
        try:
            socket.inet_pton(
                family := socket.AF_INET6 if ":" in route.address else socket.AF_INET, route.address
            )
            with socket.socket(family) as connection:
                if SO_TIMESTAMP is not None:
                    connection.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
                connection.settimeout(self.timeout_seconds)
                connection.connect((route.address, route.port))
                record.connect_time = max(0.0, time.time() - now)
                http = h11.Connection(h11.CLIENT)
                self._ask(connection, http, target, record)
                self._read(connection, http, record, deadline)
        except TimeoutError:
            return record, "timeout"
        except OSError:
            return record, "connection_failed"
        except h11.ProtocolError:
            return record, "bad_answer"
        if record.status != 200 and not (record.status == 304 and target.conditions):
            return record, "other_status"
        return record, None

    def _ask(
        self, connection: socket.socket, http: h11.Connection, target: Target, record: Transaction
    ) -> None:
        route = target.route
        record.client, record.client_port = connection.getsockname()[:2]
        fields = {
            "Host": route.host,
            HEADER: make_signature(
                self.key, time.time(), record.client_port, route.address, route.port, route.path
            ),
            "User-Agent": "cachetap-probe",
            "Accept": "*/*",
            **dict(target.fields + target.conditions),
            "Connection": "close",
        }
        request = http.send(h11.Request(method="GET", target=route.path, headers=list(fields.items())))
        http.send(h11.EndOfMessage())
        record.request = RequestHeaders(
            host=route.host,
            if_none_match=fields.get("If-None-Match"),
            if_modified_since=fields.get("If-Modified-Since"),
        )
        record.request_bytes = len(request)
        record.ts = record.request_end = record.end = time.time()
        connection.sendall(request)

    def _read(
        self, connection: socket.socket, http: h11.Connection, record: Transaction, deadline: float
    ) -> None:
        while True:
            event = http.next_event()
            if isinstance(event, h11.Response):
                record.status, record.response = event.status_code, _kept_fields(event)
                record.response_head_bytes = record.response_bytes - len(http.trailing_data[0])
                if record.status not in (200, 304):
                    return
            elif isinstance(event, h11.EndOfMessage):
                record.complete = True
                return
            elif event is h11.NEED_DATA:
                room, wait = self.max_bytes - record.response_bytes, deadline - time.monotonic()
                if room <= 0:
                    return
                if wait <= 0 or self.stopped.is_set():
                    raise TimeoutError
                connection.settimeout(wait)
                # The time of a read is that of its last byte, so the first is read alone.
                data, arrived = _receive(connection, min(room, READ_BYTES) if record.response_bytes else 1)
                if data:
                    record.end = max(record.end, arrived)
                    record.response_start = record.response_start or record.end
                    record.response_bytes += len(data)
                http.receive_data(data)


def _receive(connection: socket.socket, size: int) -> tuple[bytes, float]:
    data, notes, _, _ = connection.recvmsg(size, socket.CMSG_SPACE(TIMEVAL.size))
    for _, kind, value in notes:
        if kind == SO_TIMESTAMP and len(value) == TIMEVAL.size:
            seconds, microseconds = TIMEVAL.unpack(value)
            return data, seconds + microseconds / 1e6
    return data, time.time()


def _kept_fields(response: h11.Response) -> ResponseHeaders:
    kept = ResponseHeaders()
    for name, value in response.headers:
        if text(name) in KEPT_FIELDS:
            setattr(kept, text(name).replace("-", "_"), text(value[:MAX_VALUE_CHARS]))
    return kept
