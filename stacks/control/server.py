"""The control socket. A request and its reply are each one JSON object; docs/control.md has the format."""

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
from ..definition.loader import StackFile, parse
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
    """Answers in a thread of its own, for the length of a `with` block."""

    def __init__(
        self, host: Supervisor, endpoint: str, options: ListeningOptions, allow_code: bool = False
    ) -> None:
        self.host = host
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
            "reload": lambda request: host.reload(request.stack),
            "start": self._start,
            "stop": lambda request: host.stop_stack(request.stack),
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
            self.host.tell(text)

    def _serve(self) -> None:
        socket, answered_at = self.listener.socket, 0.0
        try:
            while not self.is_closing:
                if self.listener.wait(WAIT_SECONDS):
                    try:
                        message = socket.recv_multipart(zmq.NOBLOCK)[0]
                    except zmq.Again:  # it had no envelope, and ZeroMQ has dropped it
                        continue
                    socket.send(self._answer(message))
                    answered_at = time.monotonic()
        finally:
            # ZeroMQ may lose an answer, as to `stop`, whose connection closes right behind it.
            time.sleep(max(0.0, answered_at + WAIT_SECONDS - time.monotonic()))
            self.listener.close(WAIT_SECONDS)

    def _answer(self, message: bytes) -> bytes:
        try:
            request = _decoded(message)
            if request.command not in self.commands:
                raise InputError(f"there is no command {request.command[:40]!r}")
            return msgspec.json.encode(
                {"version": FORMAT_VERSION, "result": self.commands[request.command](request)}
            )
        except Exception as error:  # a plug-in's fault must not end the control thread
            text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            return msgspec.json.encode(
                {"version": FORMAT_VERSION, "error": text.encode(errors="replace").decode()}
            )

    def _stacks(self, _: Request) -> object:
        return {
            name: {"state": hosted.state, "components": [part.name for part in hosted.stack.parts]}
            for name, hosted in list(self.host.stacks.items())
        }

    def _counters(self, request: Request) -> object:
        stack = self.host.find(request.stack).stack
        return {
            each.component: {"counters": each.counters, "notices": each.notices, "troubles": each.troubles}
            for each in (stack.health() if stack.has_ended else stack.between_steps(stack.health))
        }

    def _options(self, request: Request) -> object:
        return {part.name: part.component.spelled_out() for part in self.host.find(request.stack).stack.parts}

    def _change(self, request: Request) -> object:
        hosted = self.host.find(request.stack)
        fates = hosted.stack.between_steps(lambda: self._edit(hosted.stack, request.edits))
        self.host.tell(f"changed {hosted.name}: {describe(fates)}")
        return fates

    def _edit(self, stack: Stack, edits: list[AnyEdit]) -> dict[str, str]:
        allowed = None if self.is_trusted else frozenset(stack.actions)
        return stack.change(edited(replace(stack.file, allowed=allowed), edits))

    def _start(self, request: Request) -> None:
        if request.text is None:
            hosted = self.host.find(request.stack)
            return self.host.start_stack(hosted.name, hosted.load, hosted.stack.file)
        name, data = request.stack or "stack", request.text.encode()

        def load() -> StackFile:
            return replace(parse(name, data), allowed=None if self.is_trusted else frozenset())

        return self.host.start_stack(name, load, load())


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
