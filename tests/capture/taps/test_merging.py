from array import array
from itertools import chain

from hypothesis import given
from hypothesis import strategies as st

from cachetap.capture.files.frame_blocks import has_ethertype, live_batch_table
from cachetap.capture.taps.grouping import merged, within
from cachetap.events import Frame, Frames

TIMES = st.lists(st.integers(0, 50), max_size=20)


def in_blocks(frames, size):
    return (Frames.pack(frames[at : at + size]) for at in range(0, len(frames), size))


def frames_of(blocks):
    return [frame for block in blocks for frame in block.unpack()]


@given(st.lists(TIMES, max_size=4), st.integers(1, 7), st.booleans())
def test_merging_keeps_every_frame_and_the_order_of_each_tap(times, size, is_sorted):
    taps = [
        [
            Frame(time, bytes([n]) * (n + 1), 99, tap)
            for n, time in enumerate(sorted(own) if is_sorted else own)
        ]
        for tap, own in enumerate(times)
    ]
    got = frames_of(merged([chain([Frames.pack([])], in_blocks(tap, size)) for tap in taps]))
    assert [[frame for frame in got if frame.link_type == tap] for tap in range(len(taps))] == taps
    assert not is_sorted or got == sorted(got, key=lambda frame: frame.time_ns)


@given(TIMES, st.integers(1, 7))
def test_a_window_includes_its_start_and_not_its_end(times, size):
    frames = [Frame(time, b"x", 1, 1) for time in sorted(times)]
    assert frames_of(within(in_blocks(frames, size), 10, 30)) == [f for f in frames if 10 <= f.time_ns < 30]


def test_a_live_batch_becomes_a_table():
    records = array("I", [2**32 - 1, 999_999, 0, 3, 7, 1, 3, 2]).tobytes()
    block = Frames(b"..abcde", bytes(live_batch_table(records, 2, 113)))
    assert list(block.unpack()) == [(2**32 * 10**9 - 1000, b"abc", 3, 113), (7_000_001_000, b"de", 2, 113)]
    assert has_ethertype(block, 1, (b"x", b"e"))
    assert not has_ethertype(block, 1, (b"a", b"d"))
