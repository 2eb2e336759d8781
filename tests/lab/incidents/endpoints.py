"""Servers in the test's process: one that receives webhooks, and one that lets a browser reach a monitor."""

import http.client
import json
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

MONITOR_PORT = 9480


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def _serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True)
    thread.start()
    with server:
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def webhook(host, calls):
    """Listens on the host's loopback, and gives the URL. Appends each body, with the time it `arrived`."""

    class Hook(_Handler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            calls.append(body | {"arrived": time.time()})
            self.send_response(204)
            self.end_headers()

    with host.entered():
        return _serving(ThreadingHTTPServer(("127.0.0.1", 0), Hook))


def get(host, path):
    """The status, headers and body of the response from the monitor on `host`."""
    with host.entered(), closing(http.client.HTTPConnection("127.0.0.1", MONITOR_PORT, timeout=60)) as link:
        link.request("GET", path)
        response = link.getresponse()
        return response.status, response.getheaders(), response.read()


def relay(host):
    """Gives a URL on this machine's loopback for the monitor on `host`, so that one browser serves all."""

    class Relay(_Handler):
        def do_GET(self):
            status, headers, body = get(host, self.path)
            self.send_response_only(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    return _serving(ThreadingHTTPServer(("127.0.0.1", 0), Relay))
