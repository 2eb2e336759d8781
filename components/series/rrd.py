"""History as RRD files, one for each series.

A file has two data sources, `total` and `weight`, both per second. Time that was not captured is written as
zeros rather than as unknown, since rrdtool would fill part of an unknown step with a guess.
"""

import hashlib
import math
import os
import re
import shutil
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count, dropwhile
from pathlib import Path
from urllib.parse import unquote

from ...analysis.series.ring_buffers import SCALES, Point, Ring, Series
from ...events import InputError
from ...events.series import Grouping
from .state_directory import sync

DAY = 86_400
STEP = SCALES[0].step
ROWS = (1500, 600, 1680, 740)  # for each of SCALES: 25 hours, 50 hours, 35 days, two years
RESTART_SECONDS = 10  # a quick restart's first period may end before the last run's did
MAX_CLOCK_JUMP = 366 * DAY  # more is likely a wrong clock, and would overwrite all of a file's data
MAX_NAME = 200

_library_lock = threading.Lock()  # librrd is not thread-safe


@dataclass
class WriteJob:
    """Points to write, and the result of writing them."""

    points: dict[Series, list[Point]]
    counters: Counter[str] = field(default_factory=Counter)
    problems: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def file_name(name: str) -> str:
    """Safe in a path, in a shell and in rrdtool's arguments. `unquote` undoes it, unless it was truncated."""
    raw = name.encode(errors="backslashreplace")
    safe = re.sub(rb"^[.-]|[^A-Za-z0-9._-]", lambda match: b"%%%02X" % match[0][0], raw).decode() or "%"
    return safe if len(safe) <= MAX_NAME else f"{safe[:100]}+{hashlib.sha256(raw).hexdigest()[:32]}"


class RrdFiles:
    def __init__(self, state: Path) -> None:
        try:
            import rrdtool
        except ImportError as error:
            raise InputError(
                f"keeping history on disk needs rrdtool ({error}). Install it with "
                "`apt install librrd-dev` and `pip install rrdtool-bindings`, or leave out --state."
            ) from None
        self.rrd = rrdtool
        self.folder = state / "history"

    def path(self, series: Series) -> Path:
        group = "" if series.group is None else file_name(series.group)
        return self.folder / series.by / group / f"{file_name(series.metric)}.rrd"

    def stored(self) -> Iterator[Series]:
        """The series that have files."""
        patterns: dict[Grouping, str] = {
            "all": "*.rrd",
            "cache": "*/*.rrd",
            "site": "*/*.rrd",
            "origin": "*/*.rrd",
        }
        for by, pattern in patterns.items():
            for path in sorted((self.folder / by).glob(pattern)):
                series = Series(by, None if by == "all" else _group_of(path.parent), unquote(path.stem))
                if self.path(series) == path:
                    yield series

    def load(self, series: Series, rings: Sequence[Ring]) -> None:
        """A file that cannot be read leaves gaps, and is dealt with when it is next written."""
        path = self.path(series)
        with _library_lock:
            try:
                if (last := self._last_update(path)) is None:
                    return
                archives = [self._rows(path, scale.step, scale.points, last) for scale in SCALES]
            except (OSError, self.rrd.OperationalError):
                return
        for index, ring in enumerate(rings):
            reached = 0
            for rows in archives[index::-1]:  # an archive lacks its unfinished step, which finer ones hold
                for point in rows:
                    if point.start >= reached:
                        ring.add(point)
                        reached = point.end

    def contents(self, path: Path) -> list[Point]:
        """All of a file, each time at the finest step that it is still kept at. Empty if it is damaged."""
        with _library_lock:
            if (last := self._last_update(path)) is None:
                return []
            info = self.rrd.info(str(path))
            archives = [self._rows(path, s.step, rows, last) for s, rows in zip(SCALES, ROWS, strict=True)]
        start = last - last % STEP
        unfinished = Point(start, last, info["ds[total].value"] or 0.0, info["ds[weight].value"] or 0.0)
        points = [unfinished] if start < last else []  # the latest first
        for scale, size, rows in zip(SCALES, ROWS, archives, strict=True):
            by_start = {row.start: row for row in rows}
            while start > last - last % scale.step - size * scale.step:
                begin = (start - 1) // scale.step * scale.step
                _, end, total, weight = by_start.get(begin) or Point(begin, begin + scale.step, 0.0, 0.0)
                if start < end:  # a finer archive holds the rest of this row
                    total -= sum(point.total for point in points if point.start < end)
                    weight -= sum(point.weight for point in points if point.start < end)
                points.append(Point(begin, start, total, weight))
                start = begin
        return points[::-1]

    def restore(self, path: Path, points: list[Point]) -> None:
        """Creates a file atomically, from points such as `contents` returns."""
        new = path.with_name(f"{path.name}.new")
        new.unlink(missing_ok=True)
        with _library_lock:
            self._write(
                new, list(dropwhile(lambda point: not point.weight, points)) or points[-1:], WriteJob({})
            )
        sync(new)
        new.rename(path)

    def write(self, job: WriteJob, cancelled: threading.Event) -> None:
        for series, points in job.points.items():
            if cancelled.is_set():
                return
            path = self.path(series)
            try:
                with _library_lock:
                    if "+" in path.parent.name and not path.exists():  # the folder's name was truncated
                        path.parent.mkdir(parents=True, exist_ok=True)
                        (path.parent / "name").write_text(str(series.group), "utf-8", "backslashreplace")
                    self._write(path, points, job)
            except (OSError, self.rrd.OperationalError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                job.problems["disk"] = f"cannot write history in {self.folder}: {reason}"
                job.counters["dropped.history_write_failed"] += len(points)

    def _write(self, path: Path, points: list[Point], job: WriteJob) -> None:
        last = None
        if path.exists():
            last = self._last_update(path)
            if last is None:
                self._move_aside(path, "damaged", "was damaged", job)
            elif points[0].start - last > MAX_CLOCK_JUMP:
                self._move_aside(path, "old", "ended over a year before the packets' time", job)
                last = None
        if last is None:
            last = self._create(path, points[0].start)
        updates: list[str] = []
        for index, (start, end, total, weight) in enumerate(points):
            if end <= last:
                job.counters["dropped.history_clock_behind"] += 1
                if last - end >= RESTART_SECONDS:
                    job.problems["clock"] = (
                        f"the packets' time is behind the history in {self.folder}, which is not written "
                        f"until {_date(last)}. If that time is wrong, move the folder away."
                    )
                continue
            if index and start - last > MAX_CLOCK_JUMP:
                self._update(path, updates)
                self._write(path, points[index:], job)
                return
            if start > last:
                updates.append(f"{start}:0:0")
            seconds, last = end - max(start, last), end
            updates.append(f"{end}:{total / seconds:.15g}:{weight / seconds:.15g}")
        self._update(path, updates)

    def _update(self, path: Path, updates: list[str]) -> None:
        if updates:
            self.rrd.update(str(path), "--", *updates)

    def _create(self, path: Path, start: int) -> int:
        """Creates the file atomically, by renaming. Returns its start time."""
        scratch = self.folder / ".new"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        begin = start - start % DAY
        new = scratch / "new.rrd"
        try:
            with new.open("wb") as space_check:  # librrd does not say why it could not write
                os.posix_fallocate(space_check.fileno(), 0, 16 * sum(ROWS) + 4096)
            new.unlink()
            self.rrd.create(
                str(new),
                *("--start", str(begin), "--step", str(STEP)),
                *(f"DS:{name}:GAUGE:{2 * MAX_CLOCK_JUMP}:U:U" for name in ("total", "weight")),
                *(f"RRA:AVERAGE:0.5:{s.step // STEP}:{rows}" for s, rows in zip(SCALES, ROWS, strict=True)),
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            new.rename(path)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return begin

    def _last_update(self, path: Path) -> int | None:
        """None if the file is damaged. librrd trusts a header's numbers, so they are checked first."""
        path.open("r+b").close()  # raises if access is denied, which is not damage
        try:
            info = self.rrd.info(str(path))
        except (self.rrd.OperationalError, ValueError, SystemError):  # the last two: a name that is not text
            return None
        expected = {"step": STEP, "ds[total].type": "GAUGE", "ds[weight].type": "GAUGE"}
        for index, (scale, rows) in enumerate(zip(SCALES, ROWS, strict=True)):
            archive = {"cf": "AVERAGE", "rows": rows, "pdp_per_row": scale.step // STEP}
            expected |= {f"rra[{index}].{key}": value for key, value in archive.items()}
            if not 0 <= info.get(f"rra[{index}].cur_row", -1) < rows:
                return None
        has_full_size = path.stat().st_size == info["header_size"] + 16 * sum(ROWS)
        is_valid = has_full_size and expected.items() <= info.items() and 0 < info["last_update"] < 2**37
        return int(info["last_update"]) if is_valid else None

    def _rows(self, path: Path, step: int, points: int, last: int) -> list[Point]:
        end = last - last % step
        span = ("--start", str(end - step * points), "--end", str(end - 1), "--resolution", str(step))
        (start, _, step), _, rows = self.rrd.fetch(str(path), "AVERAGE", *span)
        return [
            Point(time, time + step, total * step, weight * step)
            for time, (total, weight) in zip(count(start, step), rows)
            if weight and total is not None and math.isfinite(total + weight)
        ]

    def _move_aside(self, path: Path, label: str, why: str, job: WriteJob) -> None:
        rename_aside(path, label)
        job.counters["history_files_set_aside"] += 1
        job.notices.append(
            f"a history file in {path.parent} {why}. It is kept as *.rrd.{label}-N, and a new one is begun."
        )


def history_end(state: Path) -> int | None:
    """The time up to which a state folder has history, if it has any that can be read."""
    try:
        files = RrdFiles(state)
        with _library_lock:
            return files._last_update(files.path(Series("all", None, "requests")))
    except (InputError, OSError):
        return None


def rename_aside(path: Path, label: str) -> None:
    names = (path.with_name(f"{path.name}.{label}-{number}") for number in count(1))
    path.rename(next(name for name in names if not name.exists()))


def _group_of(folder: Path) -> str:
    try:
        return (folder / "name").read_text("utf-8", "replace")
    except OSError:
        return unquote(folder.name)


def _date(ts: int) -> str:
    return f"{datetime.fromtimestamp(ts, UTC):%Y-%m-%d %H:%M:%S} UTC"
