"""The passes over a trace that describe its workload. They count documents: GETs answered below 400.

Each request falls in one cell, by its class, novelty, outcome and so on. Every share is a sum of cells.
"""

from array import array
from dataclasses import dataclass
from typing import Any

from ....events.chains import OUTCOMES
from ..simulator.cache import MISS, REVALIDATED, Cache, Habits
from ..trace import columns as bits
from ..trace.columns import CLASSES, Trace
from ..trace.id_table import Numbering

INITIAL, DUPLICATE, REPEAT = range(3)  # the object is new, or new to this client, or neither
UNJUDGED, FETCHED, REUSED = range(3)  # as measured

MODELS = ("all", "cqp", "cqp_x", "recorded", "headers", "fresh")
HISTORY_MODELS = MODELS[:4]  # these need only know whether the object was seen before
INFERRED_CAUSES = ("partial", "cgi-bin", "query", "reload", "never reused")
OCTAVES = 32

_NOT_DOCUMENT = bits.NOT_GET | bits.HEAD
_PARTIAL, _CGI, _QUERY, _RELOAD = bits.PARTIAL, bits.HAS_CGI, bits.HAS_QUERY, bits.RELOAD
_MISS, _REVALIDATED = MISS, REVALIDATED
_INITIAL, _DUPLICATE, _REPEAT = INITIAL, DUPLICATE, REPEAT
_UNJUDGED, _REUSED = UNJUDGED, REUSED
_OCTAVES = OCTAVES
_VERDICTS = {"hit": REUSED, "peer_hit": REUSED, "revalidated": REUSED, "miss": FETCHED}


@dataclass(frozen=True)
class Cell:
    content_class: int
    novelty: int
    verdict: int
    hit_by: tuple[str, ...]  # models
    cause: str  # why it is not cacheable, or ""
    requests: int
    bytes: int


class Census:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.objects, self.flags, self.status = trace.object, trace.flags, trace.status
        self.outcome, self.cause, self.client = trace.outcome, trace.cause, trace.client
        self.size, self.sent, self.kind = trace.size, trace.sent or trace.size, trace.content_class
        self.verdicts = array("B", [_VERDICTS.get(name, UNJUDGED) for name in OUTCOMES])
        self.first_inferred = len(trace.causes)

        # By object
        self.requests = array("i", [0]) * trace.objects
        self.clients = array("i", [0]) * trace.objects
        self.largest = array("q", [0]) * trace.objects
        self.refetches = array("B", [0]) * trace.objects  # whether it missed though seen before
        self.reuses = array("B", [0]) * trace.objects

        self.shunned = 0  # the flags of URLs that this cache seems never to keep
        self._count_objects()

    def _count_objects(self) -> None:
        reused = refetched = 0
        for at in range(len(self.objects)):
            if self._is_document(at):
                item = self.objects[at]
                verdict = self._verdict(at)
                if verdict == _REUSED:
                    self.reuses[item] = 1
                    reused |= self.flags[at]
                elif verdict != _UNJUDGED and self.requests[item]:
                    self.refetches[item] = 1
                    refetched |= self.flags[at]
                self.requests[item] += 1
                self.largest[item] = max(self.largest[item], self.size[at])
        self.shunned = refetched & ~reused & (_CGI | _QUERY)

    def cells(self) -> list[Cell]:
        """Also counts each object's `clients`."""
        causes = [*self.trace.causes, *INFERRED_CAUSES]
        requests = array("q", [0]) * (len(causes) << 12)
        sent = array("d", [0]) * (len(causes) << 12)
        seen = array("B", [0]) * len(self.requests)
        self.clients = array("i", [0]) * len(self.requests)
        cache, pairs = Cache(self.trace, habits=Habits(fetches_whole=True)), Numbering()
        for at in range(len(self.objects)):
            served = cache.request(at)
            if not self._is_document(at):
                continue
            item = self.objects[at]
            is_new_client = not seen[item]
            if len(self.client) and self.client[at] >= 0 and self.requests[item] > 1:
                known = pairs.count
                is_new_client = pairs.number((item, self.client[at])) == known or is_new_client
            self.clients[item] += is_new_client
            novelty, models = _INITIAL, 0
            if seen[item]:
                novelty, models = _DUPLICATE if is_new_client else _REPEAT, self._would_hit(at)
            if served != _MISS:
                models |= 16 if served == _REVALIDATED else 48
            seen[item] = 1
            key = self._cause(at) << 12 | models << 6 | self._verdict(at) << 4 | novelty << 2
            key |= self.kind[item]
            requests[key] += 1
            sent[key] += self.sent[at]
        found = []
        for key in range(len(requests)):
            if requests[key]:
                found.append(_cell(key, causes, requests[key], int(sent[key])))
        return found

    def gaps(self) -> list[list[list[int]]]:
        """How many gaps between an object's requests: by class, octave of its popularity, and of the gap."""
        counts = array("q", [0]) * (len(CLASSES) * _OCTAVES * _OCTAVES)
        latest = array("i", [-1]) * len(self.requests)
        position = 0
        for at in range(len(self.objects)):
            if self._is_document(at):
                item = self.objects[at]
                if latest[item] >= 0:
                    row = self.kind[item] * _OCTAVES + _octave(self.requests[item] - 1)
                    counts[row * _OCTAVES + _octave(position - latest[item])] += 1
                latest[item] = position
                position += 1
        return _split(_split(list(counts)))

    def warm_up(self, starts: list[int]) -> tuple[int, list[list[int]]]:
        """Scores the requests from `starts[0]` on, after a preload from each of `starts`, which descend.

        Returns how many were scored, and the hits by history model and by preload.
        """
        hits = array("q", [0]) * (4 * len(starts))
        begins = array("q", starts)
        latest = array("i", [-1]) * len(self.requests)
        scored = 0
        for at in range(begins[len(begins) - 1], len(self.objects)):
            if self._is_document(at):
                item = self.objects[at]
                if at >= begins[0]:
                    scored += 1
                    models = self._would_hit(at)
                    for step in range(len(begins)):
                        if latest[item] >= begins[step]:
                            for model in range(4):
                                hits[model * len(begins) + step] += models >> model & 1
                latest[item] = at
        return scored, _split(list(hits), len(starts))

    def _is_document(self, at: int) -> bool:
        return not self.flags[at] & _NOT_DOCUMENT and (not len(self.status) or self.status[at] < 400)

    def _verdict(self, at: int) -> int:
        return self.verdicts[self.outcome[at]] if len(self.outcome) and self.outcome[at] >= 0 else _UNJUDGED

    def _is_never_reused(self, item: int) -> bool:
        return self.refetches[item] != 0 and self.reuses[item] == 0

    def _would_hit(self, at: int) -> int:
        """A bit for each history model under which this is a hit, given that its object was seen."""
        models = 1
        if not self.flags[at] & (_PARTIAL | _CGI | _QUERY | _RELOAD):
            models = 3 if self._is_never_reused(self.objects[at]) else 7
        return models | 8 if self._verdict(at) == _REUSED else models

    def _cause(self, at: int) -> int:
        """What the cache did reuse is cacheable. Else what the answer says comes before any inference."""
        if self._verdict(at) == _REUSED:
            return 0
        if len(self.cause) and self.cause[at]:
            return self.cause[at]
        flags = self.flags[at]
        if flags & _PARTIAL:
            return self.first_inferred
        if flags & self.shunned:
            return self.first_inferred + (1 if flags & self.shunned & _CGI else 2)
        if flags & _RELOAD:
            return self.first_inferred + 3
        return self.first_inferred + 4 if self._is_never_reused(self.objects[at]) else 0


def _octave(number: int) -> int:
    octave = 0
    while number > 1:
        number >>= 1
        octave += 1
    return octave


def _cell(key: int, causes: list[str], requests: int, sent: int) -> Cell:
    hit_by = tuple(name for bit, name in enumerate(MODELS) if key >> 6 + bit & 1)
    return Cell(key & 3, key >> 2 & 3, key >> 4 & 3, hit_by, causes[key >> 12], requests, sent)


def _split(items: list[Any], width: int = OCTAVES) -> list[list[Any]]:
    return [items[start : start + width] for start in range(0, len(items), width)]
