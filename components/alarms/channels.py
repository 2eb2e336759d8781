"""Notification channels: webhook, command and syslog. `send` may block, and returns an error or None."""

import os
import socket
import threading
from collections.abc import Sequence
from typing import Any, Protocol
from urllib.parse import urlsplit

import msgspec

from ...events import Alarm, InputError
from ..support.http_client import RequestFailed, Url
from ..support.output import json_lines, printable
from ..support.subprocess_runner import run_command

FORMAT_VERSION = 1
MAX_BACKOFF_SECONDS = 60.0
RETRYABLE_STATUSES = (408, 425, 429)  # besides 5xx
SYSLOG_PORT = 514
SYSLOG_DAEMON = 3 << 3
SYSLOG_LEVELS = {"critical": 2, "warning": 4}
SYSLOG_NOTICE = 5
MAX_SYSLOG_BYTES = 1024


class Channel(Protocol):
    name: str  # safe to print

    def send(self, alarm: Alarm, cancelled: threading.Event) -> str | None: ...


def summary_line(alarm: Alarm) -> str:
    state = alarm.severity if alarm.state == "raised" else alarm.state.replace("_", " ")
    return printable(f"{state.upper()} {alarm.rule}: {alarm.message}{f' {alarm.url}' if alarm.url else ''}")


def record(alarm: Alarm) -> dict[str, object]:
    return {"version": FORMAT_VERSION, "host": socket.gethostname(), **msgspec.structs.asdict(alarm)}


class Webhook:
    def __init__(self, url: str, timeout_seconds: float, retries: int, backoff_seconds: float) -> None:
        self.url = Url(url, "a webhook")
        self.name = f"the webhook at {self.url}"
        self.timeout_seconds = timeout_seconds
        self.waits = [min(backoff_seconds * 2**each, MAX_BACKOFF_SECONDS) for each in range(retries)]

    def send(self, alarm: Alarm, cancelled: threading.Event) -> str | None:
        body = json_lines([record(alarm)])
        for wait in (0.0, *self.waits):
            if cancelled.wait(wait):
                return "cachetap stopped first"
            try:
                status, _ = self.url.request(self.timeout_seconds, body=body)
            except RequestFailed as error:
                failure = str(error)
                continue
            if 200 <= status < 300:
                return None
            failure = (
                f"it answered {status}{', and redirects are not followed' if status // 100 == 3 else ''}"
            )
            if status < 500 and status not in RETRYABLE_STATUSES:
                break
        return failure


class Command:
    def __init__(self, argv: Sequence[str], timeout_seconds: float) -> None:
        if not (argv and argv[0]):
            raise InputError('a command is a program and its arguments, such as ["logger", "-t", "cache"]')
        self.argv = [os.path.expanduser(argv[0]), *argv[1:]]
        self.name = f"the command {argv[0]}"
        self.timeout_seconds = timeout_seconds

    def send(self, alarm: Alarm, cancelled: threading.Event) -> str | None:
        details = record(alarm)
        environment = {
            f"CACHETAP_ALARM_{key.upper()}": "" if value is None else printable(str(value))
            for key, value in details.items()
        }
        return run_command(
            self.argv, self.timeout_seconds, json_lines([details]), environment, cancelled.is_set
        )


class Syslog:
    def __init__(self, address: str, timeout_seconds: float) -> None:
        self.name = f"syslog at {address}"
        self.timeout_seconds = timeout_seconds
        self.path = address if address.startswith(("/", "./")) else None
        if self.path is None:
            try:
                parts = urlsplit(f"//{address.removeprefix('udp://')}")
                self.host, self.port = parts.hostname, parts.port or SYSLOG_PORT
                if not self.host or parts.path:
                    raise ValueError
            except ValueError:
                raise InputError(
                    f"syslog {address!r} should be a socket's path, or HOST[:PORT] for UDP"
                ) from None

    def send(self, alarm: Alarm, cancelled: threading.Event) -> str | None:
        level = SYSLOG_LEVELS[alarm.severity] if alarm.state == "raised" else SYSLOG_NOTICE
        line = f"<{SYSLOG_DAEMON | level}>cachetap[{os.getpid()}]: {summary_line(alarm)}"
        try:
            family, address = self._destination()
            with socket.socket(family, socket.SOCK_DGRAM) as sender:
                sender.settimeout(self.timeout_seconds)
                sender.connect(address)
                sender.send(line.encode("ascii", "backslashreplace")[:MAX_SYSLOG_BYTES])
        except (OSError, UnicodeError) as error:
            return getattr(error, "strerror", None) or str(error)
        return None

    def _destination(self) -> tuple[int, Any]:
        if self.path is not None:
            return socket.AF_UNIX, self.path
        family, _, _, _, address = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)[0]
        return family, address
