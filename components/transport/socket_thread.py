"""A thread that serves a socket, and whose failure does not pass in silence."""

import threading
from collections.abc import Callable


class Attendant(threading.Thread):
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
        """Ends the caller's stack, which would otherwise look well and do nothing."""
        if self.failure is not None:
            raise RuntimeError(f"the thread '{self.name}' failed") from self.failure
