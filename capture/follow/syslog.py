"""Receives log lines as syslog messages: over UDP, TCP (RFC 6587) or a Unix datagram socket."""

import os
import re
import socket
import stat
import sys
from contextlib import suppress
from typing import NamedTuple

from ...events import InputError
from .streams import READ_BYTES, Streams

MAX_HOSTS = 256
MAX_CONNECTIONS = 256
MAX_MESSAGE_BYTES = 2**16  # as over UDP
RECEIVE_BUFFER_BYTES = 2**23  # the kernel grants at most net.core.rmem_max
DATAGRAMS_PER_READ = 256
OTHER_HOSTS = "(others)"
SO_RXQ_OVFL = 40  # Linux: each datagram comes with the number that the socket has dropped so far

# The host in an RFC 5424 or RFC 3164 header. Where it is left out, the tag follows, and that ends in a colon.
_HOST = re.compile(r"<\d{1,3}>(?:1 \S+|\w{3} [ \d]\d [\d:]{8}|\d{4}-\S+) (\w[\w.:-]{0,254})(?<!:) ", re.ASCII)
_OCTET_COUNT = re.compile(rb"([1-9]\d{0,8}) <")


class SyslogAddress(NamedTuple):
    transport: str
    host: str  # or a Unix socket's path
    port: int = 0

    @classmethod
    def parse(cls, text: str) -> "SyslogAddress":
        scheme, _, address = text.partition("://")
        transport = {"syslog": "udp", "syslog+udp": "udp", "syslog+tcp": "tcp"}.get(scheme)
        host, _, port = address.rpartition(":")
        if transport and re.fullmatch("[0-9]{1,5}", port) and int(port) < 2**16:
            return cls(transport, host.strip("[]") or "127.0.0.1", int(port))
        if scheme == "syslog+unix" and address:
            return cls("unix", os.path.abspath(address))
        raise InputError(
            f"{text!r} is not a log to follow: write a path, -, syslog://[HOST:]PORT, "
            "syslog+tcp://[HOST:]PORT or syslog+unix://PATH"
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        scheme = "syslog" if self.transport == "udp" else f"syslog+{self.transport}"
        return f"{scheme}://{self.host}" if self.transport == "unix" else f"{scheme}://{host}:{self.port}"


class SyslogListener:
    """Each sending host is a cache: the host in a message's header, or else its sender's address."""

    def __init__(self, address: SyslogAddress, streams: Streams) -> None:
        self.address = address
        self.streams = streams
        self.counters = streams.counters
        self.hosts: set[str] = set()
        self.connections: dict[socket.socket, bytes] = {}  # each with its unfinished message
        self.kernel_drops = 0
        try:
            self.socket = self._bind()
        except (OSError, UnicodeError) as error:
            hint = (
                ". Ports below 1024 need root" if isinstance(error, PermissionError) and address.port else ""
            )
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot listen on {address}: {reason}{hint}") from None
        self.name = str(self.address)
        streams.exits.callback(self._close_connections)
        streams.register(self.socket.fileno(), self._accept if address.transport == "tcp" else self._receive)

    def _close_connections(self) -> None:
        for connection in self.connections:
            connection.close()

    def _bind(self) -> socket.socket:
        transport, host, port = self.address
        kind = socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM
        family = socket.AF_UNIX if transport == "unix" else socket.AF_INET6 if ":" in host else socket.AF_INET
        listening = self.streams.exits.enter_context(socket.socket(family, kind))
        listening.setblocking(False)
        if transport == "unix":
            _remove_if_stale(host)
            listening.bind(host)
            self.streams.exits.callback(_remove, host)
            os.chmod(host, 0o666)  # as /dev/log is: the cache runs as another user
            return listening
        if transport == "tcp":
            listening.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        else:
            with suppress(OSError):
                listening.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
                if sys.platform == "linux":
                    listening.setsockopt(socket.SOL_SOCKET, SO_RXQ_OVFL, 1)
        listening.bind((host, port))
        if transport == "tcp":
            listening.listen()
        self.address = self.address._replace(port=listening.getsockname()[1])
        return listening

    def _receive(self) -> None:
        with suppress(BlockingIOError):
            for _ in range(DATAGRAMS_PER_READ):
                data, ancillary, _, sender = self.socket.recvmsg(MAX_MESSAGE_BYTES, socket.CMSG_SPACE(4))
                for level, kind, value in ancillary:
                    if (level, kind) == (socket.SOL_SOCKET, SO_RXQ_OVFL):
                        drops = int.from_bytes(value, sys.byteorder)
                        self.counters["dropped.syslog_buffer_full"] += (drops - self.kernel_drops) % 2**32
                        self.kernel_drops = drops
                self._add(data, sender[0] if isinstance(sender, tuple) else "localhost")

    def _accept(self) -> None:
        with suppress(OSError):
            connection, sender = self.socket.accept()
            if len(self.connections) >= MAX_CONNECTIONS:
                self.counters["dropped.syslog_connection_limit"] += 1
                connection.close()
                return
            self.connections[connection] = b""
            self.streams.register(connection.fileno(), lambda: self._read(connection, sender[0]))
            connection.setblocking(False)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # or dead peers fill the table

    def _read(self, connection: socket.socket, sender: str) -> None:
        try:
            data = connection.recv(READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        messages, rest = split_messages(self.connections[connection] + (data or b"\n"))
        for message in messages:
            self._add(message, sender)
        self.connections[connection] = rest
        if not data or len(rest) > MAX_MESSAGE_BYTES:
            self.counters["dropped.syslog_unfinished_message"] += bool(rest)
            self.streams.selector.unregister(connection.fileno())
            del self.connections[connection]
            connection.close()

    def _add(self, message: bytes, sender: str) -> None:
        text = message.decode(errors="replace").replace("\ufeff", "").strip("\0\r\n")
        if not text:
            return
        header = _HOST.match(text)
        host = header[1] if header else sender
        if host not in self.hosts and len(self.hosts) >= MAX_HOSTS:
            self.counters["skipped.syslog_host_limit"] += 1
            host = OTHER_HOSTS
        self.hosts.add(host)
        self.streams.add(f"{self.name} from {host}", host, text.split("\n"), len(message))


def split_messages(data: bytes) -> tuple[list[bytes], bytes]:
    """Returns the whole messages and the rest. Each either follows its length or ends with a newline."""
    messages: list[bytes] = []
    start = 0
    while True:
        if count := _OCTET_COUNT.match(data, start):
            begin = count.end() - 1
            end = following = begin + int(count[1])
        else:
            begin, end = start, data.find(b"\n", start)
            following = end + 1
        if not 0 <= end <= len(data):
            return messages, data[start:]
        messages.append(data[begin:end])
        start = following


def _remove_if_stale(path: str) -> None:
    """A process that was killed leaves its socket behind."""
    with suppress(FileNotFoundError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client:
        if stat.S_ISSOCK(os.lstat(path).st_mode):
            try:
                client.connect(path)
            except ConnectionRefusedError:
                os.unlink(path)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
