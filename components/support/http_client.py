"""The HTTP/1.1 client for webhooks, `check --url`, probes and stack file downloads.

A `Connection` carries one request and its response, within one deadline. It follows no redirect, and uses a
proxy only if the caller passes one. URLs may hold secrets, so no error message quotes a path, a query, a
credential or anything that the server sent.

`h11`, `ssl` and `urllib.request` are slow to import, so each is imported where it is needed.
"""

import base64
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self
from urllib.parse import quote, unquote, urlsplit

from ...events import InputError
from ...events.urls import endpoint

PORTS = {"http": 80, "https": 443}
URL_PUNCTUATION = "%/:?@!$&'()*+,;=[]"
READ_BYTES = 65_536
MAX_HEADER_BYTES = 262_144  # well above what servers and CDNs pass on

# Analysis can keep a thread waiting for the interpreter lock, so arrival times come from the kernel.
SO_TIMESTAMP = 29 if sys.platform == "linux" else None
TIMEVAL = struct.Struct("ll")


class RequestFailed(Exception):
    """A request got no usable response. The message is safe to log."""


class TimedOut(RequestFailed):
    """The deadline passed, or the request was cancelled."""


class BadResponse(RequestFailed):
    """The response was missing, malformed or truncated."""


class ByteLimitReached(RequestFailed):
    """The response is longer than the connection's `max_wire_bytes`."""


class Url:
    """An HTTP or HTTPS URL, with the headers to send to it. It prints as its scheme, host and port alone."""

    def __init__(self, text: str, purpose: str) -> None:
        try:
            parts = urlsplit(text.strip())
            self.scheme, self.host = parts.scheme, (parts.hostname or "").encode("idna").decode()
            self.port = parts.port or PORTS[parts.scheme]
            if not self.host or " " in self.host or not self.host.isprintable() or self.scheme not in PORTS:
                raise ValueError
            query = f"?{parts.query}" if parts.query else ""
            self.target = quote((parts.path or "/") + query, URL_PUNCTUATION)
            self.headers = {"User-Agent": "cachetap", "Accept-Encoding": "identity"}
            if parts.username is not None:
                self.headers["Authorization"] = _basic_credentials(parts.username, parts.password or "")
        except (ValueError, KeyError):
            raise InputError(f"{purpose} needs a URL of the form http[s]://HOST[:PORT][/PATH]") from None

    def __str__(self) -> str:
        return f"{self.scheme}://{endpoint(self.host, self.port)}"

    @property
    def authority(self) -> str:
        """The value of the Host header: with no default port and no IPv6 zone."""
        return endpoint(self.host.partition("%")[0], self.port).removesuffix(f":{PORTS[self.scheme]}")

    def request(self, seconds: float, body: bytes | None = None, max_bytes: int = 0) -> tuple[int, bytes]:
        """POSTs `body` as JSON, or else GETs. Returns the status and at most `max_bytes` of the body."""
        with Connection(seconds) as connection:
            return connection.request(self, body).status, connection.read_body(max_bytes)


class Proxy(NamedTuple):
    """A proxy to tunnel through, with the headers for its CONNECT request."""

    host: str
    port: int
    headers: Mapping[str, str]


class Response(NamedTuple):
    """A final response's status and headers. Header names are in lower case."""

    status: int
    headers: list[tuple[bytes, bytes]]


class Connection:
    """One request and its response. Use it in a `with` block, which turns socket errors into `RequestFailed`.

    `request` does all that a URL needs. A caller that picks the address and every header itself calls
    `connect`, `send` and `read_response` instead. The measurements stay readable after a failure.

    `seconds` covers everything but the name lookup. Setting `cancelled` ends the request before its next
    read. `max_wire_bytes` limits the bytes received, headers and framing included.
    """

    def __init__(
        self, seconds: float, cancelled: threading.Event | None = None, max_wire_bytes: int = sys.maxsize
    ) -> None:
        self._start_http()
        self._seconds = seconds
        self._deadline = time.monotonic() + seconds
        self._cancelled = cancelled
        self._max_wire_bytes = max_wire_bytes
        self._socket: socket.socket
        self._has_timestamps = False
        self.local_address = ("", 0)
        self.connect_seconds: float | None = None

    def _start_http(self) -> None:
        """Resets the parser and the measurements. Times are in seconds since the epoch."""
        import h11

        self._http = h11.Connection(h11.CLIENT, MAX_HEADER_BYTES)
        self.sent_bytes = self.received_bytes = 0
        self.header_bytes = 0  # of the response, with any interim responses
        self.sent_at: float | None = None
        self.first_byte_at: float | None = None
        self.last_byte_at: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._close()
        if isinstance(error, TimeoutError):
            raise TimedOut(f"no response in {self._seconds:g} s") from None
        if isinstance(error, OSError):
            raise RequestFailed(error.strerror or "the connection failed") from None

    def request(self, url: Url, body: bytes | None = None, proxy: Proxy | None = None) -> Response:
        """Connects, POSTs `body` as JSON or else GETs, and reads the response's headers."""
        if proxy is None:
            self._connect_by_name(url.host, url.port)
        else:
            self._tunnel(proxy, endpoint(url.host, url.port))
        if url.scheme == "https":
            self._start_tls(url.host)
        headers = {"Host": url.authority, **url.headers, "Connection": "close"}
        if body is not None:
            headers |= {"Content-Type": "application/json", "Content-Length": str(len(body))}
        self.send("GET" if body is None else "POST", url.target, headers, body or b"")
        return self.read_response()

    def connect(self, address: str, port: int) -> None:
        """Connects to an IP address. A name is refused, so that DNS cannot change where the request goes."""
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        socket.inet_pton(family, address)
        self._connect(family, (address, port), self._seconds_left())

    def send(self, method: str, target: str, headers: Mapping[str, str], body: bytes = b"") -> None:
        """Sends a request with exactly these headers."""
        import h11

        try:
            encoded = [(name.encode(), value.encode("latin-1")) for name, value in headers.items()]
            data = self._http.send(h11.Request(method=method, target=target, headers=encoded))
            data += self._http.send(h11.Data(body)) or b""
            self._http.send(h11.EndOfMessage())
        except (h11.LocalProtocolError, UnicodeError):
            raise RequestFailed("the request has a character that HTTP does not allow") from None
        self._socket.settimeout(self._seconds_left())
        self.sent_bytes = len(data)
        self.sent_at = time.time()
        self._socket.sendall(data)

    def read_response(self) -> Response:
        """Reads up to the end of the final response's headers, skipping interim (1xx) responses."""
        import h11

        while not isinstance(event := self._next_event("it sent no valid HTTP response"), h11.Response):
            pass
        self.header_bytes = self.received_bytes - len(self._http.trailing_data[0])
        return Response(event.status_code, list(event.headers))

    def body_chunks(self) -> Iterator[bytes]:
        """Yields the body as it arrives. Raises `BadResponse` if it ends before its declared end."""
        import h11

        while isinstance(event := self._next_event("the response was cut short or malformed"), h11.Data):
            yield event.data

    def read_body(self, max_bytes: int) -> bytes:
        """Returns the body, or its first `max_bytes` without waiting for the rest."""
        body, chunks = bytearray(), self.body_chunks()
        while len(body) < max_bytes and (chunk := next(chunks, None)) is not None:
            body += chunk
        return bytes(body[:max_bytes])

    def _connect_by_name(self, host: str, port: int) -> None:
        """Tries each address with a share of the time left, so that a dead one cannot use it all."""
        began = time.monotonic()
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        self._deadline += time.monotonic() - began  # a lookup cannot be interrupted, so it is not charged
        while addresses:
            family, _, _, _, address = addresses.pop(0)
            try:
                self._connect(family, address, self._seconds_left() / (len(addresses) + 1))
                return
            except OSError:
                self._close()
                if not addresses:
                    raise

    def _connect(self, family: int, address: tuple[object, ...], seconds: float) -> None:
        began = time.time()
        self._socket = socket.socket(family)
        if SO_TIMESTAMP is not None:
            self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
            self._has_timestamps = True
        self._socket.settimeout(seconds)
        self._socket.connect(address)
        self.connect_seconds = max(0.0, time.time() - began)
        self.local_address = self._socket.getsockname()[:2]

    def _tunnel(self, proxy: Proxy, target: str) -> None:
        self._connect_by_name(proxy.host, proxy.port)
        self.send("CONNECT", target, {"Host": target, **proxy.headers})
        status = self.read_response().status
        if status >= 300:
            raise RequestFailed(f"the proxy answered {status}")
        self._start_http()

    def _start_tls(self, host: str) -> None:
        import ssl

        context = ssl.create_default_context()  # checks the certificate chain and the host name
        context.set_alpn_protocols(["http/1.1"])
        # Nagle's algorithm would hold the request back until the handshake's last message is acknowledged.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(self._seconds_left())
        self._socket = context.wrap_socket(self._socket, server_hostname=host)
        self._has_timestamps = False  # a TLS socket has no `recvmsg`

    def _next_event(self, failure: str) -> object:
        """The parser's next event. `failure` replaces h11's error message, which quotes the server."""
        import h11

        try:
            while (event := self._http.next_event()) is h11.NEED_DATA:
                self._http.receive_data(self._receive())
        except h11.RemoteProtocolError:
            raise BadResponse(failure) from None
        return event

    def _receive(self) -> bytes:
        room = self._max_wire_bytes - self.received_bytes
        if room <= 0:
            raise ByteLimitReached(f"the response is longer than {self._max_wire_bytes:,} bytes")
        if self._cancelled is not None and self._cancelled.is_set():
            raise TimedOut("the request was cancelled")
        self._socket.settimeout(self._seconds_left())
        # The timestamp of a read is that of its last byte, so the first byte is read alone.
        data, arrived = self._receive_with_time(min(room, READ_BYTES) if self.received_bytes else 1)
        if data:
            self.last_byte_at = max(arrived, self.last_byte_at or self.sent_at or arrived)
            self.first_byte_at = self.first_byte_at or self.last_byte_at
            self.received_bytes += len(data)
        return data

    def _receive_with_time(self, size: int) -> tuple[bytes, float]:
        if not self._has_timestamps:
            return self._socket.recv(size), time.time()
        data, ancillary, _, _ = self._socket.recvmsg(size, socket.CMSG_SPACE(TIMEVAL.size))
        for _, kind, value in ancillary:
            if kind == SO_TIMESTAMP and len(value) == TIMEVAL.size:
                seconds, microseconds = TIMEVAL.unpack(value)
                return data, seconds + microseconds / 1e6
        return data, time.time()

    def _seconds_left(self) -> float:
        """A socket's own timeout restarts with every call, so each call gets only the time that is left."""
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError
        return left

    def _close(self) -> None:
        if hasattr(self, "_socket"):
            self._socket.close()


def proxy_from_environment(url: Url) -> Proxy | None:
    """The proxy that `https_proxy` and `no_proxy` select for an HTTPS URL, read as `urllib` reads them.

    Whatever scheme the variable names, the CONNECT request is not encrypted, and the default port is 443.
    """
    from urllib.request import getproxies, proxy_bypass

    setting = getproxies().get("https")
    if not setting or proxy_bypass(url.authority) or proxy_bypass(endpoint(url.host, url.port)):
        return None
    login, _, address = setting.split("://", 1)[-1].rpartition("@")  # a password may hold a bare "/"
    try:
        proxy = Url(f"https://{address}", "a proxy")
    except InputError:
        raise RequestFailed("https_proxy is not of the form [http://][USER:PASSWORD@]HOST:PORT") from None
    user, _, password = login.partition(":")
    headers = {"Proxy-Authorization": _basic_credentials(user, password)} if user and password else {}
    return Proxy(proxy.host, proxy.port, headers)


def _basic_credentials(user: str, password: str) -> str:
    """The Basic authentication value for a user name and password as a URL spells them."""
    login = f"{unquote(user)}:{unquote(password)}".encode(errors="surrogateescape")
    return f"Basic {base64.b64encode(login).decode()}"
