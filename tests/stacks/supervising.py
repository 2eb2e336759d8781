"""Runs stacks in the background, behind a real control socket."""

import tempfile
import threading
from contextlib import contextmanager
from textwrap import dedent

from cachetap.components.transport.endpoints import ListeningOptions
from cachetap.stacks import Client
from cachetap.stacks.control.server import Control
from cachetap.stacks.definition.loader import parse
from cachetap.stacks.runtime.supervisor import Supervisor

from . import toys

TOY = f"{toys.__name__}:"
LINE = """
    [components]
    clock.type = "toy:Clock"
    delay.type = "toy:Delay"
    gather.type = "toy:Gather"
"""


def stack_text(components):
    return "version = 1\n" + dedent(components).replace("toy:", TOY)


class Hosting:
    def __init__(self, components):
        self.notices = []
        self.text = stack_text(components)
        self.supervisor = Supervisor(self.notices.append)
        self.stack = self.supervisor.add("main", lambda: parse("main.toml", self.text.encode()))
        self.thread = threading.Thread(target=self.supervisor.run)

    def end(self):
        self.supervisor.stop()
        self.thread.join(20)


@contextmanager
def hosting(components=LINE, endpoint=None, allow_code=False, **keys):
    running = Hosting(components)
    with (
        tempfile.TemporaryDirectory() as folder,  # a short path, as a socket needs
        Control(
            running.supervisor, endpoint or f"{folder}/ctl", ListeningOptions(**keys), allow_code
        ) as control,
    ):
        running.endpoint = str(control.endpoint)
        running.client = Client(running.endpoint)
        running.thread.start()
        try:
            yield running
        finally:
            running.end()
