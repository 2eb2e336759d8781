"""Sorts capture files into taps, and reads the taps as one capture.

A tap is a run of files that follow each other in time and show the same parties. Files that overlap in time
belong to different taps, and each tap has a clock of its own.
"""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping
from itertools import pairwise, zip_longest
from typing import NamedTuple

from ...events import Frames
from ...events.packets import FRAME_COLUMNS
from ..files.frame_blocks import between, interleaved, retimed, split_after
from ..files.pcap import LATEST_TIME_NS
from .prescan import Party, Prescan, Route

OVERLAP_NS = 5 * 10**6  # a card with several queues can shuffle packets this far across a rotation
SEAM_NS = 10**9  # a file that follows this soon, with no other tap about, continues the last
MIN_LIKENESS = 0.25
FEW_PACKETS = 500  # too few to show all of a tap's parties
MAX_PARTIES = 4096

# Between two files, a silence is suspect if it is this many times the longest in the packets around it,
# or if it has room for half of another such file.
SUSPECT_SILENCE = 2
NEIGHBOUR_PACKETS = 2000
MAX_NEIGHBOURS = 100
MIN_FILE_PACKETS = 200  # a smaller file can be one burst, and says nothing of how long files last
TINY_PACKETS = 20
MIN_BREAK_NS = 10 * 10**6

Span = tuple[int, int]


class Correction(NamedTuple):
    """What is added to a tap's times: `add_ns` at the time `at_ns`, changing at `rate`."""

    add_ns: int = 0
    rate: float = 0.0
    at_ns: int = 0

    def of(self, time_ns: int) -> int:
        return time_ns + self.add_ns + int(self.rate * (time_ns - self.at_ns))


class Tap:
    def __init__(self) -> None:
        self.files: list[Prescan] = []
        self.parties = Counter[Party]()
        self.routes = Counter[Route]()
        self.setting_ns: int | None = None  # the user's correction
        self.correction = Correction()

    @property
    def name(self) -> str:
        more = len(self.files) - 1
        return self.files[0].file.name + (f" (and {more:,} more)" if more else "")

    @property
    def span(self) -> Span:
        return self.correction.of(self.files[0].first_ns), self.correction.of(self.files[-1].last_ns)

    def add(self, survey: Prescan, setting_ns: int | None) -> None:
        self.files.append(survey)
        if len(self.parties) + len(self.routes) < MAX_PARTIES:
            self.parties.update(survey.parties)
            self.routes.update(survey.routes)
        if setting_ns is not None:
            self.setting_ns, self.correction = setting_ns, Correction(setting_ns)

    def likeness(self, survey: Prescan) -> float:
        """From 0, if it shows none of this tap's parties, to 1 if all and in the same shares."""
        ours, theirs = self.parties.total() or 1, survey.parties.total()
        return sum(min(self.parties[party] / ours, count / theirs) for party, count in survey.parties.items())

    def breaks(self) -> list[Span]:
        """The times between its files that are too silent for it to have been recording."""
        found = []
        for number, (before, after) in enumerate(pairwise(self.files), 1):
            earlier = self.files[max(0, number - MAX_NEIGHBOURS) : number]
            usual = max(_silence(earlier[::-1]), _silence(self.files[number : number + MAX_NEIGHBOURS]))
            lengths = [
                each.last_ns - each.first_ns for each in (before, after) if each.packets >= MIN_FILE_PACKETS
            ]
            limit = min([SUSPECT_SILENCE * usual, *(length // 2 for length in lengths)])
            if after.first_ns - before.last_ns > max(limit, MIN_BREAK_NS):
                found.append((self.correction.of(before.last_ns), self.correction.of(after.first_ns)))
        return found

    def blocks(
        self, since_ns: int = -LATEST_TIME_NS, until_ns: int = LATEST_TIME_NS
    ) -> Generator[Frames, None, None]:
        """In corrected time. Blocks may be empty. One file is open at a time."""
        correction = self.correction
        for survey in self.files:
            if correction.of(survey.last_ns) >= since_ns and correction.of(survey.first_ns) < until_ns:
                blocks = survey.file.frames()
                if correction != Correction():
                    yield from within((retimed(block, *correction) for block in blocks), since_ns, until_ns)
                else:
                    yield from within(blocks, since_ns, until_ns)


def _silence(files: list[Prescan]) -> int:
    """The longest in the first few of these neighbouring files. Among tiny files it lies between them."""
    longest = packets = 0
    for survey, further in zip_longest(files, files[1:]):
        longest, packets = max(longest, survey.longest_silence_ns), packets + survey.packets
        if packets >= NEIGHBOUR_PACKETS:
            break
        if further and survey.packets + further.packets < TINY_PACKETS:
            longest = max(longest, further.first_ns - survey.last_ns, survey.first_ns - further.last_ns)
    return longest


def find_taps(surveys: Iterable[Prescan], settings_ns: Mapping[Prescan, int]) -> list[Tap]:
    ordered = sorted(surveys, key=lambda survey: (survey.first_ns, survey.last_ns, survey.file.name))
    taps: list[Tap] = []
    for number, survey in enumerate(ordered):
        setting = settings_ns.get(survey)
        free = [
            tap
            for tap in taps
            if tap.files[-1].last_ns <= survey.first_ns + OVERLAP_NS
            and (None in (setting, tap.setting_ns) or setting == tap.setting_ns)
        ]
        following = ordered[number + 1 : number + 2]
        is_alone = len(taps) == 1 and all(each.first_ns + OVERLAP_NS >= survey.last_ns for each in following)
        tap = max(free, key=lambda tap: tap.likeness(survey), default=None)
        if tap is None or not _continues(tap, survey, is_alone):
            taps.append(tap := Tap())
        tap.add(survey, setting)
    return taps


def _continues(tap: Tap, survey: Prescan, is_alone: bool) -> bool:
    likeness = tap.likeness(survey)
    if likeness >= MIN_LIKENESS or not (survey.parties and tap.parties):
        return True
    if likeness and survey.packets < FEW_PACKETS:
        return True
    return is_alone and 0 <= survey.first_ns - tap.files[-1].last_ns < SEAM_NS


def within(blocks: Iterable[Frames], since_ns: int, until_ns: int) -> Iterator[Frames]:
    """Stops at the first block that lies wholly past the end."""
    if (since_ns, until_ns) == (-LATEST_TIME_NS, LATEST_TIME_NS):
        yield from blocks
        return
    for block in blocks:
        kept = between(block, since_ns, until_ns)
        if not kept.table and min(block.cells[::FRAME_COLUMNS]) >= until_ns:
            return
        yield kept


def merged(streams: list[Iterator[Frames]]) -> Iterator[Frames]:
    """One stream in order of time. An empty block is passed on, so that no step takes long."""
    heads = dict.fromkeys(streams, Frames(b"", b""))
    while True:
        for stream in list(heads):
            while not heads[stream].table:
                if (block := next(stream, None)) is None:
                    del heads[stream]
                    break
                heads[stream] = block
                if not block.table:
                    yield block
        if not heads:
            return
        behind = min(heads, key=lambda stream: heads[stream].cells[-FRAME_COLUMNS])
        parts = [heads[behind]]
        heads[behind] = Frames(b"", b"")
        for stream, head in heads.items():
            due, heads[stream] = split_after(head, parts[0].cells[-FRAME_COLUMNS])
            if due.table:
                parts.append(due)
        while len(parts) > 1:
            parts = [*parts[2:], interleaved(parts[0], parts[1])]
        yield parts[0]
