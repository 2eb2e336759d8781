"""A quick first reading of a capture, to learn when it was made and whose traffic it holds."""

from collections import Counter
from collections.abc import Iterator

from ...events import Frames
from ...events.packets import FRAME_COLUMNS, SEGMENT_COLUMNS
from ..files.frame_blocks import longest_silence_ns
from ..files.input_file import InputFile
from ..packets.addresses import address_text
from ..packets.decoder import Decoder

FIRST_SAMPLE, LATER_SAMPLE = 512, 16  # packets of a block
MAX_CONNECTIONS = 4096
MAX_KEPT = 64  # of each kind for one file, so that thousands of files fit in memory

End = tuple[str, int]
Route = tuple[str, str, int]  # client, server and the server's port
Party = tuple[str, int | None]  # a server with its port, or a client


class Prescan:
    def __init__(self, file: InputFile) -> None:
        self.file = file
        self.packets = 0
        self.first_ns = self.last_ns = 0
        self.longest_silence_ns = 0
        self.first_packet = 0  # its hash
        self.routes = Counter[Route]()  # both count the sampled packets
        self.parties = Counter[Party]()

    def read(self) -> Iterator[None]:
        """Yields after each block, so that the caller stays in control."""
        decoder = Decoder(Counter())
        connections = Counter[tuple[End, End]]()
        for block in self.file.frames():
            sample_size = LATER_SAMPLE if self.packets else FIRST_SAMPLE
            if not self.packets:
                self.first_ns = self.last_ns = block.cells[0]
                self.first_packet = hash(next(block.unpack()).data)
            silences = block.cells[0] - self.last_ns, longest_silence_ns(block)
            self.longest_silence_ns = max(self.longest_silence_ns, *silences)
            self.last_ns = block.cells[-FRAME_COLUMNS]
            self.packets += block.count
            if len(connections) < MAX_CONNECTIONS:
                connections.update(_connections(decoder, _sample(block, sample_size)))
            yield
        self._find_parties(connections)

    @property
    def fingerprint(self) -> tuple[int, ...]:
        """What a copy shares, however it is packed."""
        return self.first_ns, self.last_ns, self.packets, self.first_packet

    def _find_parties(self, connections: Counter[tuple[End, End]]) -> None:
        """A sample seldom holds a handshake, so the server is the busier end, or else the lower port."""
        uses = Counter(end for connection in connections for end in connection)
        routes, parties = Counter[Route](), Counter[Party]()
        for ends, count in connections.items():
            server, client = sorted(ends, key=lambda end: (-uses[end], end[1]))
            routes[client[0], *server] += count
            parties.update({server: count, (client[0], None): count})
        self.routes.update(dict(routes.most_common(MAX_KEPT)))
        self.parties.update(dict(parties.most_common(MAX_KEPT)))


def _sample(block: Frames, size: int) -> Frames:
    width = 8 * FRAME_COLUMNS
    starts = range(0, len(block.table), width * (block.count // size + 1))
    return Frames(block.data, b"".join(block.table[at : at + width] for at in starts))


def _connections(decoder: Decoder, block: Frames) -> Iterator[tuple[End, End]]:
    for segments in decoder.decode(block)[0]:
        data, cells = segments.data, memoryview(segments.table).cast("q")
        for row in range(0, len(cells), SEGMENT_COLUMNS):
            at, size, ports_at = cells[row + 1 : row + 4]
            one, other = (
                (address_text(data[start : start + size]), int.from_bytes(data[port : port + 2], "big"))
                for start, port in ((at, ports_at), (at + size, ports_at + 2))
            )
            yield min(one, other), max(one, other)
