"""The parent's end of one worker thread or process."""

import gc
import os
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from itertools import count

import msgspec
import zmq

from ...events import InputError
from . import worker_main
from .worker_main import WAIT_MILLISECONDS, Job, Reply, Step

STOP_SECONDS = 1.0

_numbers = count()


class WorkerHandle:
    """Starts, sends work to and stops one worker. Its clean-up is added to `exits`."""

    def __init__(self, in_process: bool, exits: ExitStack) -> None:
        self.socket: zmq.Socket[bytes] = exits.enter_context(zmq.Context.instance().socket(zmq.PAIR))
        self.socket.linger = 0
        self.should_run = True
        self.process: subprocess.Popen[bytes] | None = None
        if in_process:
            endpoint = f"ipc://{exits.enter_context(tempfile.TemporaryDirectory(prefix='cachetap-'))}/w"
            self.socket.bind(endpoint)
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    worker_main.__name__,
                    endpoint,
                    *map(str, (os.getpid(), *gc.get_threshold())),
                ],
                stdin=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                process_group=0,  # Ctrl-C must reach only the parent, which then drains the workers
            )
        else:
            endpoint = f"inproc://cachetap-worker-{next(_numbers)}"
            self.socket.bind(endpoint)
            self.thread = threading.Thread(target=self._serve, args=(endpoint,), name="worker", daemon=True)
            self.thread.start()
        exits.callback(self._stop)

    def send(self, message: Job | Step) -> None:
        self._wait_for(zmq.POLLOUT)
        self.socket.send(msgspec.msgpack.encode(message), copy=False)

    def receive(self) -> Reply:
        self._wait_for(zmq.POLLIN)
        reply = msgspec.msgpack.decode(self.socket.recv(), type=Reply)
        if reply.failure is not None:
            raise (RuntimeError if reply.is_bug else InputError)(reply.failure)
        return reply

    def _serve(self, endpoint: str) -> None:
        with suppress(SystemExit):
            worker_main.serve(zmq.Context.instance(), endpoint, lambda: self.should_run)

    def _wait_for(self, event: int) -> None:
        while not self.socket.poll(WAIT_MILLISECONDS, event):
            if self.process is None and not self.thread.is_alive():
                raise InputError("a worker thread has ended")
            if self.process is not None and (status := self.process.poll()) is not None:
                how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
                raise InputError(f"the worker process {self.process.pid} {how}")

    def _stop(self) -> None:
        self.should_run = False
        with suppress(zmq.Again):
            self.socket.send(b"", zmq.NOBLOCK)
        if self.process is None:
            return self.thread.join(STOP_SECONDS)
        try:
            self.process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
