"""A thread for slow work, so that `process` and `advance` never wait."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

Job = TypeVar("Job")

CANCEL_SECONDS = 0.1  # for the running job to notice that it is cancelled, and kill its command


class BackgroundQueue(Generic[Job]):
    """Runs jobs one at a time, in order. `work` returns why a job failed, or None.

    Components are not thread-safe, so the results wait here until the stack's thread collects them.
    """

    def __init__(self, name: str, work: Callable[[Job], str | None], max_waiting: int) -> None:
        self.cancelled = threading.Event()  # long work should watch this
        self._work = work
        self._waiting: deque[Job] = deque(maxlen=max_waiting)
        self._results: deque[tuple[Job, str | None]] = deque()
        self._changed = threading.Condition()
        self._unfinished = 0
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> bool:
        """Queues a job. Returns False if the oldest waiting job was dropped to make room."""
        with self._changed:
            has_room = len(self._waiting) != self._waiting.maxlen
            self._waiting.append(job)
            self._unfinished += has_room
            self._changed.notify_all()
        return has_room

    def results(self) -> Iterator[tuple[Job, str | None]]:
        """Yields each job ended since the last call, with its failure. Call it as often as `submit`."""
        while self._results:
            yield self._results.popleft()

    def drain(self, seconds: float) -> bool:
        """Waits for the jobs to end, and returns whether they did."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._unfinished, max(0.0, seconds))

    def cancel(self) -> None:
        with self._changed:
            self.cancelled.set()
            self._changed.notify_all()

    def close(self, seconds: float = CANCEL_SECONDS) -> int:
        """Ends the thread. Returns how many jobs have no result."""
        self.cancel()
        self._thread.join(max(0.0, seconds))
        return self._unfinished

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self.cancelled.is_set())
                if self.cancelled.is_set():
                    return
                job = self._waiting.popleft()
            try:
                failure = self._work(job)
            except Exception as error:  # one bad job must not end the thread. Its text might hold a secret
                failure = f"it raised {type(error).__name__}"
            with self._changed:
                self._results.append((job, failure))
                self._unfinished -= 1
                self._changed.notify_all()
