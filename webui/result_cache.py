"""Caches what is made from a snapshot, so that HTTP clients cannot take the monitor's CPU."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from .snapshot import Snapshot, SnapshotStore

Result = TypeVar("Result")


class ResultCache(Generic[Result]):
    """Keeps each result long enough that making it takes at most `cpu_share` of the time."""

    def __init__(self, snapshots: SnapshotStore, max_results: int, cpu_share: float) -> None:
        self.snapshots, self.max_results, self.cpu_share = snapshots, max_results, cpu_share
        self.lock = threading.Lock()
        self.results: dict[Hashable, tuple[float, Result]] = {}  # with their expiry, the last used last

    def get(self, key: Hashable, make: Callable[[Snapshot], Result]) -> Result:
        with self.lock:
            expiry, result = self.results.pop(key, (0.0, None))
            if result is None or time.monotonic() >= expiry:
                snapshot = self.snapshots.snapshot()  # it limits its own share
                began = time.thread_time()
                result = make(snapshot)
                expiry = time.monotonic() + (time.thread_time() - began) / self.cpu_share
            self.results[key] = expiry, result
            if len(self.results) > self.max_results:
                del self.results[next(iter(self.results))]
            return result
