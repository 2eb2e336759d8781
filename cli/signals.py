"""Signal handling while stacks run."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..stacks.runtime.supervisor import Supervisor

STOPPING = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def handling_signals(supervisor: "Supervisor", reloads: bool) -> Iterator[list[int]]:
    """The first SIGINT or SIGTERM ends the input and drains the stacks. A second has its default effect."""
    received: list[int] = []

    def restore(numbers: tuple[signal.Signals, ...]) -> None:
        for number in numbers:
            signal.signal(number, usual[number])

    def stop(number: int, _: object) -> None:
        received.append(number)
        supervisor.stop()
        restore(STOPPING)

    def reload(*_: object) -> None:
        threading.Thread(target=supervisor.reload_all, name="reload", daemon=True).start()

    usual = {number: signal.signal(number, stop) for number in STOPPING}
    if reloads:
        usual[signal.SIGHUP] = signal.signal(signal.SIGHUP, reload)
    try:
        yield received
    finally:
        restore(tuple(usual))
