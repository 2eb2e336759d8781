"""The stage that decrypts HTTPS."""

import math
from collections.abc import Sequence
from os.path import expanduser
from typing import TYPE_CHECKING, Annotated

from ...capture.tcp.delivery import DeliveryQueue
from ...events import Gap, NoResponse, Segments, Transaction, Underway
from .. import base
from ..base import Component, option
from .protocols import WATERMARK_LAG_SECONDS, emit_when_delivered

if TYPE_CHECKING:
    from ...capture.tls.extractor import TlsExtractor


class Tls(Component):
    """Extracts HTTP transactions from TLS, decrypted by tshark. With no key log it does nothing."""

    takes = (Segments,)
    gives = (Transaction, Underway, Gap, NoResponse)

    class Options(base.Options):
        keylogs: Annotated[tuple[str, ...], option("Files of TLS secrets, as SSLKEYLOGFILE writes them")] = ()
        max_connections: Annotated[int, option("Maximum connections decrypted at once", gt=0, le=10**8)] = (
            20_000
        )
        max_tshark_bytes: Annotated[
            int, option("tshark is restarted when it has grown by about this much", gt=0, le=2**40)
        ] = 128 * 2**20

    options: Options
    extractor: "TlsExtractor | None" = None

    def start(self) -> None:
        if not self.options.keylogs:
            return
        from ...capture.tls.extractor import TlsExtractor
        from ...capture.tls.keylog import KeyLog
        from ...capture.tls.record_decryptor import RecordDecryptor
        from ...capture.tls.tshark import find_command

        keys = KeyLog(self.counters)
        for path in self.options.keylogs:
            if bad := keys.read(expanduser(path)):
                self.notice(f"{path}: lines that hold no complete TLS secret were skipped: {bad:,}.")
        decryptor = RecordDecryptor(find_command(), self.counters, self.notice, self.options.max_tshark_bytes)
        self.extractor = TlsExtractor(keys.secrets, decryptor, self.counters, self.options.max_connections)
        self.queue = DeliveryQueue(self.extractor.reassembler.slow_links)

    def process(self, batch: Sequence[Segments]) -> None:
        if self.extractor is not None:
            for segments in batch:
                self.extractor.feed(segments)

    def advance(self, now: float) -> float:
        extractor = self.extractor
        if extractor is None:
            return now
        watermark = now
        if now == math.inf:
            extractor.finish()
        else:
            watermark = extractor.advance(now) - WATERMARK_LAG_SECONDS
        recorder = extractor.recorder
        in_flight = recorder.take_in_flight(watermark)
        output = in_flight, recorder.transactions, recorder.gaps, recorder.take_waits(now), watermark
        recorder.transactions, recorder.gaps = [], []
        return emit_when_delivered(self, self.queue, output, now)

    def finish(self) -> None:
        super().finish()
        extractor = self.extractor
        if extractor is not None and not (
            self.counters["decrypted_connections"] or extractor.decryptor.has_failed
        ):
            self.notice(f"Nothing was decrypted. {self._explain_no_decryption(extractor.accepted)}")

    def _explain_no_decryption(self, with_keys: int) -> str:
        counters = self.counters
        if counters["dropped.tls_undecryptable"]:
            return "The key log names these connections, but its secrets for them are wrong or incomplete."
        if with_keys:
            return "The handshakes are incomplete. Capture both directions, and whole packets (tcpdump -s 0)."
        if counters["skipped.tls_no_key"]:
            return "The key log matches no connection in the capture. It must be written during the capture."
        if counters["skipped.tls_handshake_missed"]:
            return "No TLS handshake was seen. Capture whole packets, from before the connections open."
        if counters["skipped.tls_tunnel"]:
            return "The TLS runs through a proxy's tunnels, which no cache can read, and is left as it is."
        return "The capture holds no TLS outside tunnels."

    def close(self) -> None:
        if self.extractor is not None:
            self.extractor.decryptor.close()
