"""Plays a plan, one thread for each user.

Reads JSON on stdin: `certificate`, `keylog`, and `users`, each with `address`, `client_route` and `bursts`.
Writes a JSON list of the responses, in the order in which their requests were sent.
"""

import json
import socket
import ssl
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import parsedate_to_datetime

from ..traffic import catalog
from ..traffic.client_routes import ClientRoute
from ..traffic.workloads import Burst, Request
from .connections import Http1, Http2, OutgoingRequest

_TIMEOUT_S = 10
_USUAL_HEADERS = {"User-Agent": "lab-browser/1.0", "Accept": "*/*"}
_ECHOED = ("x-lab-content", "set-cookie")  # by which `faulty_origin` says whom a response was for
_VALIDATORS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}


class User:
    def __init__(self, number, address, client_route, tls):
        self._number, self._address, self._client_route, self._tls = number, address, client_route, tls
        self._scheme = "https" if client_route.tls else "http"
        self._connections = {}
        self._validators = {}
        self._responses = []

    def play(self, bursts, start):
        for number, burst in enumerate(bursts):
            time.sleep(max(0, start + burst.at_s - time.monotonic()))
            if burst.tunnelled and self._client_route.forward_proxy:
                self._tunnel(number, burst)
            elif self._client_route.destination(burst.site):
                self._fetch(number, burst)
        for connection in self._connections.values():
            connection.close()
        return self._responses

    def _fetch(self, burst_number, burst):
        done = 0
        while done < len(burst.requests):
            connection = self._connection_for(burst.site)
            port = connection.sock.getsockname()[1]
            waiting = burst.requests[done:]
            messages = [self._message(burst.site, request) for request in waiting]
            for request, message, reply in zip(
                waiting, messages, connection.exchange(messages), strict=False
            ):
                url = f"{self._scheme}://{burst.site}{request.path}"
                self._record_response(
                    f"{burst_number}.{done}", port, request.method, url, reply, message.headers
                )
                self._remember_validators(burst.site, request, reply)
                done += 1
        if burst.then_close:
            connection.close()

    def _tunnel(self, burst_number, burst):
        authority = f"{burst.site}:{catalog.TLS_PORT}"
        proxy = Http1(self._connect(burst.site))
        reply = proxy.open_tunnel(authority)
        self._record_response(
            f"{burst_number}.tunnel", proxy.sock.getsockname()[1], "CONNECT", authority, reply
        )
        inner = Http1(self._tls.wrap_socket(proxy.sock, server_hostname=burst.site))
        inner.exchange(
            [OutgoingRequest("GET", burst.site, request.path, {}, None) for request in burst.requests]
        )
        inner.close()

    def _connection_for(self, site):
        # As in a browser: one connection to a proxy serves every site, otherwise each site has its own.
        key = None if self._client_route.forward_proxy else site
        connection = self._connections.get(key)
        if connection and connection.usable():
            return connection
        if connection:
            connection.close()
        sock = self._connect(site)
        if self._client_route.tls:
            sock = self._tls.wrap_socket(sock, server_hostname=site)
        connection = (
            Http2(sock, self._scheme, self._client_route.upgrade) if self._client_route.http2 else Http1(sock)
        )
        self._connections[key] = connection
        return connection

    def _connect(self, site):
        sock = socket.create_connection(self._client_route.destination(site), _TIMEOUT_S, (self._address, 0))
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock

    def _message(self, site, request):
        headers = _USUAL_HEADERS | request.headers
        if request.conditional:
            headers |= self._validators.get((site, request.path), {})
        body = request.body.encode() if request.body else None
        if body:
            headers |= {"Content-Type": "application/x-www-form-urlencoded", "Content-Length": str(len(body))}
        target = f"http://{site}{request.path}" if self._client_route.forward_proxy else request.path
        return OutgoingRequest(request.method, site, target, headers, body)

    def _remember_validators(self, site, request, reply):
        if request.method == "GET" and reply.status == 200:
            self._validators[site, request.path] = {
                condition: reply.headers[name]
                for name, condition in _VALIDATORS.items()
                if name in reply.headers
            }

    def _record_response(self, step, port, method, url, reply, headers=None):
        modified = reply.headers.get("last-modified")
        self._responses.append(
            {
                # The request's position in the plan, which identifies it in the control run too.
                "step": f"{self._number}.{step}",
                "ts": round(reply.sent, 6),
                "client": self._address,
                "client_port": port,
                "method": method,
                "url": url,
                "headers": {
                    name: value for name, value in (headers or {}).items() if name not in _USUAL_HEADERS
                },
                "status": reply.status,
                "rtt": round(reply.ended - reply.sent, 6),
                "last_modified": int(parsedate_to_datetime(modified).timestamp()) if modified else None,
                **{
                    name: reply.headers[name]
                    for name in _ECHOED
                    if "x-lab-content" in reply.headers and name in reply.headers
                },
            }
        )


def _tls_context(job, http2):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(job["certificate"])
    context.set_alpn_protocols(["h2" if http2 else "http/1.1"])
    if job["keylog"]:
        context.keylog_filename = job["keylog"]
    return context


def _burst(fields):
    return Burst(**fields | {"requests": [Request(**request) for request in fields["requests"]]})


def main():
    job = json.load(sys.stdin)
    contexts = {http2: _tls_context(job, http2) for http2 in (False, True)}
    start = time.monotonic()
    with ThreadPoolExecutor(len(job["users"])) as pool:
        runs = []
        for number, fields in enumerate(job["users"]):
            client_route = ClientRoute(**fields["client_route"])
            user = User(number, fields["address"], client_route, contexts[client_route.http2])
            runs.append(pool.submit(user.play, [_burst(burst) for burst in fields["bursts"]], start))
    responses = [response for run in runs for response in run.result()]
    json.dump(sorted(responses, key=lambda response: response["ts"]), sys.stdout)


if __name__ == "__main__":
    main()
