"""Narrows the requests for one file name to the few that a fetch could belong to.

Ten thousand requests may wait for one URL at once, each with a fetch of its own. Comparing every pair would
take minutes, so a fetch is compared with a shortlist of four kinds: the requests that have waited longest,
those whose responses began soonest after its own, those that were last assigned a fetch, and the newest.
"""

from bisect import bisect_left, insort
from collections import deque
from itertools import islice
from operator import attrgetter

from .chain_node import ChainNode, sort_by_start, start_of
from .scoring_constants import REFRESH_SECONDS, SHORTLIST, TOLERANCE_SECONDS

_responded_at = attrgetter("responded_at")


class ConcurrentRequests:
    """Shortlists from many overlapping requests. Requests and fetches must come sorted by start."""

    def __init__(self, requests: list[ChainNode]) -> None:
        self.requests = requests
        self.arrived = 0  # how many of the requests have started
        self.by_response: list[ChainNode] = []  # this and `by_arrival` hold those that lack a fetch
        self.by_arrival: deque[ChainNode] = deque()
        self.last_assigned: deque[ChainNode] = deque(maxlen=SHORTLIST)

    def shortlist(self, fetch: ChainNode) -> list[ChainNode]:
        """The likeliest requests for this fetch, in order of arrival."""
        self._admit(fetch.ts)
        first = bisect_left(self.by_response, fetch.responded_at - TOLERANCE_SECONDS, key=_responded_at)
        likeliest = [
            *islice(self.by_arrival, SHORTLIST),
            *self.by_response[first : first + SHORTLIST],
            *self.last_assigned,
            *self.requests[max(0, self.arrived - SHORTLIST) : self.arrived],
        ]
        return sorted(dict.fromkeys(likeliest), key=start_of)

    def note_assigned(self, request: ChainNode) -> None:
        self.last_assigned.append(request)
        at = bisect_left(self.by_response, request.responded_at, key=_responded_at)
        for index in range(at, min(at + 4 * SHORTLIST, len(self.by_response))):
            if self.by_response[index] is request:
                del self.by_response[index]
                break

    def _admit(self, now: float) -> None:
        """Indexes the requests that have started by `now`, and drops the oldest that no longer wait."""
        requests = self.requests
        while self.arrived < len(requests):
            request = requests[self.arrived]
            if request.ts > now + TOLERANCE_SECONDS:
                break
            self.arrived += 1
            if request.end + REFRESH_SECONDS < now:
                continue
            if request.has_usable_fetch():
                self.last_assigned.append(request)
            else:
                insort(self.by_response, request, key=_responded_at)
                self.by_arrival.append(request)
        while self.by_arrival:
            request = self.by_arrival[0]
            if request.responded_at >= now and not request.has_usable_fetch():
                break
            self.by_arrival.popleft()


class CandidateIndex:
    """Finds the requests to compare with a fetch, for the fetch's own path or for any.

    Usually there are so few that all are returned, so a `ConcurrentRequests` is made only when needed.
    """

    def __init__(self, requests: list[ChainNode]) -> None:
        sort_by_start(requests)
        self.requests = requests
        self.by_path: dict[str | None, list[ChainNode]] | None = None  # None while all have one path
        self.concurrent: dict[str | None, ConcurrentRequests] | None = None
        self.path: str | None = None
        self._split_by_path()

    def for_same_path(self, fetch: ChainNode) -> list[ChainNode]:
        if self.by_path is not None:
            return self._shortlist(fetch.path, self.by_path.get(fetch.path, []), fetch)
        return self._shortlist(fetch.path, self.requests, fetch) if fetch.path == self.path else []

    def for_any_path(self, fetch: ChainNode) -> list[ChainNode]:
        return self._shortlist(None, self.requests, fetch)

    def has_other_paths(self, fetch: ChainNode) -> bool:
        return self.by_path is not None or (self.path is not None and self.path != fetch.path)

    def note_assigned(self, request: ChainNode) -> None:
        """Records that the request was assigned a fetch."""
        if self.concurrent is not None and request.has_usable_fetch():
            for key in (request.path, None):
                concurrent = self.concurrent.get(key)
                if concurrent is not None:
                    concurrent.note_assigned(request)

    def _split_by_path(self) -> None:
        for request in self.requests:
            if self.path is not None and request.path != self.path:
                break
            self.path = request.path
        else:
            return
        self.by_path = {}
        for request in self.requests:
            self.by_path.setdefault(request.path, []).append(request)

    def _shortlist(self, key: str | None, requests: list[ChainNode], fetch: ChainNode) -> list[ChainNode]:
        """`key` is the path that `requests` share, or None for all paths."""
        if len(requests) <= 2 * SHORTLIST:
            return requests
        if self.concurrent is None:
            self.concurrent = {}
        concurrent = self.concurrent.get(key)
        if concurrent is None:
            concurrent = self.concurrent[key] = ConcurrentRequests(requests)
        return concurrent.shortlist(fetch)
