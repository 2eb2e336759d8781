"""One worker of a `workers` component, in a thread or in a process of its own.

It sends one reply for each step, in order.
"""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import msgspec
import zmq

from ...capture.http.digests import KEY
from ...components.event_fields import event_type
from ...events import Event, InputError, decode_batch, encode_batch
from ..runtime.substack import Substack, plan_substack

WAIT_MILLISECONDS = 100


class Job(msgspec.Struct):
    components: dict[str, Any]
    events: list[str]
    modules: list[str]  # that define those events
    outputs: list[str]
    digest_secret: bytes


class Step(msgspec.Struct):
    batches: list[msgspec.Raw]
    now: float
    is_last: bool = False
    is_live: bool = False
    is_hurried: bool = False


class Reply(msgspec.Struct, omit_defaults=True):
    batches: list[msgspec.Raw] = []
    watermark: float = float("-inf")
    counters: dict[str, int] = {}
    notices: list[str] = []
    troubles: list[str] = []
    failure: str | None = None
    is_bug: bool = False


def serve(context: zmq.Context[Any], endpoint: str, should_run: Callable[[], bool]) -> None:
    def receive() -> memoryview:
        while not socket.poll(WAIT_MILLISECONDS):
            if not should_run():
                raise SystemExit
        return memoryview(socket.recv(copy=False).buffer)  # a step may hold megabytes of packets

    def reply(message: Reply) -> None:
        socket.send(msgspec.msgpack.encode(message))

    with context.socket(zmq.PAIR) as socket:
        socket.linger = 0
        socket.connect(endpoint)
        try:
            _work(msgspec.msgpack.decode(receive(), type=Job), receive, reply)
        except InputError as error:
            reply(Reply(failure=str(error)))
        except Exception:
            reply(Reply(failure=traceback.format_exc(), is_bug=True))
        while should_run() and receive():  # until the last reply has been read
            pass


def _work(job: Job, receive: Callable[[], memoryview], reply: Callable[[Reply], None]) -> None:
    batches: list[msgspec.Raw] = []
    notices: list[str] = []

    def keep(batch: Sequence[Event]) -> None:
        batches.append(msgspec.Raw(encode_batch(batch)))

    KEY.use(job.digest_secret)
    for module in job.modules:
        import_module(module)
    takes = tuple(map(event_type, job.events))
    substack = Substack(
        plan_substack(job.components, takes, keep, [], job.outputs, is_shared=False), notices.append
    )
    components = [stage.component for stage in substack.graph.stages.values()]
    try:
        substack.graph.start()
        reply(Reply())
        while message := receive():
            step = msgspec.msgpack.decode(message, type=Step)
            substack.input_adapter.is_live = step.is_live
            for component in components:
                component.is_hurried = step.is_hurried
            for batch in step.batches:
                substack.process(decode_batch(batch))
            watermark = substack.advance(step.now)
            if step.is_last:
                substack.finish()
                substack.graph.close()
            troubles = [text for component in components for text in component.troubles.values()]
            reply(Reply(batches, watermark, dict(substack.counters()), notices, troubles))
            batches.clear()
            notices.clear()
        raise SystemExit
    finally:
        substack.graph.close()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd signals us too, but our parent has work left
    gc.set_threshold(*map(int, sys.argv[3:]))
    serve(zmq.Context(), sys.argv[1], lambda: os.getppid() == int(sys.argv[2]))
