"""The sink that keeps a trace on disk for months. A thread writes, so a slow disk cannot stall capture."""

import math
import os
import queue
import threading
from collections.abc import Sequence
from typing import Annotated

from ...events import Chain, InputError
from .. import base
from ..base import Component, option
from ..support.output import json_lines
from .anonymisation import Pseudonyms, load_key
from .json_records import record_of
from .rotating_file import RotatingFile

MAX_QUEUED_BYTES = 64 * 2**20
# How long `finish` waits for the disk: at the end of the input, and when the stack is stopping
FLUSH_SECONDS, STOPPING_FLUSH_SECONDS = 60.0, 0.4


class TraceFiles(Component):
    """Appends chains to rotating files, as `cachetap trace` prints them."""

    takes = (Chain,)

    class Options(base.Options):
        path: Annotated[str, option("The newest file. Older ones end in .1, .2 and so on")] = ""
        rotate_megabytes: Annotated[float, option("The most that a file holds", gt=0, le=10**7)] = 100.0
        rotate_seconds: Annotated[
            int, option("Also begin a file at each multiple of this, such as 86400; 0 for never", ge=0)
        ] = 0
        keep: Annotated[int, option("Older files kept", ge=0, le=10_000)] = 9
        anonymize: Annotated[bool, option("Replace clients' addresses with pseudonyms")] = False
        key_file: Annotated[
            str | None, option("Anonymize with this key, for the same pseudonyms in every run")
        ] = None

    options: Options
    writer: "Writer | None" = None
    pseudonyms: Pseudonyms | None = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.path == "-":
            raise InputError("the trace needs a file, because standard output cannot be rotated")
        self.path = os.path.abspath(os.path.expanduser(options.path))
        self.holds = (self.path,) if options.path else ()
        self.lines_queued = self.bytes_queued = self.lines_dropped = 0
        self.is_behind = False

    def start(self) -> None:
        options = self.options
        if not options.path:
            raise InputError("the trace has no file: name one with --trace, or in `path`")
        if options.anonymize or options.key_file is not None:
            self.pseudonyms = Pseudonyms(load_key(options.key_file))
        max_bytes = int(options.rotate_megabytes * 2**20)
        self.writer = Writer(RotatingFile(self.path, max_bytes, options.rotate_seconds, options.keep))
        self.writer.start()

    def process(self, batch: Sequence[Chain]) -> None:
        assert self.writer is not None
        self.is_behind = self.bytes_queued - self.writer.bytes_done > MAX_QUEUED_BYTES
        if self.is_behind:
            self.lines_dropped += len(batch)
            return
        records = list(map(record_of, batch))
        if self.pseudonyms is not None:
            for record in records:
                self.pseudonyms.apply(record)
        lines = json_lines(records)
        self.lines_queued += len(batch)
        self.bytes_queued += len(lines)
        self.writer.jobs.put((lines, max(chain.client.end for chain in batch)))

    def advance(self, now: float) -> float:
        assert self.writer is not None
        if lost := self.lines_dropped + self.writer.lines_lost:
            self.counters["dropped.trace_line"] = lost
        if error := "the disk is too slow" if self.is_behind else self.writer.error:
            self.trouble("disk", f"Cannot write {self.path}: {error}. Capture goes on without the trace.")
        else:
            self.recovered("disk", f"{self.path} is being written again.")
        return now

    def finish(self) -> None:
        assert self.writer is not None
        self.writer.jobs.put(None)
        self.writer.join(STOPPING_FLUSH_SECONDS if self.is_hurried else FLUSH_SECONDS)
        if unwritten := self.lines_queued - self.writer.file.lines_written - self.writer.lines_lost:
            self.lines_dropped += unwritten
            self.is_behind = True
        self.advance(math.inf)

    def close(self) -> None:
        if self.writer is not None:
            self.writer.jobs.put(None)


class Writer(threading.Thread):
    """Only this thread changes its counts, so they need no lock."""

    def __init__(self, file: RotatingFile) -> None:
        super().__init__(name="trace", daemon=True)
        self.file = file
        self.jobs: queue.SimpleQueue[tuple[bytes, float] | None] = queue.SimpleQueue()
        self.bytes_done = self.lines_lost = 0
        self.error: str | None = None

    def run(self) -> None:
        for lines, now in iter(self.jobs.get, None):
            before = self.file.lines_written
            try:
                self.file.append(lines, now)
                self.error = None
            except OSError as error:
                self.lines_lost += lines.count(b"\n") - (self.file.lines_written - before)
                self.error = error.strerror or str(error)
            self.bytes_done += len(lines)
