"""Sends one probe: a GET on a connection of its own, limited in time and bytes."""

import time
from contextlib import suppress
from threading import Event

import h11  # noqa: F401 - the client imports it late, and the first probe should not wait for that

from ...analysis.probes.eligibility import Target
from ...analysis.probes.signature import HEADER, make_signature
from ...capture.http.message import MAX_VALUE_CHARS, text
from ...events import RequestHeaders, ResponseHeaders, Transaction
from ..support.http_client import BadResponse, ByteLimitReached, Connection, RequestFailed, Response, TimedOut

KEPT_HEADERS = ("age", "content-encoding", "date", "etag", "last-modified")


class Fetcher:
    """Sends signed probes, and records each as a `Transaction`. `fetch` may run in many threads at once."""

    def __init__(self, key: bytes, timeout_seconds: float, max_bytes: int) -> None:
        self.key = key
        self.timeout_seconds = timeout_seconds
        self.max_bytes = max_bytes
        self.stopped = Event()

    def fetch(self, target: Target) -> tuple[Transaction, str | None]:
        """Returns the transaction as far as it got, and the reason if the probe failed."""
        route, now = target.route, time.time()
        record = Transaction(now, now, "", 0, route.address, route.port, "GET", route.path, path=route.path)
        connection = Connection(self.timeout_seconds, self.stopped, self.max_bytes)
        try:
            with connection, suppress(ByteLimitReached):  # a long body is no failure, only not `complete`
                self._exchange(connection, target, record)
        except TimedOut:
            return record, "timeout"
        except BadResponse:
            return record, "bad_answer"
        except RequestFailed:
            return record, "connection_failed"
        finally:
            _copy_measurements(connection, record)
        if record.status != 200 and not (record.status == 304 and target.conditions):
            return record, "other_status"
        return record, None

    def _exchange(self, connection: Connection, target: Target, record: Transaction) -> None:
        route = target.route
        connection.connect(route.address, route.port)
        record.client, record.client_port = connection.local_address
        headers = {
            "Host": route.host,
            HEADER: make_signature(
                self.key, time.time(), record.client_port, route.address, route.port, route.path
            ),
            "User-Agent": "cachetap-probe",
            "Accept": "*/*",
            **dict(target.headers + target.conditions),
            "Connection": "close",
        }
        record.request = RequestHeaders(
            host=route.host,
            if_none_match=headers.get("If-None-Match"),
            if_modified_since=headers.get("If-Modified-Since"),
        )
        connection.send("GET", route.path, headers)
        response = connection.read_response()
        record.status, record.response = response.status, _kept_headers(response)
        if response.status in (200, 304):
            for _ in connection.body_chunks():
                pass  # bodies are counted, never stored
            record.complete = True


def _copy_measurements(connection: Connection, record: Transaction) -> None:
    record.connect_time = connection.connect_seconds
    if connection.sent_at is not None:
        record.ts = record.request_end = connection.sent_at
        record.response_start = connection.first_byte_at
        record.end = connection.last_byte_at or connection.sent_at
    record.request_bytes = connection.sent_bytes
    record.response_bytes = connection.received_bytes
    record.response_head_bytes = connection.header_bytes


def _kept_headers(response: Response) -> ResponseHeaders:
    kept = ResponseHeaders()
    for name, value in response.headers:
        if text(name) in KEPT_HEADERS:
            setattr(kept, text(name).replace("-", "_"), text(value[:MAX_VALUE_CHARS]))
    return kept
