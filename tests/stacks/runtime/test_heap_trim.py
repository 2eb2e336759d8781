import ctypes
import mmap
import platform

import pytest

from cachetap.stacks.runtime import heap_trim

from ..supervising import hosting

BLOCK_BYTES = 60_000  # too large for Python's own allocator, and too small for a mapping of its own


def let_step(stack):
    while not stack.between_steps(lambda: stack["clock"].sent):
        pass


def is_resident(address):
    page, vector = ctypes.c_void_p(address - address % mmap.PAGESIZE), ctypes.c_ubyte()
    has_failed = ctypes.CDLL(None).mincore(page, ctypes.c_size_t(1), ctypes.byref(vector))
    return not has_failed and bool(vector.value & 1)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can trim")
@pytest.mark.parametrize(("seconds", "is_trimmed"), [(0, True), (3600, False)])
def test_a_live_stack_gives_back_holes_in_the_heap_when_due(monkeypatch, seconds, is_trimmed):
    monkeypatch.setattr(heap_trim, "TRIM_SECONDS", seconds)
    blocks = [b"x" * BLOCK_BYTES for _ in range(400)]
    holes = [id(block) + BLOCK_BYTES // 2 for block in blocks[::2]]
    del blocks[::2]
    with hosting() as running:
        let_step(running.stack)
    assert (sum(map(is_resident, holes)) < len(holes) / 2) == is_trimmed


def test_a_c_library_that_cannot_trim_is_no_error(monkeypatch):
    monkeypatch.setattr(heap_trim, "TRIM_SECONDS", 0)
    monkeypatch.setattr(ctypes, "CDLL", lambda name: object())
    with hosting() as running:
        let_step(running.stack)
        assert running.supervisor.find(None).state == "running"
