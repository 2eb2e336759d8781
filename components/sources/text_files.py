"""Reads several text files as one stream of blocks, in order of time, and says which cache wrote each."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from statistics import median_low

from msgspec.structs import replace

from ...analysis.logs.file_grouping import base_name, group_by_cache
from ...capture.files.input_file import InputFile
from ...capture.logs.timestamps import first_time_in
from ...events import Lines

MAX_OPEN_FILES = 100  # each holds about 1.5 MB. A further file that overlaps them waits for its turn
MERGED_BLOCK_LINES = 500
PROBES = 5  # lines whose median time counts, so that a wild one does not
MAX_PROBED = 50


class TextFile:
    def __init__(self, file: InputFile) -> None:
        self.file, self.name = file, file.name
        first = next(file.lines(), None)
        self.start = _time_of(first.lines if first else [], -math.inf, min)
        self.checksum, last_lines = file.ends()
        self.end = _time_of(last_lines[::-1], self.start, max)


def ordered_lines(files: list[InputFile], notice: Callable[[str], None]) -> Iterator[Lines | None]:
    """None is a step that only prepares."""
    if len(files) == 1:
        yield from _blocks(files[0], base_name(files[0].name), None)
        return
    distinct: dict[tuple[int, float], TextFile] = {}
    for file in files:
        scanned = TextFile(file)
        # A rotated log is often present both plain and compressed.
        if (first := distinct.setdefault((scanned.checksum, scanned.start), scanned)) is not scanned:
            notice(f"{file.name} has the same lines as {first.name}, so it is left out.")
        yield None
    caches = group_by_cache(list(distinct.values()))
    cache_of = {file: cache for cache, members in caches.items() for file in members}
    # Files with no times stay in the order that they were given.
    ordered = sorted(distinct.values(), key=lambda file: (file.start, file.name * (file.start > -math.inf)))
    yield from _merged([(file, cache_of[file]) for file in reversed(ordered)])


def _merged(unopened: list[tuple[TextFile, str]]) -> Iterator[Lines]:
    """`unopened` has the earliest file last."""
    heap: list[tuple[float, int, Lines, Iterator[Lines]]] = []

    def push(blocks: Iterator[Lines], number: int, time: float) -> None:
        if (block := next(blocks, None)) is not None:
            heapq.heappush(heap, (_time_of(block.lines, time, min), number, block, blocks))

    def open_due_files() -> None:
        while unopened and len(heap) < MAX_OPEN_FILES and (not heap or unopened[-1][0].start <= heap[0][0]):
            file, cache = unopened.pop()
            push(_blocks(file.file, cache, MERGED_BLOCK_LINES), -len(unopened), file.start)

    open_due_files()
    while heap:
        time, number, block, blocks = heapq.heappop(heap)
        push(blocks, number, time)
        open_due_files()
        next_time = heap[0][0] if heap else math.inf
        yield replace(block, next_time=next_time if next_time > -math.inf else math.inf)


def _blocks(file: InputFile, cache: str, max_lines: int | None) -> Iterator[Lines]:
    held = None
    for block in file.lines():
        size = max_lines or len(block.lines)
        for start in range(0, len(block.lines), size):
            if held is not None:
                yield held
            held = Lines(block.file, block.first_number + start, block.lines[start : start + size], cache)
    if held is not None:
        yield replace(held, is_last=True)


def _time_of(lines: list[str], default: float, choose: Callable[[Iterable[float]], float]) -> float:
    """Chooses among the times of the first lines that have one, less any that is far from the others."""
    times = []
    for line in lines[:MAX_PROBED]:
        if not line.startswith("#") and (time := first_time_in(line)) is not None:
            times.append(time)
            if len(times) == PROBES:
                break
    return choose(time for time in times if abs(time - median_low(times)) < 3600) if times else default
