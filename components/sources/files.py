"""The source that reads files."""

import math
import os
from collections.abc import Generator, Iterator
from functools import partial
from itertools import chain, repeat
from typing import Annotated

from msgspec.structs import replace

from ...analysis.common.formatting import duration
from ...capture.bpf import Filter
from ...capture.files.input_file import InputFile
from ...capture.files.path_expansion import abbreviated_list, are_text, find_files
from ...capture.files.time_arguments import TimeRange, time_text
from ...capture.taps.grouping import Tap, find_taps, merged, within
from ...capture.taps.outages import Outage, outages
from ...capture.taps.prescan import Prescan
from ...events import Frames, Gap, InputError, Lines
from ...events.packets import CLOCK_STEP, TEXT_WATERMARK
from .. import base
from ..base import Source, option
from .clock_notices import RepairReporter
from .text_files import ordered_lines

MAX_TAPS = 64  # each has an open file and a few blocks in memory, and each pair is compared
MAX_OFFSET_SECONDS = 4e9

Steps = Generator[Frames | Lines | None, None, None]  # None is a step that only prepares


class Files(Source):
    """Reads captures and logs, compressed or not. Orders rotated files, and merges taps by time."""

    gives = (Frames, Gap, Lines)

    class Options(base.Options):
        paths: Annotated[
            tuple[str, ...],
            option('Files, folders, or "-" for standard input; the command line can supply them'),
        ] = ()
        filter: Annotated[str, option("Use only the packets that match this BPF expression")] = ""
        since: Annotated[
            str, option("Leave out what is before this time: ISO 8601, 14:05, epoch, +5m or -5m")
        ] = ""
        until: Annotated[str, option("Leave out what is at or after this time")] = ""
        clock_offsets: Annotated[
            tuple[str, ...], option("Seconds to add to the times of a file's tap, as FILE=SECONDS")
        ] = ()

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.range = TimeRange(options.since, options.until)
        self.clock_offsets = [_parse_offset(text) for text in options.clock_offsets]
        self.filter = Filter(options.filter) if options.filter.strip() else None
        self.files: list[InputFile] = []
        self.repairs = RepairReporter(self)
        self.steps = self._read()
        self.has_read_all = False
        self.bytes_read = self.bytes_to_read = 0

    def start(self) -> None:
        if not self.options.paths:
            raise InputError("no capture file was given: name one on the command line, or in `paths`")
        self.files = find_files(self.options.paths, self.notice, self.counters)

    def step(self) -> bool:
        try:
            block = next(self.steps)
        except StopIteration:
            self.has_read_all = True
            return False
        if isinstance(block, Lines):
            self.emit([block])
            self.watermark = TEXT_WATERMARK
        elif block is not None and block.table:
            self.watermark = block.last_time
            self._emit_frames(block)
        self.progress = self.bytes_read, self.bytes_to_read
        return True

    def finish(self) -> None:
        self.repairs.finish()
        if not self.has_read_all:
            self.notice("Reading was interrupted. Only what came before is used.")

    def close(self) -> None:
        self.steps.close()
        for file in self.files:
            file.close()

    def _emit_frames(self, block: Frames) -> None:
        if self.filter is not None:
            count, block = block.count, self.filter.apply(block)
            self.counters["filtered_out"] += count - block.count
        if block.table:
            self.counters["packets_used"] += block.count
            self.emit([block])

    def _read(self) -> Steps:
        needs_prescan = len(self.files) > 1 or self.range.needs_last or bool(self.clock_offsets)
        if needs_prescan:
            for file in self.files:
                yield from file.make_rereadable()
        is_text = are_text(self.files, self.notice)
        is_read_twice = len(self.files) > 1 if is_text else needs_prescan
        self.bytes_to_read = sum(file.size for file in self.files) * (1 + is_read_twice)
        for file in self.files:
            file.on_read = self._count_bytes
        if is_text:
            yield from self._read_text()
            return
        yield from self._read_taps() if needs_prescan else self._read_one(self.files[0])
        if self.counters["filtered_out"] and not self.counters["packets_used"]:
            self.notice("No packet matches the filter.")

    def _count_bytes(self, count: int) -> None:
        self.bytes_read += count

    def _read_text(self) -> Steps:
        name = self.files[0].name
        if self.filter or self.clock_offsets:
            raise InputError(f"{name} is text. --filter and --clock-offset need a capture")
        since, until, count = self.options.since, self.options.until, 0
        for block in ordered_lines(self.files, self.notice):
            count += block is not None
            yield replace(block, since=since, until=until) if block and (since or until) else block
        if self.range.needs_last:
            yield from repeat(Lines("", 0, [], is_after_end=True), count)

    def _read_one(self, file: InputFile) -> Steps:
        """In one pass, so that a pipe can be read as it fills."""
        blocks = file.frames(partial(self.repairs.add, file.name))
        if (first := next(blocks, None)) is not None:
            window = self._window(first.cells[0], 0)
            yield from self._with_notice_if_empty(within(chain([first], blocks), *window), first.cells[0])

    def _read_taps(self) -> Steps:
        prescans = [Prescan(file) for file in self.files]
        offsets = self._configured_offsets(prescans)
        for prescan in prescans:
            yield from prescan.read()
        taps = find_taps(self._without_duplicates(prescans), offsets)
        if not taps:
            return
        if len(taps) > MAX_TAPS:
            raise InputError(
                f"the files seem to come from {len(taps):,} taps, and the limit is {MAX_TAPS}. "
                "If they share a clock, join them with `mergecap`"
            )
        if len(taps) > 1:
            from .clock_alignment import align

            yield from align(taps, self.notice, self.run_substack)
        for tap in taps:
            for prescan in tap.files:
                for repair in prescan.repairs:
                    time_ns = tap.correction.apply(repair.time_ns + prescan.shift_ns)
                    self.repairs.add(prescan.file.name, repair._replace(time_ns=time_ns))
        first_ns, last_ns = min(tap.span[0] for tap in taps), max(tap.span[1] for tap in taps)
        since_ns, until_ns = self._window(first_ns, last_ns)
        self._report_outages(
            [each for each in outages(taps) if each.end_ns > since_ns and each.start_ns < until_ns]
        )
        yield from self._with_notice_if_empty(
            merged([tap.blocks(since_ns, until_ns) for tap in taps]), first_ns, last_ns
        )

    def _configured_offsets(self, prescans: list[Prescan]) -> dict[Prescan, int]:
        offsets: dict[Prescan, int] = {}
        places = {prescan: os.path.abspath(prescan.file.path) + os.sep for prescan in prescans}
        for path, offset_ns in self.clock_offsets:
            place = os.path.join(os.path.abspath(os.path.expanduser(path)), "")
            named = [prescan for prescan in prescans if places[prescan].startswith(place)]
            if not named:
                raise InputError(f"--clock-offset names {path}, which is not among the files that are read")
            offsets |= dict.fromkeys(named, offset_ns)
        return offsets

    def _without_duplicates(self, prescans: list[Prescan]) -> list[Prescan]:
        originals: dict[tuple[int, ...], Prescan] = {}
        duplicates = [
            f"{prescan.file.name} repeats {original.file.name}"
            for prescan in prescans
            if prescan.packets
            and (original := originals.setdefault(prescan.fingerprint, prescan)) is not prescan
        ]
        if duplicates:
            self.notice(f"Skipped as copies: {abbreviated_list(duplicates)}.")
        return list(originals.values())

    def _window(self, first_ns: int, last_ns: int) -> tuple[int, int]:
        since_ns, until_ns = self.range.times_ns(first_ns, last_ns)
        reason = "cut by --since or --until"
        if self.options.since and since_ns > first_ns:
            self.emit([Gap(-math.inf, since_ns / 1e9, reason)])
        if self.options.until:
            self.emit([Gap(until_ns / 1e9, math.inf, reason)])
        return since_ns, until_ns

    def _with_notice_if_empty(
        self, blocks: Iterator[Frames], first_ns: int, last_ns: int | None = None
    ) -> Steps:
        has_packets = False
        for block in blocks:
            has_packets = has_packets or bool(block.table)
            yield block
        if not has_packets:
            end = "" if last_ns is None else f" and ends at {time_text(last_ns)}"
            self.notice(
                f"No packet lies in the time asked for. The capture begins at {time_text(first_ns)}{end}."
            )

    def _report_outages(self, found: list[Outage]) -> None:
        notable: dict[Tap, list[str]] = {}
        for outage in found:
            self.emit(outage.gaps())
            if outage.is_break:  # tools that rotate by time start a new file when the clock steps
                middle = (outage.start_ns + outage.end_ns) / 2e9
                self.emit([Gap(middle, middle, CLOCK_STEP)])
            if outage.is_notable:
                length = duration((outage.end_ns - outage.start_ns) / 1e9)
                cause = " (is a file missing? Or did its clock step?)" if outage.is_break else ""
                notable.setdefault(outage.tap, []).append(
                    f"{length} from {time_text(outage.start_ns)}{cause}"
                )
        for tap, times in notable.items():
            self.notice(
                f"{tap.name} recorded nothing for {abbreviated_list(times)}. "
                "A request whose fetch could have passed then is unknown."
            )


def _parse_offset(text: str) -> tuple[str, int]:
    path, _, number = text.rpartition("=")
    try:
        if path and abs(float(number)) <= MAX_OFFSET_SECONDS:
            return path, round(float(number) * 1e9)
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a clock offset. Write it as FILE=SECONDS, such as origin.pcap=-0.4")
