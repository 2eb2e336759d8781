"""The source that reads captures at the pace at which they were made.

It is a source, not a stage after `files`, because only a source may wait while it advances the watermark.
"""

import time
from typing import Annotated

from ...analysis.common.formatting import duration
from ...events import Frames
from ...events.packets import FRAME_COLUMNS
from ..base import option
from .files import Files, Steps

MIN_SLEEP_SECONDS, MAX_SLEEP_SECONDS = 0.01, 0.1
MAX_SILENCE_SECONDS = 3600.0  # a longer one is more likely a clock that jumped, or a missing file
MAX_DISORDER_SECONDS = 1.0


class Replay(Files):
    """Reads captures as `files` does, and can emit packets at their recorded pace. Timestamps are kept."""

    class Options(Files.Options):
        pace: Annotated[
            float, option("1 is real time, 10 is ten times as fast, 0 is as fast as can be", ge=0, le=1e9)
        ] = 0.0

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.is_live = options.pace > 0
        self.anchor = 0.0, 0.0  # a packet's time, and when it was due

    @property
    def can_wait(self) -> bool:
        return True

    def _read(self) -> Steps:
        for block in super()._read():
            if isinstance(block, Frames) and self.options.pace:
                yield from self._paced(block)
            else:
                yield block

    def _paced(self, block: Frames) -> Steps:
        while block.table:
            self._skip_any_jump(block.first_time)
            due = self.anchor[0] + (time.monotonic() - self.anchor[1]) * self.options.pace
            if due >= block.first_time:
                early, block = _split(block, due)
                yield early
            else:
                wait = (block.first_time - due) / self.options.pace
                time.sleep(min(max(wait, MIN_SLEEP_SECONDS), MAX_SLEEP_SECONDS))
                self.watermark = max(self.watermark, due)
                yield None

    def _skip_any_jump(self, next_time: float) -> None:
        silence = next_time - self.watermark
        if not -MAX_DISORDER_SECONDS <= silence <= MAX_SILENCE_SECONDS:
            if silence > 0 and self.anchor[1]:
                self.notice(f"Silences of more than {duration(MAX_SILENCE_SECONDS)} are not waited for.")
            self.anchor = next_time, time.monotonic()


def _split(block: Frames, due: float) -> tuple[Frames, Frames]:
    """At the first frame that is not yet due, or at which the clock steps back."""
    earliest, times = block.first_time - MAX_DISORDER_SECONDS, block.cells[::FRAME_COLUMNS]
    count = next((row for row, ns in enumerate(times) if not earliest <= ns / 1e9 <= due), len(times))
    cut = count * FRAME_COLUMNS * times.itemsize
    return Frames(block.data, block.table[:cut]), Frames(block.data, block.table[cut:])
