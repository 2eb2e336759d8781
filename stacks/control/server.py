"""The control socket. Requests and replies are JSON objects, as docs/how-to/control.md describes."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec
import zmq

from ...components.event_fields import plain_reason
from ...components.transport.endpoints import Endpoint, ListeningOptions
from ...components.transport.sockets import Listener
from ...events import InputError
from ..definition.edits import AnyEdit, edited
from ..definition.loader import parse
from ..definition.stack_file import StackFile
from ..runtime.stack import Stack
from ..runtime.supervisor import Supervisor, describe

FORMAT_VERSION = 1
MAX_MESSAGE_BYTES = 4 * 2**20
WAIT_SECONDS = 0.1


class Request(msgspec.Struct, forbid_unknown_fields=True):
    version: int
    command: str
    stack: str | None = None
    edits: list[AnyEdit] = []
    text: str | None = None  # a stack file


class Control:
    """Serves requests in its own thread, for the length of a `with` block."""

    def __init__(
        self, supervisor: Supervisor, endpoint: str, options: ListeningOptions, allow_code: bool = False
    ) -> None:
        self.supervisor = supervisor
        self.endpoint = Endpoint.parse(endpoint)
        self.options = options
        options.check(self.endpoint)
        # Any user of the machine can reach a port, even on loopback.
        self.is_trusted = allow_code or self.endpoint.transport != "tcp"
        self.is_closing = False
        self.refusals: set[str] = set()
        self.commands: dict[str, Callable[[Request], Any]] = {
            "stacks": self._stacks,
            "counters": self._counters,
            "options": self._options,
            "change": self._change,
            "reload": lambda request: supervisor.reload(request.stack),
            "start": self._start,
            "stop": lambda request: supervisor.stop_stack(request.stack),
        }

    def __enter__(self) -> "Control":
        self.listener = Listener(zmq.REP, self.endpoint, self.options, MAX_MESSAGE_BYTES, self._refused)
        try:
            self.listener.bind()
        except InputError:
            self.listener.close()
            raise
        self.endpoint = self.listener.endpoint
        self.thread = threading.Thread(target=self._serve, name="control", daemon=True)
        self.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.is_closing = True
        self.thread.join(5 * WAIT_SECONDS)

    def _refused(self, text: str) -> None:
        if text not in self.refusals and len(self.refusals) < 100:
            self.refusals.add(text)
            self.supervisor.tell(text)

    def _serve(self) -> None:
        socket, replied_at = self.listener.socket, 0.0
        try:
            while not self.is_closing:
                if self.listener.wait(WAIT_SECONDS):
                    try:
                        message = socket.recv_multipart(zmq.NOBLOCK)[0]
                    except zmq.Again:  # it had no envelope, and ZeroMQ has dropped it
                        continue
                    socket.send(self._reply(message))
                    replied_at = time.monotonic()
        finally:
            # ZeroMQ may lose a reply, such as that to `stop`, if the socket closes right after it.
            time.sleep(max(0.0, replied_at + WAIT_SECONDS - time.monotonic()))
            self.listener.close(WAIT_SECONDS)

    def _reply(self, message: bytes) -> bytes:
        try:
            request = _decoded(message)
            if request.command not in self.commands:
                raise InputError(f"there is no command {request.command[:40]!r}")
            return msgspec.json.encode(
                {"version": FORMAT_VERSION, "result": self.commands[request.command](request)}
            )
        except Exception as error:  # a plug-in's error must not end the control thread
            text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            return msgspec.json.encode(
                {"version": FORMAT_VERSION, "error": text.encode(errors="replace").decode()}
            )

    def _stacks(self, _: Request) -> object:
        return {
            name: {
                "state": supervised.state,
                "components": [planned.name for planned in supervised.stack.parts],
            }
            for name, supervised in list(self.supervisor.stacks.items())
        }

    def _counters(self, request: Request) -> object:
        stack = self.supervisor.find(request.stack).stack
        return {
            each.component: {"counters": each.counters, "notices": each.notices, "troubles": each.troubles}
            for each in (stack.health() if stack.has_ended else stack.between_steps(stack.health))
        }

    def _options(self, request: Request) -> object:
        return {
            planned.name: planned.component.spelled_out()
            for planned in self.supervisor.find(request.stack).stack.parts
        }

    def _change(self, request: Request) -> object:
        supervised = self.supervisor.find(request.stack)
        results = supervised.stack.between_steps(lambda: self._edit(supervised.stack, request.edits))
        self.supervisor.tell(f"changed {supervised.name}: {describe(results)}")
        return results

    def _edit(self, stack: Stack, edits: list[AnyEdit]) -> dict[str, str]:
        allowed = None if self.is_trusted else frozenset(stack.actions)
        return stack.change(edited(replace(stack.file, allowed=allowed), edits))

    def _start(self, request: Request) -> None:
        if request.text is None:
            supervised = self.supervisor.find(request.stack)
            return self.supervisor.start_stack(supervised.name, supervised.load, supervised.stack.file)
        name, data = request.stack or "stack", request.text.encode()

        def load() -> StackFile:
            return replace(parse(name, data), allowed=None if self.is_trusted else frozenset())

        return self.supervisor.start_stack(name, load, load())


def _decoded(message: bytes) -> Request:
    try:
        fields = msgspec.json.decode(message, type=dict)
        if fields.get("version") != FORMAT_VERSION:
            raise InputError(f"the request is not of version {FORMAT_VERSION}, which this release reads")
        return msgspec.convert(fields, Request)
    except msgspec.ValidationError as error:
        raise InputError(f"the request is malformed: {plain_reason(error)}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise InputError("the request is not JSON") from None
