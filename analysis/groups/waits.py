"""Counts a request that has no chain yet, by the time that it has waited so far."""

from collections import Counter
from collections.abc import Iterable

from ...events import Cell, Chain, Measure, Node, NoResponse, Tally, Transaction
from ..metrics.aggregator import MICROSECONDS
from .cells import CellCounter, Cells


def open_cells(waits: Iterable[NoResponse]) -> list[Cell]:
    """Those that were given up are left out: a breakdown has them in its own cells."""
    cells: Cells = {}
    counter = CellCounter(Counter())
    for wait in waits:
        if wait.state == "waiting":
            counter.add_no_response(cells, wait)
    return list(cells.values())


def open_measure(wait: NoResponse) -> Measure:
    """It adds to the waiting and to the failures, but not to the requests. It has saved nothing."""
    waited = round((wait.end - wait.ts) * MICROSECONDS)
    tally = Tally(
        rtt_count=1, rtt=waited, rtt_baseline=waited, latency_count=1, latency=waited, latency_baseline=waited
    )
    tally.failed_unknown = 1
    if wait.state == "closed":
        tally.abandoned, tally.reset = (1, 0) if wait.closed_by == "client" else (0, 1)
    else:
        tally.still_open, tally.open_wait = 1, waited
    return Measure(wait.end - 1, wait.cache, wait.site, tally)


def open_chain(wait: NoResponse) -> Chain:
    ends = wait.client, wait.client_port, wait.server, wait.server_port
    client = Transaction(wait.ts, wait.end, *ends, site=wait.site, path=wait.path, closed_by=wait.closed_by)
    return Chain(client, Node(wait.server, wait.server_port, wait.cache or ""), "unknown")
