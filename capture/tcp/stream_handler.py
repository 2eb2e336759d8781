"""The interface between TCP reassembly and the protocol above it."""


class Endpoints:
    """A connection's two endpoints. Side 0 sent the SYN or, if none was captured, the first packet."""

    def __init__(self, addresses: tuple[str, str], ports: tuple[int, int], first_time: float) -> None:
        self.addresses = addresses
        self.ports = ports
        self.first_time = first_time
        self.from_start = False  # the handshake was captured, so the first byte starts a message
        self.connect_time: float | None = None
        self.scheme = "http"  # "https" if the bytes were decrypted
        self.proxied_client: str | None = None  # from a PROXY protocol header
        self.proxied_port: int | None = None
        self.closed_side = -1  # the first to send FIN or RST; set before the handler is told
        self.closed_time = 0.0


class StreamHandler:
    """Receives both directions of one connection: each in order, and data before any that acknowledges it.

    Times are those of the packets that carried the bytes. This base class ignores everything.
    """

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        """Handle the next bytes, `data[start:end]`. They start a segment, unless it overlapped another.

        Their sender had not yet acknowledged the last `unacked` bytes delivered from the other side.
        """

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        """Handle missing bytes: a packet's tail if `truncated` by the snap length, else whole packets."""

    def close(self, side: int, time: float, graceful: bool) -> None:
        """Handle the end of one direction: by FIN if `graceful`, else by a reset, timeout or eviction."""
