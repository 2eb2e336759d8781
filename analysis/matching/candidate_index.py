"""Narrows the requests for one file name down to the few that a fetch could be for.

Ten thousand requests may wait for one URL at once, each with a fetch of its own. Comparing all with all would
take minutes, so a fetch meets only the likeliest: those answered soonest after it, those that have waited
longest, those that came last, and those that were last given a fetch.
"""

from bisect import bisect_left, insort
from collections import deque
from itertools import islice
from operator import attrgetter

from .chain_node import Leg, sort_by_start, start_of
from .scoring_constants import FEW, REFRESH_SECONDS, TOLERANCE_SECONDS

_answered = attrgetter("answered")


class Crowd:
    """Requests, and then fetches, must be brought in the order of their starts."""

    def __init__(self, requests: list[Leg]) -> None:
        self.requests = requests
        self.arrived = 0
        self.by_answer: list[Leg] = []
        self.by_arrival: deque[Leg] = deque()
        self.last_fed: deque[Leg] = deque(maxlen=FEW)

    def candidates(self, fetch: Leg) -> list[Leg]:
        """In the order of their arrival."""
        self._admit(fetch.ts)
        first = bisect_left(self.by_answer, fetch.answered - TOLERANCE_SECONDS, key=_answered)
        likeliest = [
            *islice(self.by_arrival, FEW),
            *self.by_answer[first : first + FEW],
            *self.last_fed,
            *self.requests[max(0, self.arrived - FEW) : self.arrived],
        ]
        return sorted(dict.fromkeys(likeliest), key=start_of)

    def note_fed(self, request: Leg) -> None:
        self.last_fed.append(request)
        at = bisect_left(self.by_answer, request.answered, key=_answered)
        for index in range(at, min(at + 4 * FEW, len(self.by_answer))):
            if self.by_answer[index] is request:
                del self.by_answer[index]
                break

    def _admit(self, now: float) -> None:
        requests = self.requests
        while self.arrived < len(requests):
            request = requests[self.arrived]
            if request.ts > now + TOLERANCE_SECONDS:
                break
            self.arrived += 1
            if request.end + REFRESH_SECONDS < now:
                continue
            if request.is_fed():
                self.last_fed.append(request)
            else:
                insort(self.by_answer, request, key=_answered)
                self.by_arrival.append(request)
        while self.by_arrival:
            request = self.by_arrival[0]
            if request.answered >= now and not request.is_fed():
                break
            self.by_arrival.popleft()


class Crowds:
    """A crowd for each path, and one for all of them. Each is made when first needed, and mostly none is."""

    def __init__(self, requests: list[Leg]) -> None:
        sort_by_start(requests)
        self.requests = requests
        self.by_path: dict[str | None, list[Leg]] | None = None  # None while all have one path
        self.crowds: dict[str | None, Crowd] | None = None
        self.path: str | None = None
        self._sort_by_path()

    def for_same_path(self, fetch: Leg) -> list[Leg]:
        if self.by_path is not None:
            return self._candidates(fetch.path, self.by_path.get(fetch.path, []), fetch)
        return self._candidates(fetch.path, self.requests, fetch) if fetch.path == self.path else []

    def for_any_path(self, fetch: Leg) -> list[Leg]:
        return self._candidates(None, self.requests, fetch)

    def has_other_paths(self, fetch: Leg) -> bool:
        return self.by_path is not None or (self.path is not None and self.path != fetch.path)

    def note(self, request: Leg) -> None:
        """The request was given a fetch."""
        if self.crowds is not None and request.is_fed():
            for key in (request.path, None):
                crowd = self.crowds.get(key)
                if crowd is not None:
                    crowd.note_fed(request)

    def _sort_by_path(self) -> None:
        for request in self.requests:
            if self.path is not None and request.path != self.path:
                break
            self.path = request.path
        else:
            return
        self.by_path = {}
        for request in self.requests:
            self.by_path.setdefault(request.path, []).append(request)

    def _candidates(self, key: str | None, requests: list[Leg], fetch: Leg) -> list[Leg]:
        if len(requests) <= 2 * FEW:
            return requests
        if self.crowds is None:
            self.crowds = {}
        crowd = self.crowds.get(key)
        if crowd is None:
            crowd = self.crowds[key] = Crowd(requests)
        return crowd.candidates(fetch)
