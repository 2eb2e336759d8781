"""The `probe` component, which repeats hits against their origins."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Annotated

from ...analysis.probes.eligibility import AllowList, Targets
from ...analysis.probes.scheduler import Limits, Plan, Scheduler
from ...events import Chain, Layout, Transaction
from ...events.chains import Probe
from .. import base
from ..base import Component, option
from ..sinks.anonymisation import load_key
from .probe_filter import keys_in_use

MAX_HELD = 10_000  # hits that wait for probes
STOPPING_SECONDS = 0.3
POLL_SECONDS = 0.05
GRACE_SECONDS = 1.0  # for a thread to report once its time is up


class Prober(Component):
    """Fetches some hits from their origins, to learn the true baseline and whether the copy was stale."""

    takes = (Chain, Layout)
    gives = (Chain, Probe)

    class Options(base.Options):
        allow: Annotated[
            tuple[str, ...],
            option("Probe only these networks, and only these sites (.DOMAIN for all under it)"),
        ] = ()
        sample: Annotated[float, option("The fraction of hits that may start a probe", gt=0, le=1)] = 1.0
        rate_per_second: Annotated[float, option("Probes to one origin address", gt=0, le=1000)] = 1.0
        bytes_per_second: Annotated[
            int, option("Bytes exchanged with one origin address", gt=0, le=2**40)
        ] = 250_000
        max_bytes: Annotated[int, option("Bytes that one probe reads", ge=4096, le=2**40)] = 1_000_000
        timeout_seconds: Annotated[
            float, option("Time limit for a probe, whose hits wait for it", gt=0, le=60)
        ] = 5.0
        max_concurrent: Annotated[int, option("Probes in flight at once", gt=0, le=256)] = 32
        max_delay_seconds: Annotated[float, option("An older hit is not probed", gt=0, le=600)] = 30.0
        repeat_seconds: Annotated[
            float, option("Hits this soon after a probe of their URL share it", ge=0, le=86_400)
        ] = 10.0
        key_file: Annotated[
            str | None, option("A file with the key that signs probes; unless set, the key is random")
        ] = None
        remote_capture: Annotated[
            bool, option("The traffic may be another machine's, whose loopback is not this one's")
        ] = False
        max_objects: Annotated[int, option("URLs whose fetches and probes are remembered", gt=0)] = 100_000

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        allowed = AllowList(options.allow)
        limits = Limits(*(getattr(options, name) for name in Limits._fields))
        self.targets = Targets(self.counters, allowed, not options.remote_capture, options.max_objects)
        self.scheduler = Scheduler(self.counters, limits, options.max_objects)
        self.results: SimpleQueue[tuple[Plan, Transaction, str | None]] = SimpleQueue()
        self.held = 0
        self.watermark = -math.inf

    def start(self) -> None:
        from .http_fetch import Fetcher

        key = load_key(self.options.key_file)
        keys_in_use.add(key)
        self.fetcher = Fetcher(key, self.options.timeout_seconds, self.options.max_bytes)

    def process(self, batch: Sequence[Chain | Layout]) -> None:
        not_held = []
        for event in batch:
            if isinstance(event, Layout):
                for node in event.nodes:
                    self.targets.add_cache(node.address, node.port)
                continue
            self.targets.learn(event)
            if event.server is not None:
                self.scheduler.note_fetch(event.client, event.server)
            if event.outcome not in ("hit", "peer_hit") or not self._hold(event):
                not_held.append(event)
        self.emit(not_held)

    def advance(self, now: float) -> float:
        while not self.results.empty():
            self._emit_result(*self.results.get())
        waiting = (plan.chains[0].client.ts for plan in self.scheduler.open.values())
        self.watermark = min(now, max(self.watermark, min(waiting, default=now)))
        return self.watermark

    def finish(self) -> None:
        began = time.monotonic()
        while self.scheduler.open:
            max_wait = STOPPING_SECONDS if self.is_hurried else self.options.timeout_seconds + GRACE_SECONDS
            if time.monotonic() - began >= max_wait:
                break
            with suppress(Empty):
                self._emit_result(*self.results.get(timeout=POLL_SECONDS))
        for plan in self.scheduler.open.values():
            self.counters["dropped.probe_at_exit"] += 1
            self.emit(plan.chains)

    def close(self) -> None:
        if hasattr(self, "fetcher"):
            self.fetcher.stopped.set()

    def _hold(self, chain: Chain) -> bool:
        """Holds a hit until its probe ends, starting one if needed. Returns False if it is not probed."""
        plan = self._plan(chain)
        if isinstance(plan, str):
            self.counters["probes_merged" if plan == "merged" else f"skipped.probe_{plan}"] += 1
            return False
        plan.chains.append(chain)
        self.held += 1
        if len(plan.chains) > 1:
            self.counters["probes_merged"] += 1
            return True
        self.counters["probes_sent"] += 1
        try:
            Thread(target=self._run, args=(plan,), name="probe", daemon=True).start()
        except RuntimeError:  # the system allows no more threads
            self.results.put((plan, _empty_transaction(plan), "not_started"))
        return True

    def _plan(self, chain: Chain) -> Plan | str:
        now = time.time()
        if self.is_hurried or self.scheduler.is_late(chain.client, now):
            return "too_late"
        if self.held >= MAX_HELD:
            return "busy"
        target = self.targets.find(chain)
        return target if isinstance(target, str) else self.scheduler.plan(chain.client, target, now)

    def _run(self, plan: Plan) -> None:
        result: tuple[Transaction, str | None] = _empty_transaction(plan), "internal_error"
        try:
            result = self.fetcher.fetch(plan.target)
        finally:  # whatever happened, its hits must not wait for ever
            self.results.put((plan, *result))

    def _emit_result(self, plan: Plan, fetch: Transaction, failure: str | None) -> None:
        """Emits a finished probe, and then the hits that waited for it."""
        self.scheduler.finish(plan, fetch, time.time())
        self.held -= len(plan.chains)
        self.counters[f"dropped.probe_{failure}" if failure else "probes_answered"] += 1
        self.counters["probe_bytes"] += fetch.request_bytes + fetch.response_bytes
        first = plan.chains[0]
        self.emit([Probe(fetch.ts, first.cache.name, first.client, fetch, failure)])
        self.emit(plan.chains)


def _empty_transaction(plan: Plan) -> Transaction:
    return Transaction(plan.began, plan.began, "", 0, plan.target.route.address, plan.target.route.port)
