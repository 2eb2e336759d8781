"""Runs the detector of every registered finding, and collects their evidence."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ...events import Chain, Clue, Gap, Hop, PeerQuery
from ..http.headers import is_logged
from .detector import EVENT_METHODS, Context, FindingKind
from .evidence_collector import EvidenceCollector

_METHOD_FOR: dict[type, str] = {Hop: "on_hops", PeerQuery: "on_peer_queries", Gap: "on_gaps"}


class Dispatcher:
    """Passes each batch to the detectors that define a method for it, in the order of the registry."""

    def __init__(self, kinds: Iterable[FindingKind], counters: Counter[str], max_objects: int) -> None:
        self.collector = EvidenceCollector()
        context = Context(self.collector, counters, max_objects)
        factories = dict.fromkeys(kind.detector for kind in kinds)
        detectors = [factory(context) for factory in factories if factory is not None]
        self.methods = {
            name: [getattr(detector, name) for detector in detectors if hasattr(detector, name)]
            for name in (*EVENT_METHODS, "advance")
        }

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Hop):
            batch = [hop for hop in batch if hop.role != "management"]
            if not batch:
                return
        if not isinstance(batch[0], Chain):
            self._call(_METHOD_FOR[type(batch[0])], batch)
            return
        captured, logged = _split_by_input(batch)
        if captured:
            self._call("on_chains", captured)
        if logged:
            self._call("on_log_chains", logged)

    def take(self, now: float) -> list[Clue]:
        """Advances the detectors to `now`, and returns the evidence recorded since the last call."""
        self._call("advance", now)
        return self.collector.take()

    def _call(self, name: str, argument: object) -> None:
        for method in self.methods[name]:
            method(argument)


def _split_by_input(chains: Sequence[Chain]) -> tuple[list[Chain], list[Chain]]:
    captured: list[Chain] = []
    logged: list[Chain] = []
    for chain in chains:
        if is_logged(chain):
            logged.append(chain)
        else:
            captured.append(chain)
    return captured, logged
