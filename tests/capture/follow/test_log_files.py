"""Following real files through everything that rotation does to them."""

import gzip
import lzma
import os
import random
import shutil
from collections import Counter
from itertools import count
from pathlib import Path

import msgspec
import pytest

from cachetap.capture.follow import file_reader, log_files
from cachetap.capture.follow.log_files import LogFiles, Positions, without_rotation

LOG = Path("access.log")


class Follower:
    def __init__(self, *patterns, from_end=False):
        self.patterns, self.notices, self.blocks = patterns or (str(LOG),), [], []
        self.files = LogFiles(self.patterns, {}, Counter(), self.notices.append)
        self.files.scan(from_end)

    def restart(self):
        saved = msgspec.msgpack.decode(self.files.position(), type=Positions)
        self.files.close()
        self.files = LogFiles(self.patterns, saved, Counter(), self.notices.append)

    def read(self):
        """All the lines that are new."""
        blocks = [*self.files.read(1), *self.files.read(1)]
        while self.files.backlog:
            blocks += self.files.read(1)
        self.blocks += blocks
        return [line for block in blocks for line in block.lines]


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(log_files, "SCAN_SECONDS", 0)
    followers = []
    yield lambda *patterns, **options: followers.append(Follower(*patterns, **options)) or followers[-1]
    for follower in followers:
        follower.files.close()


numbers = count()


def write(amount=3, path=LOG):
    lines = [f"request {next(numbers)} {'x' * 90}" for _ in range(amount)]
    with open(path, "a") as file:
        file.writelines(f"{line}\n" for line in lines)
    return lines


def shift_rotated():
    for path in sorted(Path().glob("access.log.*"), key=lambda path: -int(path.name.split(".")[2])):
        _, _, number, *suffix = path.name.split(".")
        path.rename(".".join([LOG.name, str(int(number) + 1), *suffix]))


def rename():
    shift_rotated()
    LOG.rename("access.log.1")
    LOG.touch()


def copytruncate():
    shift_rotated()
    shutil.copy(LOG, "access.log.1")
    os.truncate(LOG, 0)


def compress(module=gzip, suffix="gz"):
    for path in Path().glob("access.log.*[0-9]"):
        packed = Path(f"{path}.{suffix}")
        packed.write_bytes(module.compress(path.read_bytes()))
        shutil.copystat(path, packed)
        path.unlink()


def test_a_half_written_line_waits_for_its_end_even_through_a_restart(follow):
    LOG.write_bytes(b"one\r\ntw\xc3")
    follower = follow()
    assert follower.read() == ["one"]
    follower.restart()
    with LOG.open("ab") as file:
        file.write(b"\xb6\n")
    assert follower.read() == ["twö"]
    assert [(block.first_number, block.cache) for block in follower.blocks] == [(1, LOG.name), (2, LOG.name)]


def test_a_renamed_file_is_read_while_its_writer_still_has_it(follow):
    first = write()
    follower = follow()
    assert follower.read() == first
    rename()
    assert follower.read() == []
    new, old = write(), write(path="access.log.1")
    assert follower.read() == old + new


@pytest.mark.parametrize("rotate", [rename, copytruncate])
@pytest.mark.parametrize("is_down", [False, True])
@pytest.mark.parametrize("amount", [1, 2000])
def test_several_rotations_between_two_reads_lose_nothing(follow, rotate, is_down, amount):
    write(amount)
    follower = follow()
    follower.read()
    if is_down:
        follower.restart()
    written = []
    for number in range(3):
        written += write(amount + 1)
        compress(lzma, "xz") if number == 2 else compress()
        rotate()
    written += write(amount + 2)
    assert sorted(follower.read()) == sorted(written)
    compress()
    follower.restart()
    assert (follower.read(), follower.notices) == ([], [])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("pattern", ["access.log", "access.log*"])
def test_any_order_of_writing_rotating_reading_and_restarting_gives_each_line_once(follow, seed, pattern):
    chance, written, read = random.Random(seed), write(), []
    follower = follow(pattern)
    actions = [
        *[lambda: written.extend(write(chance.choice([1, 30, 400])))] * 3,
        *[lambda: read.extend(line for block in follower.files.read(1) for line in block.lines)] * 3,
        *(rename, copytruncate, compress, follower.restart),
    ]
    for _ in range(50):
        chance.choice(actions)()
    assert sorted(read + follower.read()) == sorted(written)


def test_a_copy_that_is_half_made_is_not_read(follow):
    written = write(100)
    follower = follow()
    assert follower.read() == written
    Path("access.log.1").write_bytes(LOG.read_bytes()[:500])
    Path("access.log.2.gz").write_bytes(gzip.compress(LOG.read_bytes())[:200])
    assert follower.read() == []


def test_a_new_file_is_told_from_the_old_by_its_content_or_else_its_inode(follow):
    write()
    follower = follow()
    follower.read()
    follower.restart()
    os.truncate(LOG, 0)  # as if the inode were reused
    written = write(10)
    assert follower.read() == written
    assert "no rotated copy is beside it" in follower.notices[0]
    follower.restart()
    rename()
    LOG.write_bytes(Path("access.log.1").read_bytes())
    assert follower.read() == written


def test_a_file_that_is_moved_away_is_finished(follow, monkeypatch):
    LOG.touch()
    follower = follow()
    os.mkdir("old")
    LOG.rename("old/log")
    Path("old/log").write_text("whole\nno ending")
    assert follower.read() == ["whole"]
    monkeypatch.setattr(file_reader, "IDLE_SECONDS", -1)
    assert follower.read() == ["no ending"]


def test_it_starts_with_the_files_that_are_named_the_oldest_first(follow):
    old = write()
    rename()
    compress()
    new = write()
    assert follow().read() == new
    assert follow("access.log*").read() == old + new
    assert follow("access.log", "./access.log", "access.log.1.gz").read() == old + new
    at_end = follow("access.log*", from_end=True)
    later = write()
    assert at_end.read() == later


def test_a_pattern_finds_new_logs_and_drops_removed_ones(follow, monkeypatch):
    follower = follow("*/access.log", "later.log")
    assert follower.files.absent == ["*/access.log", "later.log"]
    os.mkdir("a")
    os.mkdir("b")
    written = write(path="a/access.log") + write(path="b/access.log") + write(path="later.log")
    assert sorted(follower.read()) == sorted(written)
    assert {block.cache for block in follower.blocks} == {"a/access.log", "b/access.log", "later.log"}
    monkeypatch.setattr(file_reader, "IDLE_SECONDS", -1)
    os.remove("a/access.log")
    follower.read()
    assert [block.cache for block in follower.blocks if block.is_last] == ["a/access.log"]


def test_a_header_is_sent_again_when_reading_resumes(follow):
    LOG.write_text("#Version: 1.0\n#Fields: date time\n")
    write()
    follower = follow()
    follower.read()
    follower.restart()
    written = write()
    assert follower.read() == ["#Version: 1.0", "#Fields: date time", *written]


def test_a_damaged_archive_is_read_up_to_the_damage(follow):
    written = write(5000, "whole")
    Path("access.log.1.gz").write_bytes(gzip.compress(Path("whole").read_bytes())[:-3000])
    follower = follow("access.log*")
    read = follower.read()
    assert len(read) > 1000
    assert read[:-1] == written[: len(read) - 1]
    assert "access.log.1.gz is damaged" in follower.notices[0]


def test_zeros_and_endless_lines_take_no_memory(follow):
    LOG.write_bytes(b"\0" * 2**21 + b"first\n" + b"x" * 2**21 + b"\nlast\n")
    assert list(map(len, follow().read())) == [5, 2**20, 4]


@pytest.mark.parametrize(
    ("name", "log"),
    [
        ("access.log.12.zst", "access.log"),
        ("access.log-20270101.gz", "access.log"),
        ("access.log.2027-01-01_10", "access.log"),
        ("access-2027-01-01T10-00-00.000.log.gz", "access.log"),
        ("0.log.20270101-100000", "0.log"),
        ("access-8080.log", "access-8080.log"),
        ("10.0.0.1.log", "10.0.0.1.log"),
    ],
)
def test_rotated_names(name, log):
    assert without_rotation(f"/logs.1/{name}") == f"/logs.1/{log}"
