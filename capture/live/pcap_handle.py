"""One interface's buffer in the kernel, read through libpcap.

The kernel fills a ring of blocks, and hands one over when it is full or `HANDOVER_MS` old. We read with
`next_batch`, at a quarter of the cost of `dispatch`. It omits wire lengths, so we capture whole frames.
"""

import os
import select
import shlex
import socket
import struct
import sys
from array import array

from ...events import Frames, InputError
from ...events.packets import FRAME_COLUMNS
from ..bpf import RAW_IN_FILES, SNAP_LENGTH, TYPED_HEADERS, VLAN_TYPES, Filter, compile_filter
from ..files.frame_blocks import batch_rows, has_type
from .interface_state import ANY

HANDOVER_MS = 50
# A read should give about a megabyte, and frames can have 60 bytes or, with offloading, 64 kB.
PACKETS_AT_ONCE, MAX_READ_PACKETS, MAX_READ_BYTES = 256, 2048, 2**20
NO_RIGHTS, NOT_UP = (-8, -11), -9  # from pcap_activate
ALL_PROTOCOLS, SOL_PACKET, ADD_MEMBERSHIP, PROMISCUOUS = 3, 263, 1, 1


class PcapHandle:
    """Raises `InputError` if the interface cannot be opened."""

    def __init__(self, name: str, expression: str, buffer_bytes: int, promiscuous: bool) -> None:
        import pcapy

        self.name = name
        self.promiscuous = promiscuous and name != ANY
        self.filter: Filter | None = None
        self.drops_seen = 0
        self.was_interrupted = False  # the interface went down, however briefly
        try:
            self.handle = pcapy.create(name)
            self.handle.set_snaplen(SNAP_LENGTH)
            self.handle.set_promisc(self.promiscuous)
            self.handle.set_timeout(HANDOVER_MS)
            self.handle.set_buffer_size(buffer_bytes)
            if (status := self.handle.activate() or 0) < 0:
                raise InputError(_refusal(name, status))
            self.handle.setnonblock(1)
            link_type = self.handle.datalink()
            self.link_type = RAW_IN_FILES if link_type == pcapy.DLT_RAW else link_type
            if expression.strip():
                self._set_filter(expression)
        except pcapy.PcapError as error:
            raise InputError(f"cannot capture on {name}: {error}") from None
        self.socket = socket.socket(fileno=os.dup(self.handle.getfd()))
        self.hardware_type = self.socket.getsockname()[3]
        self.poll = select.poll()
        self.poll.register(self.socket, select.POLLIN)

    def _set_filter(self, expression: str) -> None:
        """The kernel looks through one VLAN tag. It passes us frames that have more, and we judge those."""
        compile_filter(expression, self.link_type)
        exact = Filter(expression)
        if exact.skips_tags and self.link_type in TYPED_HEADERS:
            self.filter = exact
            tagged = " or ".join(f"ether proto 0x{kind.hex()}" for kind in VLAN_TYPES)
            expression = f"{tagged} or ({expression})"
        self.handle.setfilter(expression)

    @property
    def has_packets(self) -> bool:
        """Leaving aside the block that the kernel is still filling."""
        return any(events & select.POLLIN for _, events in self.poll.poll(0))

    def read(self) -> tuple[Frames, int | None]:
        """Never waits. Also gives the time of the last packet, which the filter may have taken out."""
        import pcapy

        if self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):  # asking clears it
            self.was_interrupted = True
        parts, table, size = [], array("q"), 0
        try:
            while (
                size < MAX_READ_BYTES and len(table) < MAX_READ_PACKETS * FRAME_COLUMNS and self.has_packets
            ):
                data, records = self.handle.next_batch(PACKETS_AT_ONCE)
                if not records:
                    break
                table.frombytes(batch_rows(records, size, self.link_type))
                parts.append(data)
                size += len(data)
        except pcapy.PcapError:
            self.was_interrupted = True
        block = Frames(b"".join(parts), table.tobytes())
        if self.filter is not None and has_type(block, TYPED_HEADERS[self.link_type][0], VLAN_TYPES):
            block = self.filter.apply(block)
        return block, table[-FRAME_COLUMNS] if table else None

    def new_drops(self) -> int:
        """Packets that found the ring full, since the last call."""
        before, self.drops_seen = self.drops_seen, self.handle.stats()[1]
        return (self.drops_seen - before) % 2**32

    def rebind(self, number: int) -> bool:
        """Turns to a new interface of the same name. Unlike opening one, this needs no rights.

        Returns False if it is of another kind, whose frames this ring would misread.
        """
        self.socket.bind((self.name, ALL_PROTOCOLS))
        if self.promiscuous:
            request = struct.pack("iHH8x", number, PROMISCUOUS, 0)
            self.socket.setsockopt(SOL_PACKET, ADD_MEMBERSHIP, request)
        return bool(self.socket.getsockname()[3] == self.hardware_type)

    def close(self) -> None:
        self.socket.close()
        self.handle.close()


def _refusal(name: str, status: int) -> str:
    if status in NO_RIGHTS:
        python = shlex.quote(os.path.realpath(sys.executable))
        return (
            f"capturing on {name} needs the right CAP_NET_RAW. Do one of these:\n"
            "  start it with sudo, and add --user NAME to give up root once the interface is open\n"
            "  in a systemd unit, set AmbientCapabilities=CAP_NET_RAW\n"
            f"  sudo setcap cap_net_raw=ep {python}   (then anyone who can run that Python can capture)"
        )
    if status == NOT_UP:
        return f"{name} is down. Bring it up with: ip link set {shlex.quote(name)} up"
    return f"cannot capture on {name} (libpcap status {status}). If memory is short, lower buffer_megabytes"
