"""Tracks a receiver's senders: the watermark of each, and which of them the receiver's watermark waits for.

It waits for the sender that is furthest behind. One that is silent, or far behind a live one, is marked as
lagging until it catches up: the rest go on, and gaps cover what it could have seen meanwhile.

A sender of logs is never waited for, and causes no gaps: its chains are complete, and it sends them late
rather than never.
"""

import math
import time
from collections.abc import Iterator
from copy import deepcopy
from itertools import count
from typing import TYPE_CHECKING

from ...analysis.sensors.clock_offsets import Offset
from ...analysis.sensors.normalisation import TopTalkers
from ...events import Gap

if TYPE_CHECKING:
    from ..transport.reliable_receiver import Session

SILENT_SECONDS = 3.0  # a sender sends two heartbeats a second
STARTUP_SECONDS = 3.0  # the wait for more senders after the first, if their number is not known


class Sender:
    def __init__(self, key: str, name: str, session: "Session") -> None:
        self.key = key  # never used again, whereas a restarted sender keeps its name
        self.name = name
        self.session = session
        self.parties = TopTalkers()
        self.troubles: tuple[str, ...] = ()
        self.packets = self.dropped = 0
        self.raw_watermark = -math.inf  # its watermark, by its own clock
        self.offset: Offset | None = None  # from `reference`, if the traffic shows it
        self.reference = session
        self.seen_from: float | None = None  # by our clock
        self.advanced_at = time.monotonic()
        self.has_finished = self.joined_late = self.is_lagging = False
        self.has_backlog = session.sends_logs

    def clock_offset(self, ts: float) -> float:
        """How far its clock is ahead of ours. A file's times do not depend on its reader's clock."""
        by_heartbeats = self.reference.clock_ahead if self.reference.is_live else 0.0
        return by_heartbeats + (self.offset.when(ts - self.offset.seconds) if self.offset else 0.0)

    def corrected(self, ts: float) -> float:
        return ts - self.clock_offset(ts) if math.isfinite(ts) else ts

    @property
    def watermark(self) -> float:
        return self.corrected(self.raw_watermark)

    @property
    def latest_watermark(self) -> float:
        """Its watermark, counting the messages that are still queued."""
        queued = self.session.queue[-1].watermark if self.session.queue else None
        return self.corrected(self.raw_watermark if queued is None else queued)

    @property
    def silence(self) -> float:
        return 0.0 if self.session.queue else time.monotonic() - self.session.last_seen_at

    @property
    def age(self) -> float:
        return time.monotonic() - self.session.first_seen_at

    @property
    def problem(self) -> str | None:
        if self.has_finished:
            return f"{self.name} has stopped." if self.session.is_live else None
        if self.silence > SILENT_SECONDS:
            return f"{self.name} has been silent for {self.silence:.0f} s."
        if self.is_lagging and self.age > SILENT_SECONDS:
            return f"{self.name} is behind the others."
        return f"{self.name}: {' '.join(self.troubles):.500}" if self.troubles else None

    def gaps(self, start: float, end: float, reason: str) -> list[Gap]:
        """Returns a gap for each client that this sender has seen, or else one for all clients."""
        if self.session.sends_logs:
            return []
        clients = self.parties.senders()
        return [Gap(start, end, reason, client) for client in clients] or [Gap(start, end, reason)]

    def outage_gaps(self, until: float) -> list[Gap]:
        reason = "a sensor had stopped" if self.has_finished else "a sensor was silent or late"
        return self.gaps(self.watermark, until, reason) if self.watermark < until else []

    def is_restart_of(self, old: "Sender") -> bool:
        """Whether this is `old`, restarted.

        Senders of one name are different taps if they ran concurrently, or sent files from the start.
        """
        return (
            self.session.name == old.session.name
            and self.session.first_seen_at > old.session.last_seen_at
            and self.seen_from is not None
            and (old.session.is_live or self.joined_late)
        )


class SenderTable:
    def __init__(self, expected: int | None, patience_seconds: float) -> None:
        self.expected = expected
        self.patience_seconds = patience_seconds
        self.all: dict[str, Sender] = {}  # by key
        self.numbers = count()
        self.has_started = False

    def __iter__(self) -> Iterator[Sender]:
        return iter(list(self.all.values()))

    def __len__(self) -> int:
        return len(self.all)

    @property
    def are_live(self) -> bool:
        return any(each.session.is_live for each in self)

    @property
    def are_missing(self) -> bool:
        return len(self) < (self.expected or 0)

    def add(self, session: "Session") -> Sender:
        by_name = {each.name: each for each in self}
        names = (session.name + (f" #{number}" if number > 1 else "") for number in count(1))
        name = next(each for each in names if each not in by_name)
        sender = Sender(f"{name}/{next(self.numbers)}", name, session)
        sender.joined_late = sender.is_lagging = self.has_started and not session.sends_logs
        if self.has_started and session.name in by_name:  # so that a restart causes no gaps for other caches
            sender.parties = deepcopy(by_name[session.name].parties)
        self.all[sender.key] = sender
        return sender

    def remove(self, sender: Sender) -> None:
        sender.session.is_retired = True
        del self.all[sender.key]

    def try_start(self) -> bool:
        """Returns whether enough senders have connected to start. Senders of files wait with no timeout."""
        if self.all and not self.has_started:
            waited = max(each.age for each in self)
            if self.expected is None:
                self.has_started = waited >= STARTUP_SECONDS
            else:
                self.has_started = not self.are_missing or (self.are_live and waited >= self.patience_seconds)
        return self.has_started

    def are_done(self) -> bool:
        if self.expected is None or self.are_missing:
            return False
        return all(map(self.has_ended, self)) and any(each.has_finished for each in self)

    def has_ended(self, sender: Sender) -> bool:
        """Whether it has finished, or has timed out."""
        return sender.has_finished or sender.silence > self.patience_seconds

    def awaited(self) -> list[Sender]:
        return [
            each for each in self if not (each.has_finished or each.is_lagging or each.session.sends_logs)
        ]

    def of_logs(self) -> list[Sender]:
        """The senders of logs that are still running."""
        return [each for each in self if each.session.sends_logs and not self.has_ended(each)]

    def update_lagging(self, now: float) -> None:
        """Decides which senders to wait for. `now` is the receiver's watermark."""
        latest_watermark = max(
            (each.latest_watermark for each in self if each.session.is_live and not each.session.sends_logs),
            default=-math.inf,
        )
        for each in self.awaited():
            is_stuck = not each.session.queue and time.monotonic() - each.advanced_at > self.patience_seconds
            is_late = is_stuck and latest_watermark > each.watermark + self.patience_seconds
            each.is_lagging = is_late or self.has_ended(each)
        none_awaited = not self.awaited()
        for each in self:
            is_responsive = each.silence < min(SILENT_SECONDS, self.patience_seconds)
            has_caught_up = each.watermark >= now and each.raw_watermark > -math.inf
            if is_responsive and (has_caught_up or (none_awaited and each.session.queue)):
                each.is_lagging = False

    def restarts(self) -> Iterator[tuple[Sender, Sender]]:
        """Yields each sender that has finished or gone silent, with the one that has replaced it."""
        for old in self:
            if old.has_finished or old.silence > SILENT_SECONDS:
                new = next((each for each in self if each.is_restart_of(old)), None)
                if new is not None:
                    yield old, new
