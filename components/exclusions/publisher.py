"""Keeps the files, and the cache that loads them, in step with the exclusion list."""

import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from ...events import InputError
from ...events.status import Listing
from .config_files import ListFile
from .reloaders import Reloader

RETRY_SECONDS = 5.0  # after a failed write


class Publisher:
    """Writes and reloads on a thread of its own. Only the latest list matters, so there is no queue."""

    def __init__(self, files: Sequence[ListFile], reload: Reloader | None, reload_seconds: float) -> None:
        self.files, self.reload, self.reload_seconds = files, reload, reload_seconds
        # By subject, None once fixed. The keys are fixed, so another thread can read it at any time.
        self.problems: dict[str, str | None] = dict.fromkeys([*(file.name for file in files), "reload"])
        self.reloads = 0
        self._listings: Sequence[Listing] = ()
        self._needs_reload = self._needs_trial = False
        self._last_reload = -math.inf
        self._is_ending = self._is_cancelled = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="exclusions", daemon=True)

    def start(self, listings: Sequence[Listing]) -> None:
        """Writes the files at once, so that a wrong path stops the command, and then starts the thread."""
        for file in self.files:
            file.check_replaceable()
            file.write(listings, bool(self.reload))
        self._needs_reload = any(file.reload_marker.exists() for file in self.files)
        self.publish(listings)
        self._thread.start()

    def publish(self, listings: Sequence[Listing]) -> None:
        self._listings = listings
        self._wake.set()

    def try_reload(self) -> None:
        """Reloads unless that has been tried already, so that a fault shows before the list changes."""
        self._needs_trial = True
        self._wake.set()

    def end(self, wait_seconds: float) -> bool:
        """Makes a last attempt, whatever the rate limit. Returns whether the thread has ended."""
        self._is_ending = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(wait_seconds)
        return not self._thread.is_alive()

    def cancel(self, wait_seconds: float) -> None:
        self._is_cancelled = True
        self.end(wait_seconds)

    def _run(self) -> None:
        is_last, pause = False, None
        while not is_last:
            self._wake.wait(pause)
            self._wake.clear()
            is_last = self._is_ending
            pauses = [self._write(), self._reload(is_last)]
            pause = min((each for each in pauses if each is not None), default=None)

    def _write(self) -> float | None:
        """Writes the files. Returns the seconds until a retry, or None if none is needed."""
        pause = None
        for file in self.files:
            try:
                self._needs_reload |= file.write(self._listings, bool(self.reload))
                self.problems[file.name] = None
            except InputError as error:
                self.problems[file.name], pause = str(error), RETRY_SECONDS
        return pause

    def _reload(self, is_last: bool) -> float | None:
        """Reloads the cache if that is due. Returns the seconds until the next attempt, or None."""
        self._needs_reload |= self._needs_trial and self._last_reload == -math.inf
        if not (self.reload and self._needs_reload) or self._is_cancelled:
            return None
        wait = self._last_reload + self.reload_seconds - time.monotonic()
        if wait > 0 and not is_last:
            return wait
        failure = self.reload(lambda: self._is_cancelled)
        self._last_reload = time.monotonic()
        self.problems["reload"] = failure and f"the cache has not loaded the exclusion list: {failure}"
        if failure:
            return self.reload_seconds
        self._needs_reload = False
        for file in self.files:
            with suppress(OSError):  # at worst, one reload too many at the next start
                file.reload_marker.unlink()
        self.reloads += 1
        return None
