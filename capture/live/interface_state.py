"""What Linux says of its network interfaces."""

import fcntl
import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ANY = "any"
GET_FLAGS, UP, RUNNING = 0x8913, 0x1, 0x40
# Not rx_dropped: that also counts frames which we saw and no protocol wanted, as is usual on a mirror port.
LOSS_COUNTERS = ("statistics/rx_missed_errors", "statistics/rx_fifo_errors")
SYSFS = Path("/sys/class/net")


class State(NamedTuple):
    number: int  # the interface index, which changes when it is deleted and made again
    fault: str | None  # why it can show no packets
    carrier_changes: int = 0
    lost: int = 0  # by the card, before the kernel had them


def names() -> list[str]:
    return [name for _, name in socket.if_nameindex()]


def state_of(name: str) -> State:
    if name == ANY:
        return State(0, None)
    try:
        number = socket.if_nametoindex(name)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as asking:
            answer = fcntl.ioctl(asking, GET_FLAGS, struct.pack("40s", name.encode()))
    except (OSError, ValueError):
        return State(-1, "is gone")
    flags = struct.unpack_from("H", answer, 16)[0]
    fault = "is down" if not flags & UP else None if flags & RUNNING else "has no carrier"
    if _read(name, "ifindex") != number:  # /sys is hidden, or shows another namespace
        return State(number, fault)
    lost = sum(_read(name, counter) for counter in LOSS_COUNTERS)
    return State(number, fault, _read(name, "carrier_changes"), lost)


def _read(name: str, file: str) -> int:
    with suppress(OSError, ValueError):
        return int((SYSFS / name / file).read_bytes())
    return 0
