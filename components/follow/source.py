"""The source that follows logs."""

import math
import os
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Literal

import msgspec

from ...events import InputError, Lines, Position
from ...events.packets import TEXT_WATERMARK
from .. import base
from ..base import Source, option
from ..permissions import require_permission

if TYPE_CHECKING:
    from ...capture.follow.log_files import LogFiles, Positions
    from ...capture.follow.streams import Streams

BLOCK_BYTES = 2**20
WAIT_SECONDS = 0.2
CATCH_UP_SECONDS = 300.0  # a longer backlog is a health problem, and no longer holds back alarms
ABSENT_SECONDS = 3.0  # rotation leaves a log absent for a moment
RECOVERY_SECONDS = 10.0  # with no drop, before that health problem ends


class Follow(Source):
    """Follows access logs: files through rotation, standard input, named pipes and syslog."""

    gives = (Lines, Position)
    is_live = True
    has_event_time = False

    class Options(base.Options):
        paths: Annotated[
            tuple[str, ...],
            option("Files, patterns, pipes, `-`, and [syslog addresses](../how-to/follow-logs.md#syslog)"),
        ] = ()
        start: Annotated[
            Literal["beginning", "end"], option("Where to start in a file that has no saved position")
        ] = "beginning"
        state_file: Annotated[
            str | None, option("Resume from the position that `checkpoint` or `send_logs` saves here")
        ] = None
        cache_prefix: Annotated[str, option("Put before the name of each log's cache")] = ""

    options: Options
    files: "LogFiles"
    streams: "Streams | None" = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if any(not path or "\0" in path for path in options.paths):
            raise InputError("a log's name is empty or not valid")
        self.paths = [os.path.expanduser(path) for path in dict.fromkeys(options.paths) if "://" not in path]
        self.addresses = []
        for text in dict.fromkeys(path for path in options.paths if "://" in path):
            from ...capture.follow.syslog import SyslogAddress

            self.addresses.append(SyslogAddress.parse(text))
            require_permission(f"listen on {self.addresses[-1]}")
        if options.state_file:
            require_permission(f"write {os.path.abspath(os.path.expanduser(options.state_file))}")
        self.position: Position | None = None
        self.caught_up_at = self.present_at = time.monotonic()
        self.drops, self.dropped_at = 0, -math.inf

    @property
    def can_wait(self) -> bool:
        return not self.addresses

    def adopt(self, options: Options) -> bool:
        raise InputError("the logs to follow cannot be changed while it runs. Restart it")

    def start(self) -> None:
        from ...capture.follow.log_files import LogFiles
        from ...capture.follow.streams import Pipe, Streams, is_pipe
        from ...capture.follow.syslog import SyslogListener

        if not self.options.paths:
            raise InputError("there is no log to follow: name one with --log")
        pipes = list(filter(is_pipe, self.paths))
        patterns = [path for path in self.paths if path not in pipes]
        self.files = LogFiles(patterns, self._saved_positions(), self.counters, self.notice)
        streams = self.streams = Streams(self.counters)
        self.files.scan(from_end=self.options.start == "end")
        if self.files.problems:
            raise InputError(self.files.problems[0])
        self.names = [
            *patterns,
            *(Pipe(path, streams).name for path in pipes),
            *(SyslogListener(address, streams).name for address in self.addresses),
        ]

    def _saved_positions(self) -> "Positions":
        from ...capture.follow.log_files import Positions
        from .store import POSITION, Store, decoding

        if not self.options.state_file:
            return {}
        with closing(Store(self.options.state_file, self.notice)) as store, decoding(store):
            saved = store.values.get(POSITION)
            return msgspec.msgpack.decode(saved, type=Positions) if saved else {}

    def step(self) -> bool:
        assert self.streams is not None
        if self.position is None:  # only now has every other component started
            from ...capture.files.path_expansion import abbreviated_list

            self.tell(f"Following {abbreviated_list(self.names)}.")
            for pattern in self.files.absent:
                self.tell(f"{pattern} does not exist yet. Waiting for it.")
            # An empty block, so that `logs` keeps the clock from the start.
            self._emit_lines([Lines("", 1, [], is_last=True)], is_behind=True)
        elif not (self.files.patterns or self.streams.is_open):
            return False
        else:
            self._read(0.0 if self.watermark == TEXT_WATERMARK else WAIT_SECONDS)
        self._report_health()
        return True

    def finish(self) -> None:
        if self.position is not None:
            self._read(0.0)

    def close(self) -> None:
        if self.streams is not None:
            self.streams.close()
            self.files.close()

    def _read(self, wait_seconds: float) -> None:
        assert self.streams is not None
        blocks = [*self.streams.read(BLOCK_BYTES, wait_seconds), *self.files.read(BLOCK_BYTES)]
        self._emit_lines(blocks, self.streams.is_behind or self.files.is_behind)

    def _emit_lines(self, blocks: list[Lines], is_behind: bool) -> None:
        for block in blocks:
            block.is_live = True
            block.file = base.valid_text(block.file)
            block.cache = base.valid_text(self.options.cache_prefix + block.cache)
        self.emit(blocks)
        self.watermark = TEXT_WATERMARK if is_behind else time.time()
        if not is_behind:
            self.caught_up_at = time.monotonic()
        position = Position(self.files.position(), is_behind and not self._is_overloaded())
        if blocks or position != self.position:
            self.position = position
            self.emit([position])

    def _is_overloaded(self) -> bool:
        return time.monotonic() - self.caught_up_at > CATCH_UP_SECONDS

    def _report_health(self) -> None:
        now, files = time.monotonic(), self.files
        if not files.absent:
            self.present_at = now
        absent = files.absent if now - self.present_at > ABSENT_SECONDS else []
        drops = sum(count for name, count in self.counters.items() if name.startswith("dropped.syslog"))
        if drops > self.drops:
            self.drops, self.dropped_at = drops, now
        for subject, problem, recovery in (
            ("absent", absent and f"{absent[0]} does not exist", "Every log exists now"),
            ("unreadable", files.problems and files.problems[0], "Every log can be read again"),
            (
                "behind",
                self._is_overloaded() and f"Reading is behind the logs, by {files.backlog / 1e6:,.0f} MB",
                "Reading has caught up with the logs",
            ),
            (
                "drops",
                now - self.dropped_at < RECOVERY_SECONDS
                and "Syslog messages are being dropped. For UDP, raise net.core.rmem_max or use TCP",
                "Syslog messages are no longer dropped",
            ),
        ):
            if problem:
                self.trouble(subject, f"{problem}.")
            else:
                self.recovered(subject, f"{recovery}.")
