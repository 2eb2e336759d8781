"""The two ways to make a cache load the list: run a command, or connect to a socket.

Reloading a cache usually needs root, which a process that parses packets should not have. So a service
listens on the socket, runs one fixed command for each connection, and answers `ok` if that succeeded.
The monitor sends it nothing.
"""

import os
import socket
import time
from collections.abc import Callable, Sequence

from ..support.subprocess_runner import POLL_SECONDS, run_command

RELOAD_TIMEOUT_SECONDS = 30.0
SUCCESS = b"ok"

# Takes a function that says whether to give up. Blocks, and returns why the reload failed, or None.
Reloader = Callable[[Callable[[], bool]], str | None]


def reload_by_command(argv: Sequence[str], is_cancelled: Callable[[], bool]) -> str | None:
    failure = run_command(argv, RELOAD_TIMEOUT_SECONDS, is_cancelled=is_cancelled)
    if failure and os.geteuid() != 0:
        return f"{failure}. The monitor is not root: if the command needs that, use --exclude-reload-socket"
    return failure


def reload_by_socket(path: str, is_cancelled: Callable[[], bool]) -> str | None:
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(POLL_SECONDS)
            connection.connect(os.path.expanduser(path))
            answer = _read_answer(connection, is_cancelled)
    except OSError as error:
        return (
            f"cannot connect to {path}: {error.strerror or error}. "
            "Check that cachetap-reload.socket is started, and that its SocketUser is the monitor's user"
        )
    if answer == SUCCESS:
        return None
    problem = "did not answer in time" if answer is None else "did not answer `ok`"
    return f"{path} {problem}. For the cause, run: journalctl -u 'cachetap-reload@*'"


def _read_answer(connection: socket.socket, is_cancelled: Callable[[], bool]) -> bytes | None:
    """Returns the first line, or None if it does not come in time."""
    answer, deadline = b"", time.monotonic() + RELOAD_TIMEOUT_SECONDS
    while not is_cancelled() and time.monotonic() < deadline:
        try:
            data = connection.recv(64)
        except TimeoutError:
            continue
        answer += data
        if not data or len(answer) > len(SUCCESS):
            return answer.partition(b"\n")[0]
    return None
