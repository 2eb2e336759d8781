"""A site that can be broken in several ways, and its users.

Both run on one event loop in the test's process, with their sockets in the lab's namespaces. A process for
each would cost more CPU than the caches do.
"""

import asyncio
import contextlib
import itertools
import random
import re
import socket
import threading
import time
from collections import defaultdict
from dataclasses import dataclass
from email.utils import formatdate

from .. import addresses
from .pace import STEP_S, TIMEOUT_S, prioritised

SITE, ORIGIN = "shop.example", "203.0.113.22"
CRAWLER, CRAWLER_AGENT = "192.0.2.150", "ExampleBot/2.1"
USUAL_DELAY_S, SLOW_DELAY_S = 0.02, 0.8
PATIENCE_S = 2.3  # a user who leaves within 2 s is not counted as failed
_USERS = addresses.USERS[:6]
_AGENTS = ("Mozilla/5.0 Firefox/128.0", "Mozilla/5.0 Chrome/126.0", "Mozilla/5.0 Safari/17.5")
_CRAWLS_PER_STEP = 40
_MAX_STEPS = 120  # after which the traffic stops, whatever has become of the test


@dataclass(frozen=True)
class Section:
    paths: list
    requests_per_step: int
    cache_control: str
    content_type: str = "text/html"


_BRIEF, _LONG = f"max-age={2 * STEP_S}", "max-age=3600"
SECTIONS = {
    # So many that an empty cache takes eight steps to fill again.
    "static": Section([f"/static/{number}.css" for number in range(176)], 22, _LONG, "text/css"),
    "product": Section([f"/product/{number}" for number in range(4)], 14, f"{_BRIEF}, must-revalidate"),
    # Both caches serve these stale when the origin fails.
    "news": Section([f"/news/{number}" for number in range(3)], 4, _BRIEF),
    "cart": Section([f"/cart/{number}" for number in range(6)], 6, "private"),
    "search": Section(["/search?q=boots", "/search?q=hats"], 2, _LONG),
}


def section_of(path):
    return re.match(r"/(\w+)", path)[1]


@dataclass
class Request:
    """As its user saw it. `result` is a status code, "abandoned", "reset" or "refused"."""

    path: str
    client: str
    sent: float
    ended: float = 0
    result: int | str | None = None
    head: str = ""

    @property
    def has_failed(self):
        return self.result != 200


class Origin:
    """Set its attributes to break it."""

    def __init__(self, host):
        self.host = host
        self.endpoints = {SITE: (ORIGIN, 80)}
        self.status, self.delay_s, self.product_headers = 200, USUAL_DELAY_S, {}
        self.is_hanging = False
        self.fetches = []  # the time and path of each
        self._writers = set()

    async def listen(self):
        with self.host.entered():
            listener = socket.create_server((ORIGIN, 80), backlog=512)
        self._server = await asyncio.start_server(self._serve, sock=listener)

    async def close(self):
        self._server.close()
        for writer in self._writers:
            writer.close()

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        with contextlib.suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                path = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode()
                self.fetches.append((time.time(), path))
                await asyncio.sleep(self.delay_s)
                while self.is_hanging:
                    await asyncio.sleep(0.25)
                writer.write(self._response(path))
        self._writers.discard(writer)
        writer.close()

    def _response(self, path):
        name = section_of(path)
        headers = {"Date": formatdate(usegmt=True), "Content-Type": "text/html", "Content-Length": 600}
        if self.status == 200:
            section = SECTIONS[name]
            headers |= {"Cache-Control": section.cache_control, "Content-Type": section.content_type}
            headers |= self.product_headers if name == "product" else {}
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        phrase = "OK" if self.status == 200 else "Service Unavailable"
        return f"HTTP/1.1 {self.status} {phrase}\r\n{lines}\r\n{path:600}".encode()


class Users:
    """They send at a steady rate, however long the responses take."""

    def __init__(self, host, route):
        self.host, self.route = host, route
        self.requests = []
        self.is_crawling = False
        self.are_impatient = False
        self._idle = defaultdict(list)  # connections, by user
        self._open = set()
        self._is_stopped = False

    async def fill_cache(self):
        async def fetch_all(paths):
            for path in paths:
                await self._fetch(Request(path, _USERS[0], time.time()), _AGENTS[0])

        paths = [path for section in SECTIONS.values() for path in section.paths]
        await asyncio.gather(*(fetch_all(paths[first::8]) for first in range(8)))
        self._disconnect()

    async def start(self):
        self._senders = asyncio.gather(self._browse(), self._crawl())

    async def stop(self):
        self._is_stopped = True
        await self._senders
        await asyncio.gather(*self._open)
        self._disconnect()

    async def _browse(self):
        chance = random.Random(1)
        paths = {name: itertools.cycle(section.paths) for name, section in SECTIONS.items()}
        names = [name for name, section in SECTIONS.items() for _ in range(section.requests_per_step)]
        chance.shuffle(names)
        async for number in self._ticks(len(names)):
            user = chance.randrange(len(_USERS))
            self._send(next(paths[names[number % len(names)]]), _USERS[user], _AGENTS[user % len(_AGENTS)])

    async def _crawl(self):
        async for number in self._ticks(_CRAWLS_PER_STEP):
            if self.is_crawling:
                self._send(f"/search?q=word{number}", CRAWLER, CRAWLER_AGENT)

    async def _ticks(self, per_step):
        """Four at a time, since waking up is most of the cost, for the caches and the monitor too."""
        began = time.monotonic()
        for number in range(per_step * _MAX_STEPS):
            if number % 4 == 0:
                await asyncio.sleep(began + number * STEP_S / per_step - time.monotonic())
            if self._is_stopped:
                return
            yield number

    def _send(self, path, client, agent):
        self.requests.append(Request(path, client, time.time()))
        task = asyncio.create_task(self._fetch(self.requests[-1], agent))
        self._open.add(task)
        task.add_done_callback(self._open.discard)

    async def _fetch(self, request, agent):
        target = f"http://{SITE}{request.path}" if self.route.forward_proxy else request.path
        writer = None
        try:
            reader, writer = await self._connection(request.client)
            writer.write(f"GET {target} HTTP/1.1\r\nHost: {SITE}\r\nUser-Agent: {agent}\r\n\r\n".encode())
            async with self._patience():
                request.head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
                await reader.readexactly(int(re.search(r"content-length: (\d+)", request.head)[1]))
            request.result = int(request.head.split()[1])
        except TimeoutError:
            request.result = "abandoned"
        except (asyncio.IncompleteReadError, ConnectionError):
            request.result = "reset" if writer else "refused"
        request.ended = time.time()
        if isinstance(request.result, int) and "connection: close" not in request.head:
            self._idle[request.client].append((reader, writer))
        elif writer:
            writer.close()

    @contextlib.asynccontextmanager
    async def _patience(self):
        def give_up():
            if self.are_impatient:
                timeout.reschedule(0)

        async with asyncio.timeout(TIMEOUT_S) as timeout:
            timer = asyncio.get_running_loop().call_later(PATIENCE_S, give_up)
            try:
                yield
            finally:
                timer.cancel()

    async def _connection(self, client):
        while self._idle[client]:
            reader, writer = self._idle[client].pop()
            if not (reader.at_eof() or writer.is_closing()):
                return reader, writer
            writer.close()
        with self.host.entered():
            sock = socket.socket()
        try:
            sock.setblocking(False)
            sock.bind((client, 0))
            await asyncio.get_running_loop().sock_connect(sock, (self.route.address, self.route.port))
        except OSError:
            sock.close()
            raise
        return await asyncio.open_connection(sock=sock)

    def _disconnect(self):
        for connections in self._idle.values():
            while connections:
                connections.pop()[1].close()


@contextlib.contextmanager
def event_loop():
    """Gives a function that runs a coroutine to its end, on a loop in another thread."""
    loop, is_done = asyncio.new_event_loop(), asyncio.Event()

    def run():
        with prioritised(), asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(is_done.wait())

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result(2 * TIMEOUT_S)
    finally:
        loop.call_soon_threadsafe(is_done.set)
        thread.join()
