"""Starts, feeds and ends the threads or processes of a `workers` component."""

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

ENDING_SECONDS = 1.0

_numbers = count()


class WorkerHandle:
    """Our end of one worker. `exits` is given all that must be undone."""

    def __init__(self, in_process: bool, exits: ExitStack) -> None:
        self.socket: zmq.Socket[bytes] = exits.enter_context(zmq.Context.instance().socket(zmq.PAIR))
        self.socket.linger = 0
        self.is_wanted = True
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
                process_group=0,  # Ctrl-C is for us, and we then see the work through
            )
        else:
            endpoint = f"inproc://cachetap-worker-{next(_numbers)}"
            self.socket.bind(endpoint)
            self.thread = threading.Thread(target=self._serve, args=(endpoint,), name="worker", daemon=True)
            self.thread.start()
        exits.callback(self._end)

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
            worker_main.serve(zmq.Context.instance(), endpoint, lambda: self.is_wanted)

    def _wait_for(self, event: int) -> None:
        while not self.socket.poll(WAIT_MILLISECONDS, event):
            if self.process is None and not self.thread.is_alive():
                raise InputError("a worker thread has ended")
            if self.process is not None and (status := self.process.poll()) is not None:
                how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
                raise InputError(f"the worker process {self.process.pid} {how}")

    def _end(self) -> None:
        self.is_wanted = False
        with suppress(zmq.Again):
            self.socket.send(b"", zmq.NOBLOCK)
        if self.process is None:
            return self.thread.join(ENDING_SECONDS)
        try:
            self.process.wait(ENDING_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
