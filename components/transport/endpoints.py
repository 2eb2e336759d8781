"""Parses ZeroMQ endpoints, and validates the options that secure them."""

import ipaddress
import os
from typing import Annotated, NamedTuple

from ...events import InputError
from .. import base
from ..base import option

MAX_PATH_BYTES = 103  # of a Unix socket, on the strictest system


class Endpoint(NamedTuple):
    transport: str
    address: str

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        """Parses an endpoint. HOST:PORT is short for tcp://HOST:PORT, and a path for ipc://PATH."""
        transport, has_scheme, address = text.strip().rpartition("://")
        host, colon, port = address.rpartition(":")
        transport = transport.lower() if has_scheme else "tcp" if colon and "/" not in address else "ipc"
        if transport == "tcp" and host and port.isascii() and port.isdigit() and int(port[:6]) < 2**16:
            return cls(transport, address)
        if transport == "inproc" and address:
            return cls(transport, address)
        if transport == "ipc" and address and address[0] not in "@*" and not address.isdigit():
            path = os.path.abspath(os.path.expanduser(address))
            if len(os.fsencode(path)) > MAX_PATH_BYTES:
                raise InputError(f"{path} is longer than a socket's path may be ({MAX_PATH_BYTES} bytes)")
            return cls(transport, path)
        raise InputError(f"{text!r} is not an endpoint: write tcp://HOST:PORT, ipc://PATH or inproc://NAME")

    def __str__(self) -> str:
        return f"{self.transport}://{self.address}"

    @property
    def host(self) -> str:
        return self.address.rpartition(":")[0].strip("[]")

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it."""
        return self.transport != "tcp" or is_loopback(self.host)


class ListeningOptions(base.Options):
    key_file: Annotated[str | None, option("This side's secret key, from `cachetap keygen`")] = None
    allow: Annotated[tuple[str, ...], option("Files or folders with the public keys that may connect")] = ()
    no_keys: Annotated[bool, option("Listen beyond loopback to anyone, unencrypted")] = False

    def check(self, endpoint: Endpoint) -> None:
        if bool(self.key_file) != bool(self.allow):
            raise InputError(
                "encryption needs both this side's secret key (--key) and those to allow (--allow)"
            )
        if self.key_file and endpoint.transport == "inproc":
            raise InputError("an inproc endpoint takes no keys")
        if not (endpoint.is_local or self.key_file or self.no_keys):
            raise InputError(
                f"{endpoint} is open to other machines. Make keys with `cachetap keygen` and give --key and "
                "--allow, or give --no-keys to trust the network"
            )


class ConnectingOptions(base.Options):
    key_file: Annotated[str | None, option("This side's secret key, from `cachetap keygen`")] = None
    peer_key_file: Annotated[str | None, option("The public key of the side that listens")] = None

    def check(self, endpoint: Endpoint) -> None:
        if bool(self.key_file) != bool(self.peer_key_file):
            raise InputError(
                "encryption needs both this side's secret key (--key) and the listener's (--peer-key)"
            )
        if endpoint.transport == "tcp" and endpoint.host in ("*", "0.0.0.0", "::"):
            raise InputError(f"{endpoint} is an address to listen on. Name the machine to connect to")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
