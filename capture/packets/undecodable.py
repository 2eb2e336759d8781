"""Reports gaps for undecodable packets, because a fetch may have been among them."""

from ...events import Gap
from .addresses import format_address

JOIN_SECONDS = 0.01
# Past this many senders a gap applies to all senders, so that spoofed addresses cannot displace a real one.
MAX_SENDERS, SENDER_SECONDS = 256, 60.0
REASON = "packets could not be decoded"


class UndecodableGaps:
    """Merges each sender's undecodable packets into gaps."""

    def __init__(self) -> None:
        self.gaps: list[Gap] = []
        self.latest: dict[bytes, Gap] = {}
        self.senders: set[bytes] = set()
        self.senders_since = 0.0

    def add(self, time: float, sender: bytes) -> None:
        """Record an undecodable packet. `sender` is a binary IP address, or empty if it is unknown."""
        if abs(time - self.senders_since) > SENDER_SECONDS:
            self.senders, self.senders_since = set(), time
        if sender not in self.senders and len(self.senders) >= MAX_SENDERS:
            sender = b""
        self.senders.add(sender)
        gap = self.latest.get(sender)
        if gap is not None and gap.ts <= time <= gap.end + JOIN_SECONDS:
            gap.end = max(gap.end, time)
        else:
            gap = self.latest[sender] = Gap(time, time, REASON, format_address(sender) if sender else None)
            self.gaps.append(gap)

    def take(self) -> list[Gap]:
        gaps, self.gaps, self.latest = self.gaps, [], {}
        return gaps
