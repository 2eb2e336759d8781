"""Runs the operator's commands: with no shell, within a time limit, and off the capture thread."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence

POLL_SECONDS = 0.02  # how soon a command that is cancelled is killed
QUOTED_BYTES = 300  # of a failed command's standard error: enough for the cause, and still one log line


def run_command(
    argv: Sequence[str],
    timeout_seconds: float,
    stdin: bytes = b"",
    environment: Mapping[str, str] | None = None,
    is_cancelled: Callable[[], bool] = lambda: False,
) -> str | None:
    """Returns why the command failed, or None. It blocks, so call it from a background thread.

    A command that times out is killed with its children. One that exits may leave a daemon behind.
    """
    try:
        # Files, unlike pipes, cannot block when the command does not read or a daemon keeps them open.
        with tempfile.TemporaryFile() as input_file, tempfile.TemporaryFile() as error_file:
            input_file.write(stdin)
            input_file.seek(0)
            process = subprocess.Popen(
                argv,
                stdin=input_file,
                stdout=subprocess.DEVNULL,
                stderr=error_file,
                env={**os.environ, **(environment or {})},
                start_new_session=True,
            )
            failure = _wait(process, timeout_seconds, is_cancelled)
            error_file.seek(max(0, error_file.seek(0, os.SEEK_END) - QUOTED_BYTES))
            stderr = " ".join(error_file.read(QUOTED_BYTES).decode(errors="replace").split())
    except (OSError, ValueError) as error:
        return f"{argv[0]} cannot be run: {getattr(error, 'strerror', None) or error}"
    return failure and f"{argv[0]} {failure}{f': {stderr}' if stderr else ''}"


def _wait(process: subprocess.Popen[bytes], seconds: float, is_cancelled: Callable[[], bool]) -> str | None:
    deadline = time.monotonic() + seconds
    while not is_cancelled() and time.monotonic() < deadline:
        with contextlib.suppress(subprocess.TimeoutExpired):
            status = process.wait(POLL_SECONDS)
            if status < 0:
                return f"was ended by signal {-status}"
            return f"exited with status {status}" if status else None
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):  # under sudo it is not ours to kill
        os.killpg(process.pid, signal.SIGKILL)
        process.wait(1)
    return "was stopped" if is_cancelled() else f"did not finish in {seconds:g} s"
