"""The two ends of a ZeroMQ connection, with CURVE and an allow-list where keys are given.

Each end belongs to one thread, which must keep calling its `wait`: that is when keys are checked, and when a
failed handshake, which ZeroMQ itself does not report, is detected.
"""

import os
import socket
import stat
import time
from collections.abc import Callable
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from ...events import InputError
from . import curve_keys
from .endpoints import ConnectingOptions, Endpoint, ListeningOptions

AUTHENTICATOR = "inproc://zeromq.zap.01"
HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
# Which side gets which depends on which disconnects first.
UNEXPLAINED_FAILURES = (zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
KEY_MISMATCH = (
    "one side has keys and the other has none, or the public key given for the listener is not its own"
)


class MonitoredSocket:
    def __init__(self, kind: int, endpoint: Endpoint, max_message_bytes: int) -> None:
        self.endpoint = endpoint
        # A context has one authenticator, so each socket has its own; but inproc reaches only within one.
        self.is_inproc = endpoint.transport == "inproc"
        self.context: zmq.Context[zmq.Socket[bytes]] = (
            zmq.Context.instance() if self.is_inproc else zmq.Context()
        )
        self.sockets: list[zmq.Socket[bytes]] = []
        self.poller = zmq.Poller()
        self.socket = self._open(kind)
        self.socket.maxmsgsize = max_message_bytes
        self.socket.ipv6 = "[" in endpoint.address
        self.monitor = self.socket.get_monitor_socket(HANDSHAKE_FAILURES | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._watch(self.monitor)

    def wait(self, seconds: float) -> bool:
        """Returns whether a message can be received."""
        deadline = time.monotonic() + seconds
        while True:
            ready = dict(self.poller.poll(int(1000 * max(0.0, deadline - time.monotonic()))))
            for each in ready.keys() - {self.socket}:
                self._handle_event(each)
            if self.socket in ready or not ready or time.monotonic() >= deadline:
                return self.socket in ready

    def close(self, linger_seconds: float = 0.0) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
        for each in self.sockets:
            each.close(int(linger_seconds * 1000))
        if not self.is_inproc:
            self.context.term()

    def _open(self, kind: int) -> zmq.Socket[bytes]:
        return self._watch(self.context.socket(kind))

    def _watch(self, opened: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
        self.sockets.append(opened)
        self.poller.register(opened, zmq.POLLIN)
        return opened

    def _handle_event(self, ready: zmq.Socket[bytes]) -> None:
        raise NotImplementedError


class Listener(MonitoredSocket):
    """Set any socket options, then `bind`. `on_refused` is called for each connection that is refused."""

    def __init__(
        self,
        kind: int,
        endpoint: Endpoint,
        options: ListeningOptions,
        max_message_bytes: int,
        on_refused: Callable[[str], None],
    ) -> None:
        pair = curve_keys.read_key_pair(options.key_file) if options.key_file else None
        self.allowed = curve_keys.read_allow_list(options.allow)
        if pair and not self.allowed:
            raise InputError(f"there is no public key (.pub) in {', '.join(options.allow)}")
        super().__init__(kind, endpoint, max_message_bytes)
        self.on_refused = on_refused
        self.owns_path = False
        if pair:
            self._open(zmq.REP).bind(AUTHENTICATOR)
            self.socket.curve_server, self.socket.curve_secretkey = True, pair.secret
            self.socket.zap_domain = b"cachetap"

    def bind(self) -> None:
        """Afterwards `endpoint` has the port that was chosen for port 0."""
        transport, address = self.endpoint
        try:
            if transport == "ipc":
                self.socket.use_fd = _owner_only_socket(address)
                self.owns_path = True
            self.socket.bind(str(self.endpoint).replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except (OSError, zmq.ZMQError) as error:
            reason = os.strerror(error.errno) if error.errno else str(error)
            hint = ". Give an address of this machine, or *" if reason == "No such device" else ""
            raise InputError(f"cannot listen on {self.endpoint}: {reason}{hint}") from None
        if transport == "tcp":
            self.endpoint = Endpoint.parse(self.socket.getsockopt_string(zmq.LAST_ENDPOINT))

    def close(self, linger_seconds: float = 0.0) -> None:
        super().close(linger_seconds)
        if self.owns_path:
            with suppress(OSError):
                os.unlink(self.endpoint.address)

    def _handle_event(self, ready: zmq.Socket[bytes]) -> None:
        if ready is self.monitor:
            if recv_monitor_message(ready)["event"] in UNEXPLAINED_FAILURES:
                self.on_refused(f"A handshake at {self.endpoint} failed. Most likely {KEY_MISMATCH}.")
            return
        version, request, _, address, _, _, key = ready.recv_multipart()[:7]
        is_allowed = key in self.allowed
        # The key comes with each of its messages, as their property "User-Id".
        ready.send_multipart(
            [version, request, b"200" if is_allowed else b"400", b"", key.hex().encode(), b""]
        )
        if not is_allowed:
            sender = address.decode(errors="replace") or "this machine"
            self.on_refused(f"The key {key.hex()}, from {sender}, was refused: it is not in the allow-list.")


class Connector(MonitoredSocket):
    """Set any socket options, then `connect`.

    `refusal` says why the latest handshake failed. ZeroMQ may not try again after one: make a new Connector.
    """

    def __init__(
        self, kind: int, endpoint: Endpoint, options: ConnectingOptions, max_message_bytes: int
    ) -> None:
        pair = curve_keys.read_key_pair(options.key_file) if options.key_file else None
        peer = curve_keys.read_public_key(options.peer_key_file) if options.peer_key_file else None
        super().__init__(kind, endpoint, max_message_bytes)
        self.refusal: str | None = None
        self.has_connected = False
        if pair and peer:
            self.socket.curve_serverkey = peer
            self.socket.curve_publickey, self.socket.curve_secretkey = pair

    def connect(self) -> None:
        try:
            self.socket.connect(str(self.endpoint))
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {self.endpoint}: {os.strerror(error.errno or 0)}") from None

    def _handle_event(self, ready: zmq.Socket[bytes]) -> None:
        event = recv_monitor_message(ready)["event"]
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.refusal, self.has_connected = None, True
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.refusal = f"{self.endpoint} refused our key. Add its .pub file to the allow-list there"
        else:
            self.refusal = f"the handshake with {self.endpoint} failed. Most likely {KEY_MISMATCH}"


def _owner_only_socket(path: str) -> int:
    """Returns the descriptor of a listening Unix socket that only this user can connect to.

    ZeroMQ itself would replace whatever is at the path, and leave its mode to the umask.
    """
    with suppress(FileNotFoundError):
        if not stat.S_ISSOCK(os.lstat(path).st_mode):
            raise InputError(f"cannot listen on {path}: a file of that name exists")
        with socket.socket(socket.AF_UNIX) as trial, suppress(ConnectionRefusedError):
            trial.settimeout(1)
            trial.connect(path)
            raise InputError(f"cannot listen on {path}: another program is listening there")
        os.unlink(path)  # left by a process that was killed
    with socket.socket(socket.AF_UNIX) as listening:
        listening.bind(path)
        os.chmod(path, 0o600)  # nobody can connect before `listen`
        listening.listen(128)
        return listening.detach()
