"""One libpcap handle and its kernel ring buffer.

The kernel fills a ring of blocks, and delivers a block when it is full or its timeout expires. Reading uses
`next_batch`, at a quarter of the cost of `dispatch`. It omits wire lengths, so whole frames are captured.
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
from ..bpf import ETHERTYPE_OFFSETS, RAW_IN_FILES, SNAP_LENGTH, VLAN_TYPES, Filter, compile_filter
from ..files.frame_blocks import has_ethertype, live_batch_table
from .interface_state import ANY

BLOCK_TIMEOUT_MS = 50
# A read should return about a megabyte, and frames range from 60 bytes to 64 kB with offloading.
BATCH_PACKETS, MAX_READ_PACKETS, MAX_READ_BYTES = 256, 2048, 2**20
PERMISSION_DENIED, NOT_UP = (-8, -11), -9  # from pcap_activate
ALL_PROTOCOLS, SOL_PACKET, ADD_MEMBERSHIP, PROMISCUOUS = 3, 263, 1, 1


class PcapHandle:
    """An open capture on one interface. Raises `InputError` if the interface cannot be opened."""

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
            self.handle.set_timeout(BLOCK_TIMEOUT_MS)
            self.handle.set_buffer_size(buffer_bytes)
            if (status := self.handle.activate() or 0) < 0:
                raise InputError(_activation_error(name, status))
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
        """Install the filter. The kernel skips one VLAN tag; frames with more are filtered in user space."""
        compile_filter(expression, self.link_type)
        exact = Filter(expression)
        if exact.skips_tags and self.link_type in ETHERTYPE_OFFSETS:
            self.filter = exact
            tagged = " or ".join(f"ether proto 0x{ethertype.hex()}" for ethertype in VLAN_TYPES)
            expression = f"{tagged} or ({expression})"
        self.handle.setfilter(expression)

    @property
    def has_packets(self) -> bool:
        """Whether packets are ready, not counting the block that the kernel is still filling."""
        return any(events & select.POLLIN for _, events in self.poll.poll(0))

    def read(self) -> tuple[Frames, int | None]:
        """Read without blocking. Also returns the time of the last packet, even if it was filtered out."""
        import pcapy

        if self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):  # reading the error clears it
            self.was_interrupted = True
        parts, table, size = [], array("q"), 0
        try:
            while (
                size < MAX_READ_BYTES and len(table) < MAX_READ_PACKETS * FRAME_COLUMNS and self.has_packets
            ):
                data, records = self.handle.next_batch(BATCH_PACKETS)
                if not records:
                    break
                table.frombytes(live_batch_table(records, size, self.link_type))
                parts.append(data)
                size += len(data)
        except pcapy.PcapError:
            self.was_interrupted = True
        block = Frames(b"".join(parts), table.tobytes())
        if self.filter is not None and has_ethertype(block, ETHERTYPE_OFFSETS[self.link_type][0], VLAN_TYPES):
            block = self.filter.apply(block)
        return block, table[-FRAME_COLUMNS] if table else None

    def new_drops(self) -> int:
        """Return how many packets were dropped because the ring was full, since the last call."""
        before, self.drops_seen = self.drops_seen, self.handle.stats()[1]
        return (self.drops_seen - before) % 2**32

    def rebind(self, ifindex: int) -> bool:
        """Bind to a re-created interface of the same name. Unlike opening it, this needs no privileges.

        Returns False if its hardware type differs, because this handle would then misread its frames.
        """
        self.socket.bind((self.name, ALL_PROTOCOLS))
        if self.promiscuous:
            request = struct.pack("iHH8x", ifindex, PROMISCUOUS, 0)
            self.socket.setsockopt(SOL_PACKET, ADD_MEMBERSHIP, request)
        return bool(self.socket.getsockname()[3] == self.hardware_type)

    def close(self) -> None:
        self.socket.close()
        self.handle.close()


def _activation_error(name: str, status: int) -> str:
    if status in PERMISSION_DENIED:
        python = shlex.quote(os.path.realpath(sys.executable))
        return (
            f"capturing on {name} needs the CAP_NET_RAW capability. Do one of these:\n"
            "  start it with sudo, and add --user NAME to drop root once the interface is open\n"
            "  in a systemd unit, set AmbientCapabilities=CAP_NET_RAW\n"
            f"  sudo setcap cap_net_raw=ep {python}   (then anyone who can run that Python can capture)"
        )
    if status == NOT_UP:
        return f"{name} is down. Bring it up with: ip link set {shlex.quote(name)} up"
    return f"cannot capture on {name} (libpcap status {status}). If memory is short, lower buffer_megabytes"
