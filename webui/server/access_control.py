"""The server's listen address, token and allowed host names."""

import hmac
import ipaddress
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from ...components.transport.endpoints import is_loopback
from ...events import InputError
from ...events.urls import endpoint

MIN_TOKEN_LENGTH = 16
MAX_TOKEN_BYTES = 1024


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """A port alone is on loopback."""
        host, _, port = text.strip().removeprefix("http://").removesuffix("/").rpartition(":")
        is_bracketed = host.startswith("[") and host.endswith("]")
        if not (port.isascii() and port.isdigit() and int(port[:6]) < 2**16) or (":" in host) > is_bracketed:
            raise InputError(f"cannot listen on {text!r}: write HOST:PORT, [IPV6]:PORT or PORT")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return endpoint(self.host, self.port)

    def bound_socket(self) -> socket.socket:
        family, _, _, _, address = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family)

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)


class Access:
    def __init__(self, token: str | None, hosts: Iterable[str]) -> None:
        self.set(token, hosts)

    def set(self, token: str | None, hosts: Iterable[str]) -> None:
        self.token = token
        self.hosts = {name.lower().rstrip(".") for name in ("localhost", socket.gethostname(), *hosts)}

    def accepts_host(self, header: str | None) -> bool:
        """Checks the Host header against DNS rebinding: a hostile page cannot make a browser forge it."""
        try:
            host = urlsplit(f"//{header}").hostname if header else "localhost"
        except ValueError:
            return False
        return host is not None and (_is_address(host) or host.rstrip(".") in self.hosts)

    def accepts_token(self, offered: str | None) -> bool:
        token = self.token  # another thread may change it
        return token is None or hmac.compare_digest((offered or "").encode(), token.encode())


def read_token(path: str) -> str:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_TOKEN_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the token in {path}: {error.strerror}") from None
    token = data.decode("utf-8-sig", "replace").strip()
    is_plain = token.isascii() and token.isprintable() and " " not in token
    if not (is_plain and len(token) >= MIN_TOKEN_LENGTH and len(data) <= MAX_TOKEN_BYTES):
        raise InputError(
            f"{path} should hold one word of {MIN_TOKEN_LENGTH} to {MAX_TOKEN_BYTES} ASCII characters, "
            "such as `openssl rand -hex 16` prints"
        )
    return token


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
