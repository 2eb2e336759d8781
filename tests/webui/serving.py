"""Runs the monitor's stack over a capture, and keeps its server up afterwards."""

import http.client
from contextlib import contextmanager

from cachetap.stacks import Stack, load
from tests.cli.running import SAMPLE


class Served:
    def __init__(self, stack):
        self.stack = stack
        self.web = stack["web"]
        self.port = self.web.address.port
        self.url = f"http://127.0.0.1:{self.port}"

    def get(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()


@contextmanager
def serving(capture=SAMPLE, after_step=lambda served: None, **tables):
    file = load("monitor")
    file.set("report", "enabled", False)
    file.set("interfaces", "enabled", False)
    file.components["files"].update(enabled=True, paths=[str(capture)])
    file.set("web", "listen", "127.0.0.1:0")
    for name, options in tables.items():
        file.components[name].update(options)
    stack = Stack(file)
    with stack.started():
        while stack.step():
            after_step(Served(stack))
        yield Served(stack)
