"""What TCP reassembly hands to the protocol above it."""


class Peers:
    """A connection's two ends. Side 0 opened it, or sent the first packet seen if no handshake was."""

    def __init__(self, addresses: tuple[str, str], ports: tuple[int, int], first_time: float) -> None:
        self.addresses = addresses
        self.ports = ports
        self.first_time = first_time
        self.from_start = False  # the handshake was seen, so the first byte starts a message
        self.connect_time: float | None = None
        self.scheme = "http"  # "https" if the bytes were decrypted
        self.proxied_client: str | None = None  # from a PROXY protocol header
        self.proxied_port: int | None = None


class Receiver:
    """Takes both directions of one connection, each in order, and causes before their effects.

    Times are those of the packets that carried the bytes. This base class ignores everything.
    """

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        """`data[start:end]` is the next run of bytes, and began a segment unless it overlapped another.

        Its sender had not yet seen the last `unseen` bytes that were delivered from the other side.
        """

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        """`length` bytes are missing: the tail of a packet if `snapped`, or else whole packets."""

    def close(self, side: int, time: float, orderly: bool) -> None:
        """No more will come from this side. It sent FIN if `orderly`, or else was reset or given up on."""
