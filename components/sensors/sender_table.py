"""Keeps track of a receiver's senders: how far each has come, and for whom time waits.

Time waits for the sender that is furthest behind. One that is silent, or far behind a live one, is left
behind until it catches up: the rest go on, and what it could have seen meanwhile is in doubt.
"""

import math
import time
from collections.abc import Iterator
from copy import deepcopy
from itertools import count
from typing import TYPE_CHECKING

from ...analysis.sensors.clock_offsets import Offset
from ...analysis.sensors.normalisation import Parties
from ...events import Gap

if TYPE_CHECKING:
    from ..transport.reliable_receiver import Session

SILENT_SECONDS = 3.0  # a sender calls twice a second
GATHERING_SECONDS = 3.0  # for others to turn up, after the first of an unknown number


class Sender:
    def __init__(self, key: str, name: str, session: "Session") -> None:
        self.key = key  # never used again, whereas a name passes to its successor
        self.name = name
        self.session = session
        self.parties = Parties()
        self.troubles: tuple[str, ...] = ()
        self.packets = self.dropped = 0
        self.stamp = -math.inf  # its watermark, by its own clock
        self.offset: Offset | None = None  # from `reference`, if the traffic shows it
        self.reference = session
        self.seen_from: float | None = None  # by our clock
        self.moved_at = time.monotonic()
        self.has_finished = self.is_latecomer = self.is_left_behind = False

    def ahead(self, stamp: float) -> float:
        """How far its clock is ahead of ours. A file's times owe nothing to the clock of its reader."""
        by_calls = self.reference.clock_ahead if self.reference.is_live else 0.0
        return by_calls + (self.offset.when(stamp - self.offset.seconds) if self.offset else 0.0)

    def corrected(self, stamp: float) -> float:
        return stamp - self.ahead(stamp) if math.isfinite(stamp) else stamp

    @property
    def watermark(self) -> float:
        return self.corrected(self.stamp)

    @property
    def front(self) -> float:
        """How far it has come, counting what we have not taken yet."""
        stamp = self.session.parcels[-1].watermark if self.session.parcels else None
        return self.corrected(self.stamp if stamp is None else stamp)

    @property
    def silence(self) -> float:
        return 0.0 if self.session.parcels else time.monotonic() - self.session.heard_at

    @property
    def age(self) -> float:
        return time.monotonic() - self.session.first_heard_at

    @property
    def problem(self) -> str | None:
        if self.has_finished:
            return f"{self.name} has stopped." if self.session.is_live else None
        if self.silence > SILENT_SECONDS:
            return f"{self.name} has been silent for {self.silence:.0f} s."
        if self.is_left_behind and self.age > SILENT_SECONDS:
            return f"{self.name} is behind the others."
        return f"{self.name}: {' '.join(self.troubles):.500}" if self.troubles else None

    def gaps(self, start: float, end: float, reason: str) -> list[Gap]:
        """For whoever sent requests past it, or else for anyone."""
        clients = self.parties.senders()
        return [Gap(start, end, reason, client) for client in clients] or [Gap(start, end, reason)]

    def absence(self, until: float) -> list[Gap]:
        reason = "a sensor had stopped" if self.has_finished else "a sensor was silent or late"
        return self.gaps(self.watermark, until, reason) if self.watermark < until else []

    def succeeds(self, old: "Sender") -> bool:
        """Namesakes that ran side by side, or whose files were gathered together, are different taps."""
        return (
            self.session.name == old.session.name
            and self.session.first_heard_at > old.session.heard_at
            and self.seen_from is not None
            and (old.session.is_live or self.is_latecomer)
        )


class Senders:
    def __init__(self, expected: int | None, patience_seconds: float) -> None:
        self.expected = expected
        self.patience_seconds = patience_seconds
        self.all: dict[str, Sender] = {}  # by key
        self.numbers = count()
        self.have_gathered = False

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
        taken = {each.name: each for each in self}
        names = (session.name + (f" #{number}" if number > 1 else "") for number in count(1))
        name = next(each for each in names if each not in taken)
        sender = Sender(f"{name}/{next(self.numbers)}", name, session)
        sender.is_latecomer = sender.is_left_behind = self.have_gathered
        if self.have_gathered and session.name in taken:  # so that a restart casts no doubt on other caches
            sender.parties = deepcopy(taken[session.name].parties)
        self.all[sender.key] = sender
        return sender

    def remove(self, sender: Sender) -> None:
        sender.session.is_dismissed = True
        del self.all[sender.key]

    def gather(self) -> bool:
        """Whether to begin. A file can wait for the other taps' files for as long as it takes."""
        if self.all and not self.have_gathered:
            waited = max(each.age for each in self)
            if self.expected is None:
                self.have_gathered = waited >= GATHERING_SECONDS
            else:
                self.have_gathered = not self.are_missing or (
                    self.are_live and waited >= self.patience_seconds
                )
        return self.have_gathered

    def are_done(self) -> bool:
        if self.expected is None or self.are_missing:
            return False
        return all(map(self.is_gone, self)) and any(each.has_finished for each in self)

    def is_gone(self, sender: Sender) -> bool:
        return sender.has_finished or sender.silence > self.patience_seconds

    def awaited(self) -> list[Sender]:
        return [each for each in self if not (each.has_finished or each.is_left_behind)]

    def review(self, now: float) -> None:
        """Decide whom to wait for. `now` is the time that has been passed on."""
        front = max((each.front for each in self if each.session.is_live), default=-math.inf)
        for each in self.awaited():
            is_stuck = not each.session.parcels and time.monotonic() - each.moved_at > self.patience_seconds
            is_late = is_stuck and front > each.watermark + self.patience_seconds
            each.is_left_behind = is_late or self.is_gone(each)
        is_alone = not self.awaited()
        for each in self:
            is_heard = each.silence < min(SILENT_SECONDS, self.patience_seconds)
            has_caught_up = each.watermark >= now and each.stamp > -math.inf
            if is_heard and (has_caught_up or (is_alone and each.session.parcels)):
                each.is_left_behind = False

    def successions(self) -> Iterator[tuple[Sender, Sender]]:
        """Each sender that has ended or fallen silent, with the one that has since come in its name."""
        for old in self:
            if old.has_finished or old.silence > SILENT_SECONDS:
                new = next((each for each in self if each.succeeds(old)), None)
                if new is not None:
                    yield old, new
