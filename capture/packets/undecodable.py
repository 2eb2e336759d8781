"""The times at which packets passed that could not be read. A fetch may have been among them."""

from ...events import Gap
from .addresses import address_text

JOIN_SECONDS = 0.01
# A gap from any further sender stands for all senders, so forged addresses cannot crowd out a real one.
MAX_SENDERS, SENDER_SECONDS = 256, 60.0
REASON = "packets could not be decoded"


class BlindSpots:
    def __init__(self) -> None:
        self.gaps: list[Gap] = []
        self.latest: dict[bytes, Gap] = {}
        self.senders: set[bytes] = set()
        self.senders_since = 0.0

    def note(self, time: float, sender: bytes) -> None:
        """`sender` is a packed address, or empty if it could be anyone."""
        if abs(time - self.senders_since) > SENDER_SECONDS:
            self.senders, self.senders_since = set(), time
        if sender not in self.senders and len(self.senders) >= MAX_SENDERS:
            sender = b""
        self.senders.add(sender)
        gap = self.latest.get(sender)
        if gap is not None and gap.ts <= time <= gap.end + JOIN_SECONDS:
            gap.end = max(gap.end, time)
        else:
            gap = self.latest[sender] = Gap(time, time, REASON, address_text(sender) if sender else None)
            self.gaps.append(gap)

    def take(self) -> list[Gap]:
        gaps, self.gaps, self.latest = self.gaps, [], {}
        return gaps
