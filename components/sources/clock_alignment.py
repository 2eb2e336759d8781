"""Aligns the clocks of capture files from several taps, using samples of their traffic."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

from ...analysis.common.formatting import duration
from ...analysis.sensors.clock_offsets import ClockEstimator, Offset
from ...capture.taps.grouping import Correction, Span, Tap
from ...events import Frames
from ..base import SubstackRunner

SAMPLE_PACKETS = 100_000  # of the busiest tap, in each window
MIN_WINDOW_NS = 5 * 10**9
MAX_MISFIT_SHARE = 0.05


def align(taps: list[Tap], notice: Callable[[str], None], run_substack: SubstackRunner) -> Iterator[None]:
    """Sets each tap's correction, with a notice for each. Yields after each block that it reads."""
    by_key = {str(number): tap for number, tap in enumerate(taps)}
    clocks = ClockEstimator(Counter())
    for key, tap in by_key.items():
        for window in _windows(tap, taps):
            yield from _sample(tap, window, clocks, key, run_substack)
    trusted = [key for key, tap in by_key.items() if tap.manual_offset_ns is not None]
    offsets = clocks.offsets(trusted)
    # Taps with a --clock-offset come first.
    references = [key for key, (reference, _) in offsets.items() if reference == key]
    for key, (reference, offset) in offsets.items():
        _correct(by_key[key], by_key[reference], offset, notice)
    for key, other in combinations(references, 2):
        if key in trusted and (residual := clocks.between(other, key)) and not residual.is_zero:
            notice(f"Even with --clock-offset, {_describe(by_key[key], by_key[other], residual)}.")
    unchecked = [tap for key, tap in by_key.items() if key not in offsets]
    if unchecked and not trusted:
        notice(
            f"The clock of {unchecked[-1].name} could not be checked: too few of its requests pair with "
            "another tap's. If it is off, misses will look like hits: set it with --clock-offset."
        )


def _correct(tap: Tap, reference: Tap, offset: Offset, notice: Callable[[str], None]) -> None:
    if not offset.is_zero:
        at_ns = round((offset.at + offset.seconds) * 1e9)
        tap.correction = Correction(round(-offset.seconds * 1e9), -offset.drift / (1 + offset.drift), at_ns)
        text = _describe(tap, reference, offset)
        notice(f"{text[0].upper()}{text[1:]}. Its times were corrected by {-offset.seconds:+.4f} s.")
    if offset.outliers > max(4, MAX_MISFIT_SHARE * offset.votes):
        notice(
            f"The clock of {tap.name} seems to wander: of {offset.votes + offset.outliers:,} fetches, "
            f"{offset.outliers:,} fall just outside their requests. Some misses may look like hits."
        )


def _describe(tap: Tap, reference: Tap, offset: Offset) -> str:
    side = "ahead of" if offset.seconds > 0 else "behind"
    pace = "gains" if offset.drift > 0 else "loses"
    drift = f" and {pace} {duration(abs(offset.drift) * 3600)} an hour" if offset.drift else ""
    return (
        f"the clock of {tap.name} is {duration(abs(offset.seconds))} {side} that of {reference.name}{drift} "
        f"(within {duration(offset.error)}, by {offset.votes:,} requests)"
    )


def _windows(tap: Tap, taps: list[Tap]) -> list[Span]:
    """The start and end of its overlap with each other tap. Comparing the two shows any drift.

    Its own start and end are included: taps started together overlap there, however far off a clock is.
    """
    width = max(MIN_WINDOW_NS, min(map(_time_for_sample, taps)))
    first, last = tap.span
    starts = {first, last - width}
    for other in taps:
        starts |= {start for start in (other.span[0], other.span[1] - width) if first < start < last}
    windows: list[Span] = []
    for start in sorted(starts):
        if windows and start <= windows[-1][1]:
            windows[-1] = windows[-1][0], start + width + 1
        else:
            windows.append((start, start + width + 1))
    return windows


def _time_for_sample(tap: Tap) -> int:
    recorded = sum(abs(prescan.last_ns - prescan.first_ns) for prescan in tap.files)
    return min(recorded * SAMPLE_PACKETS // sum(prescan.packets for prescan in tap.files), 86400 * 10**9)


def _sample(
    tap: Tap, window: Span, clocks: ClockEstimator, key: str, run_substack: SubstackRunner
) -> Iterator[None]:
    with run_substack("protocols", Frames, "cleartext.Transaction", partial(clocks.add, key)) as protocols:
        for block in tap.blocks(*window):
            if block.table:
                protocols.process([block])
                protocols.advance(block.last_time)
            yield
