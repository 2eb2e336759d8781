"""Scripts transactions, and runs them through the report stack from `roles` on.

    traffic = Traffic()
    traffic.miss(1.0, "/a")                      # a request, and the fetch made for it
    traffic.request(2.0, "/a")                       # a request with an immediate response
    assert traffic.outcomes() == ["miss", "hit"]

Times are seconds from START. Request headers go in `sends`, and response headers in `gets`.
"""

import math
from email.utils import formatdate
from itertools import count, groupby

from cachetap.components import Component, Source
from cachetap.events import (
    Chain,
    Gap,
    Lookup,
    PeerQuery,
    RequestHeaders,
    ResponseHeaders,
    Summary,
    Transaction,
    Underway,
)
from cachetap.stacks import Stack, load

START = 1_700_000_000
USER, CACHE, ORIGIN = "192.0.2.101", "192.0.2.10", "203.0.113.1"
SIBLING, PARENT = "192.0.2.11", "192.0.2.12"
REQUEST_BYTES, HEAD_BYTES = 100, 200
LAG = 0.5


def date(time):
    return formatdate(START + time, usegmt=True)


class Traffic:
    def __init__(self, proxy=False, **role_options):
        self.proxy = proxy  # requests to caches name the whole URL
        self.role_options = role_options
        self.events = []
        self.ports = count(30000)

    def request(self, time, path, wait=0.001, *, by=USER, to=CACHE, port=80, **details):
        """A transaction whose response begins after `wait`."""
        transaction = _transaction(time, path, wait, by, next(self.ports), to, port, **details)
        if self.proxy and to != ORIGIN:
            transaction.target = transaction.url
        self.events.append(transaction)
        return transaction

    def fetch(self, time, path, wait=0.1, *, by=CACHE, to=ORIGIN, **details):
        return self.request(time, path, wait, by=by, to=to, **details)

    def miss(self, time, path, wait=0.1, *, by=USER, to=CACHE, sender=None, **details):
        """The cache adds 1 ms each way."""
        self.fetch(time + 0.001, path, wait, by=sender or to, **details)
        return self.request(time, path, wait + 0.002, by=by, to=to, **details)

    def warm_up(self, to=CACHE, **details):
        """Enough misses to reveal the cache. They are left out of `chains`."""
        for number in range(3):
            self.miss(number - 100, f"/warm-up/{number}", to=to, **details)
        return self

    def gap(self, start, end, client=CACHE, reason="packets lost"):
        self.events.append(Gap(START + start, START + end, reason, client))

    def lookup(self, start, end, name="example.org"):
        self.events.append(Lookup(START + start, START + end, CACHE, name))

    def query(self, time, path, result, wait=0.002, peer=SIBLING):
        url = f"http://example.org{path}"
        replied = (wait, 60, 40) if result else (None, 60, 0)
        self.events.append(PeerQuery(START + time, "icp", CACHE, peer, url, result, *replied))

    def run(self, step=1.0, options=None):
        """The chains in order of their starts, and the report's results."""
        file = load("report")
        for (component, option), value in (options or {}).items():
            file.set(component, option, value)
        file.set("files", "enabled", False)
        file.set("report", "enabled", False)
        file.table["components"]["replay"] = {"type": f"{__name__}:Replay"}
        file.components["roles"].update(self.role_options, inputs=["replay"])
        file.set("match", "inputs", ["roles", "replay.Lookup"])
        file.table["components"]["keep"] = {"type": f"{__name__}:Keep", "inputs": ["baseline", "summary"]}
        stack = self.stack = Stack(file)
        stack["replay"].load(self.events, step)
        stack.run()
        *chains, summary = stack["keep"].events
        return sorted(chains, key=lambda chain: (chain.client.ts, chain.client.client_port)), summary.figures

    def chains(self):
        return [chain for chain in self.run()[0] if "/warm-up/" not in chain.client.url]

    def outcomes(self):
        return [chain.outcome for chain in self.chains()]

    def figures(self):
        return self.run()[1]


def _transaction(
    time, path, wait, client, client_port, server, server_port, *,
    method="GET", status=200, body=1000, transfer=0.0, site="example.org", sends=None, gets=None, **fields,
):  # fmt: skip
    start = START + time
    has_body = status != 304 and method != "HEAD"
    transaction = Transaction(start, start + wait + transfer, client, client_port, server, server_port)
    if path is not None:
        transaction.method, transaction.target, transaction.path = method, path, path
        transaction.site, transaction.url = site, f"http://{site}{path}"
        transaction.request_end, transaction.request_bytes = start, REQUEST_BYTES
        transaction.request = RequestHeaders(host=site, **sends or {})
    if status is not None:
        transaction.status, transaction.response_start, transaction.complete = status, start + wait, True
        transaction.response_head_bytes, transaction.response_bytes = HEAD_BYTES, HEAD_BYTES + body * has_body
        transaction.content_length = None if status == 304 else body
        transaction.response = ResponseHeaders(**gets or {})
    for name, value in fields.items():
        setattr(transaction, name, value)
    return transaction


class Replay(Source):
    """Emits each event when the capture stages would: a transaction at its end, announced if it is long."""

    gives = (Transaction, Underway, Gap, PeerQuery, Lookup)

    def load(self, events, step):
        timed = [(getattr(event, "end", event.ts), event) for event in events]
        for each in events:
            if isinstance(each, Transaction) and each.path and each.end > each.ts + LAG:
                began = Underway(
                    each.ts, each.client, each.client_port, each.path, each.server, each.server_port
                )
                timed.append((each.ts + LAG, began))
        timed.sort(key=lambda pair: pair[0])
        self.steps = groupby(timed, lambda pair: math.ceil(pair[0] / step) * step)

    def step(self):
        now, due = next(self.steps, (None, ()))
        for _, batch in groupby((event for _, event in due), type):
            self.emit(list(batch))
        self.watermark = self.watermark if now is None else now - LAG
        return now is not None


class Keep(Component):
    takes = (Chain, Summary)

    def start(self):
        self.events = []

    def process(self, batch):
        self.events += batch
