"""Reads the list and state of Linux network interfaces."""

import fcntl
import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ANY = "any"
GET_FLAGS, UP, RUNNING = 0x8913, 0x1, 0x40
# Not rx_dropped: it also counts captured frames that no protocol handled, which is usual on a mirror port.
LOSS_COUNTERS = ("statistics/rx_missed_errors", "statistics/rx_fifo_errors")
SYSFS = Path("/sys/class/net")


class InterfaceState(NamedTuple):
    ifindex: int  # changes when the interface is deleted and recreated
    fault: str | None  # why it cannot capture
    carrier_changes: int = 0
    lost: int = 0  # packets that the NIC dropped before the kernel received them


def names() -> list[str]:
    return [name for _, name in socket.if_nameindex()]


def state_of(name: str) -> InterfaceState:
    if name == ANY:
        return InterfaceState(0, None)
    try:
        ifindex = socket.if_nametoindex(name)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            reply = fcntl.ioctl(sock, GET_FLAGS, struct.pack("40s", name.encode()))
    except (OSError, ValueError):
        return InterfaceState(-1, "is gone")
    flags = struct.unpack_from("H", reply, 16)[0]
    fault = "is down" if not flags & UP else None if flags & RUNNING else "has no carrier"
    if _read(name, "ifindex") != ifindex:  # /sys is hidden, or shows another namespace
        return InterfaceState(ifindex, fault)
    lost = sum(_read(name, counter) for counter in LOSS_COUNTERS)
    return InterfaceState(ifindex, fault, _read(name, "carrier_changes"), lost)


def _read(name: str, file: str) -> int:
    with suppress(OSError, ValueError):
        return int((SYSFS / name / file).read_bytes())
    return 0
