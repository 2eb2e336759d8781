"""A thread that serves a socket, and whose failure is raised again in the thread that owns it."""

import threading
from collections.abc import Callable


class SupervisedThread(threading.Thread):
    def __init__(self, name: str, work: Callable[[], None], close: Callable[[], None]) -> None:
        super().__init__(name=name, daemon=True)
        self.work, self.close = work, close
        self.failure: Exception | None = None

    def run(self) -> None:
        try:
            self.work()
        except Exception as error:
            self.failure = error
        finally:
            self.close()

    def check(self) -> None:
        """Raises if the thread has failed. The caller's stack would otherwise look healthy and do nothing."""
        if self.failure is not None:
            raise RuntimeError(f"the thread '{self.name}' failed") from self.failure
