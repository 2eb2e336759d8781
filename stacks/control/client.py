"""The client of the control socket."""

import os
import time
from typing import Any

import msgspec

from ...components.transport.endpoints import ConnectingOptions, Endpoint
from ...events import InputError

WAIT_SECONDS = 0.05
MAX_REPLY_BYTES = 64 * 2**20


class Client:
    """Each call raises `InputError` if it is refused, and then nothing has changed.

    `stack` names the stack that is meant, where several run. Changes return the result for each component.
    """

    def __init__(
        self,
        endpoint: str,
        stack: str | None = None,
        *,
        key_file: str | None = None,
        peer_key_file: str | None = None,
        timeout_seconds: float = 30.0,
    ) -> None:
        self.endpoint = Endpoint.parse(endpoint)
        self.stack = stack
        self.key_files = {"key_file": key_file, "peer_key_file": peer_key_file}
        self.timeout_seconds = timeout_seconds

    def stacks(self) -> Any:
        return self._request("stacks")

    def counters(self) -> Any:
        return self._request("counters")

    def options(self) -> Any:
        return self._request("options")

    def set(self, component: str, /, **options: Any) -> Any:
        return self.change({"edit": "set", "component": component, "options": options})

    def insert(self, component: str, /, after: str | None = None, **table: Any) -> Any:
        return self.change({"edit": "insert", "component": component, "after": after, "table": table})

    def replace(self, component: str, /, **table: Any) -> Any:
        return self.change({"edit": "replace", "component": component, "table": table})

    def remove(self, component: str) -> Any:
        return self.change({"edit": "remove", "component": component})

    def change(self, *edits: dict[str, Any]) -> Any:
        """Several edits as one change."""
        return self._request("change", edits=edits)

    def reload(self) -> Any:
        return self._request("reload")

    def start(self, name: str | None = None, text: str | None = None) -> None:
        """A new stack from the text of a stack file, or else one that has ended."""
        self._request("start", stack=name or self.stack, text=text)

    def stop(self, name: str | None = None) -> None:
        self._request("stop", stack=name or self.stack)

    def _request(self, command: str, **fields: Any) -> Any:
        from .server import FORMAT_VERSION

        request = {"version": FORMAT_VERSION, "command": command, "stack": self.stack, **fields}
        try:
            reply = msgspec.json.decode(self._exchange(msgspec.json.encode(request)), type=dict)
        except msgspec.DecodeError:
            raise InputError(f"{self.endpoint} is not a control socket") from None
        if "result" not in reply:
            raise InputError(str(reply.get("error")))
        return reply["result"]

    def _exchange(self, request: bytes) -> bytes:
        import zmq

        from ...components.transport.sockets import Connector

        options = ConnectingOptions(**self.key_files)
        options.check(self.endpoint)
        transport, path = self.endpoint
        if transport == "ipc" and not os.access(path, os.W_OK):
            reason = "it belongs to another user" if os.path.exists(path) else "start cachetap with --control"
            raise InputError(f"cannot reach {path}: {reason}")
        connector = Connector(zmq.REQ, self.endpoint, options, MAX_REPLY_BYTES)
        try:
            connector.connect()
            connector.socket.send(request)
            deadline = time.monotonic() + self.timeout_seconds
            while not connector.wait(WAIT_SECONDS):
                if connector.refusal or time.monotonic() > deadline:
                    raise InputError(
                        connector.refusal or f"{self.endpoint} did not reply in {self.timeout_seconds:g} s"
                    )
            return connector.socket.recv()
        finally:
            connector.close()
