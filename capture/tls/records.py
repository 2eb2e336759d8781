"""Splits one direction of a TLS connection into records, keeping each packet's time (RFC 8446, 5.1)."""

from collections.abc import Iterator
from typing import NamedTuple

CHANGE_CIPHER, ALERT, HANDSHAKE, APPLICATION, HEARTBEAT = range(20, 25)
HEADER_BYTES = 5
MAX_BODY_BYTES = 2**14 + 2048
MAX_PIECES = 256  # 16 kB in segments of 64 bytes; smaller segments share a time
# A cipher puts up to 16 bytes before the plaintext, and in CBC a hole corrupts up to the edges of two blocks.
HOLE_MARGIN = 48
TAIL_BYTES = 96  # enough for the padding and the inner content type, without which nothing can be read
# Replaces a record, so that tshark's record sequence number stays correct.
PLACEHOLDER_RECORD = b"\x17\x03\x03\x00\x11" + bytes(17)


class Piece(NamedTuple):
    """The part of a record that one packet carried, or a hole."""

    end: int
    time: float
    is_hole: bool = False
    truncated: bool = False


class Record(NamedTuple):
    data: bytes  # with its header, and zeros for holes
    pieces: list[Piece]

    @property
    def body_size(self) -> int:
        return len(self.data) - HEADER_BYTES

    @property
    def has_tail(self) -> bool:
        return not any(piece.is_hole and piece.end > len(self.data) - TAIL_BYTES for piece in self.pieces)

    def scaled_pieces(self, size: int) -> Iterator[Piece]:
        """Yield the pieces scaled to a plaintext of this size. The first and last keep their times."""
        at = 0
        for number, piece in enumerate(self.pieces[:-1]):
            end = max(1, min(piece.end - HEADER_BYTES, size - 1))
            if piece.is_hole:
                end = min(piece.end + HOLE_MARGIN, size)
            elif hole_start := self._hole_after(number):
                end = min(end, hole_start - HOLE_MARGIN)
            if end > at:
                at = end
                yield piece._replace(end=end)
        if size > at:
            yield self.pieces[-1]._replace(end=size)

    def _hole_after(self, number: int) -> int:
        """Return the start of a later hole that is close enough to corrupt this piece, or 0."""
        pieces = self.pieces
        for later in range(number + 1, len(pieces)):
            if pieces[later].is_hole:
                return pieces[later - 1].end
            if pieces[later].end > pieces[number].end + HOLE_MARGIN:
                break
        return 0


class RecordSplitter:
    """Splits a stream into records. A hole in a record loses at most that record; one in a header, all."""

    def __init__(self) -> None:
        self.partial = bytearray()
        self.pieces: list[Piece] = []
        self.size = 0  # of the current record, once its header is complete
        self.is_lost = False

    def feed(self, data: bytes, time: float, is_hole: bool = False, truncated: bool = False) -> list[Record]:
        """Return the records that these bytes complete. After lost framing the rest stays in `partial`."""
        records = []
        at = 0
        while at < len(data) and not self.is_lost:
            if is_hole and not self.size:
                self.is_lost = True
                break
            part = data[at : at + (self.size or HEADER_BYTES) - len(self.partial)]
            at += len(part)
            self.partial += part
            self._add_piece(Piece(len(self.partial), time, is_hole, truncated))
            if not self.size and len(self.partial) == HEADER_BYTES:
                self._read_header()
            if len(self.partial) == self.size:
                records.append(Record(bytes(self.partial), self.pieces))
                self.partial, self.pieces, self.size = bytearray(), [], 0
        self.partial += data[at:]
        return records

    def _add_piece(self, piece: Piece) -> None:
        pieces = self.pieces
        if len(pieces) >= MAX_PIECES:
            last = pieces.pop()
            piece = piece._replace(is_hole=piece.is_hole or last.is_hole)
        elif pieces and pieces[-1][1:] == piece[1:]:
            pieces.pop()
        pieces.append(piece)

    def _read_header(self) -> None:
        content_type, major, _, high, low = self.partial
        length = high << 8 | low
        if CHANGE_CIPHER <= content_type <= HEARTBEAT and major == 3 and length <= MAX_BODY_BYTES:
            self.size = HEADER_BYTES + length
        else:
            self.is_lost = True

    def discard(self) -> int:
        """Mark the framing as lost and discard the buffer. Returns the number of bytes discarded."""
        size = len(self.partial)
        self.partial, self.pieces, self.is_lost = bytearray(), [], True
        return size
