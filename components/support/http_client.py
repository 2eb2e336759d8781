"""One HTTP request to a URL that may hold secrets: no redirect, no proxy, and a limit on the whole time."""

import base64
import socket
import threading
from contextlib import suppress
from urllib.parse import quote, unquote, urlsplit

from ...events import InputError
from ...events.urls import endpoint

PORTS = {"http": 80, "https": 443}
URL_PUNCTUATION = "%/:?@!$&'()*+,;=[]"


class RequestFailed(Exception):
    """The message holds nothing from the URL or from the server."""


class Url:
    """It prints as its scheme, host and port alone."""

    def __init__(self, text: str, purpose: str) -> None:
        try:
            parts = urlsplit(text.strip())
            self.scheme, self.host = parts.scheme, (parts.hostname or "").encode("idna").decode()
            self.port = parts.port or PORTS[parts.scheme]
            if not self.host or " " in self.host or self.scheme not in PORTS:
                raise ValueError
        except (ValueError, KeyError):
            raise InputError(f"{purpose} needs a URL of the form http[s]://HOST[:PORT][/PATH]") from None
        self.target = quote((parts.path or "/") + (f"?{parts.query}" if parts.query else ""), URL_PUNCTUATION)
        self.headers = {"User-Agent": "cachetap"}
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self.headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"

    def __str__(self) -> str:
        return f"{self.scheme}://{endpoint(self.host, self.port)}"

    def request(self, seconds: float, body: bytes | None = None, max_bytes: int = 0) -> tuple[int, bytes]:
        """Posts `body` as JSON, or else gets. Returns the status and the start of the answer."""
        import http.client  # slow to import

        kind = http.client.HTTPSConnection if self.scheme == "https" else http.client.HTTPConnection
        connection = kind(self.host, self.port, timeout=seconds)
        headers = self.headers if body is None else {**self.headers, "Content-Type": "application/json"}
        late = threading.Event()

        def hang_up(connected: socket.socket) -> None:
            late.set()
            with suppress(OSError):
                connected.shutdown(socket.SHUT_RDWR)

        timer = None
        try:
            connection.connect()
            # A socket's own timeout starts again with each byte that trickles in.
            timer = threading.Timer(seconds, hang_up, [connection.sock])
            timer.daemon = True
            timer.start()
            connection.request("GET" if body is None else "POST", self.target, body, headers)
            with connection.getresponse() as response:
                answer = response.status, response.read(max_bytes)
            if late.is_set():
                raise TimeoutError
            return answer
        except (OSError, http.client.HTTPException) as error:
            if late.is_set() or isinstance(error, TimeoutError):
                raise RequestFailed(f"no answer in {seconds:g} s") from None
            raise RequestFailed(getattr(error, "strerror", None) or "it gave no HTTP answer") from None
        finally:
            if timer is not None:
                timer.cancel()
            connection.close()
