"""A user's connection, in HTTP/1.1 or HTTP/2. Both send a burst of requests and time the responses."""

import http.client
import select
import time
from dataclasses import dataclass, field


@dataclass
class OutgoingRequest:
    method: str
    host: str
    target: str
    headers: dict
    body: bytes | None


@dataclass
class TimedResponse:
    sent: float
    ended: float = 0
    status: int = 0
    headers: dict = field(default_factory=dict)


class Connection:
    def __init__(self, sock):
        self.sock = sock
        self.closed = False

    def usable(self):
        return not self.closed

    def close(self):
        self.closed = True
        self.sock.close()


class Http1(Connection):
    def usable(self):
        # An idle connection is readable only when the server has closed it.
        return not self.closed and not select.select([self.sock], [], [], 0)[0]

    def exchange(self, messages):
        """Send the requests and return the responses: fewer if the server closes the connection."""
        replies = []
        for message in messages:
            replies.append(TimedResponse(sent=time.time()))
            self.sock.sendall(_serialise(message))
            response = http.client.HTTPResponse(self.sock, method=message.method)
            response.begin()
            response.read()
            reply = replies[-1]
            reply.ended, reply.status = time.time(), response.status
            reply.headers = {name.lower(): value for name, value in response.getheaders()}
            # After a HEAD response with no length, Squid closes the connection though it says keep-alive.
            if response.will_close or (message.method == "HEAD" and "content-length" not in reply.headers):
                self.close()
                break
        return replies

    def open_tunnel(self, authority):
        reply = TimedResponse(sent=time.time())
        self.sock.sendall(_serialise(OutgoingRequest("CONNECT", authority, authority, {}, None)))
        reply.status = _read_bodiless_response(self.sock)
        reply.ended = time.time()
        return reply


class Http2(Connection):
    def __init__(self, sock, scheme, upgrade):
        # Imported late so that the HTTP/1.1 scenarios run without it.
        from h2.config import H2Configuration
        from h2.connection import H2Connection

        super().__init__(sock)
        self._scheme = scheme
        self._must_upgrade = upgrade
        self._h2 = H2Connection(H2Configuration(header_encoding="utf-8"))
        if not upgrade:
            self._h2.initiate_connection()

    def exchange(self, messages):
        """Send the requests and return the responses: only the first if it carries the upgrade."""
        if self._must_upgrade:
            return self._upgrade(messages[0])
        streams = {self._send(message): TimedResponse(sent=time.time()) for message in messages}
        return self._receive(streams)

    def _upgrade(self, message):
        if message.body:
            # Servers decline to upgrade a request that has a body.
            return Http1(self.sock).exchange([message])
        self._must_upgrade = False
        message.headers |= {
            "Connection": "Upgrade, HTTP2-Settings",
            "Upgrade": "h2c",
            "HTTP2-Settings": self._h2.initiate_upgrade_connection().decode(),
        }
        reply = TimedResponse(sent=time.time())
        self.sock.sendall(_serialise(message))
        if (status := _read_bodiless_response(self.sock)) != 101:
            raise ConnectionError(f"the upgrade to HTTP/2 got status {status}")
        return self._receive({1: reply})

    def _send(self, message):
        stream = self._h2.get_next_available_stream_id()
        pseudo_headers = {
            ":method": message.method,
            ":scheme": self._scheme,
            ":authority": message.host,
            ":path": message.target,
        }
        self._h2.send_headers(
            stream, [*(pseudo_headers | message.headers).items()], end_stream=not message.body
        )
        if message.body:
            self._h2.send_data(stream, message.body, end_stream=True)
        return stream

    def _receive(self, streams):
        self._flush()
        while not all(reply.ended for reply in streams.values()):
            if not (data := self.sock.recv(65536)):
                raise ConnectionError("the server closed an HTTP/2 connection with streams open")
            for event in self._h2.receive_data(data):
                self._handle(event, streams)
            self._flush()
        return list(streams.values())

    def _handle(self, event, streams):
        from h2 import events

        match event:
            case events.ResponseReceived():
                reply = streams[event.stream_id]
                reply.headers = dict(event.headers)
                reply.status = int(reply.headers[":status"])
            case events.DataReceived():
                self._h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
            case events.StreamEnded():
                streams[event.stream_id].ended = time.time()

    def _flush(self):
        if data := self._h2.data_to_send():
            self.sock.sendall(data)


def _serialise(message):
    lines = [f"{message.method} {message.target} HTTP/1.1", f"Host: {message.host}"]
    lines += [f"{name}: {value}" for name, value in message.headers.items()]
    return "\r\n".join([*lines, "", ""]).encode() + (message.body or b"")


def _read_bodiless_response(sock):
    """Return the status. Reads byte by byte, as what follows the headers belongs to another protocol."""
    header_block = b""
    while not header_block.endswith(b"\r\n\r\n"):
        if not (byte := sock.recv(1)):
            raise ConnectionError(f"the connection closed after {header_block!r}")
        header_block += byte
    return int(header_block.split()[1])
