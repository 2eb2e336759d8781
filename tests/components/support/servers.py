"""Loopback servers for testing the HTTP client."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        lines = []
        while line := self.rfile.readline().strip():
            lines.append(line.decode())
        length = dict(line.split(": ", 1) for line in lines[1:]).get("Content-Length", 0)
        self.server.requests.append((lines, self.rfile.read(int(length))))
        with suppress(OSError):  # the client may close first
            self.server.respond(self.connection)


@contextmanager
def scripted_server(respond):
    """Records each request's header lines and body, then calls the server's `respond` with the socket."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler) as server:
        server.requests, server.respond, server.ended = [], respond, threading.Event()
        server.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.ended.set()
            server.shutdown()


def tunnel_to(port):
    """A `respond` function that accepts CONNECT, and relays to this loopback port whatever was asked for."""

    def respond(client):
        with socket.create_connection(("127.0.0.1", port)) as upstream:
            client.sendall(b"HTTP/1.0 200 Connection established\r\n\r\n")
            while ready := select.select([client, upstream], [], [], 5)[0]:
                if not (data := ready[0].recv(65_536)):
                    return
                (upstream if ready[0] is client else client).sendall(data)

    return respond
