"""Recording with tcpdump."""

import contextlib
import re
import signal
import time
from dataclasses import dataclass

from ..errors import LabError
from ..waiting import wait_until
from .network import Host

# Immediate mode gives each packet a slot of the snap length, so the default would leave room for few
# packets. No frame in the lab is longer than 1,520 bytes.
_SNAP_LENGTH = 2048
_BUFFER_KIB = 32 * 1024


@dataclass(frozen=True)
class Tap:
    """A place from which all of a topology's traffic is seen."""

    host: Host
    interface: str

    @contextlib.contextmanager
    def recording(self, pcap):
        """Write the traffic of the `with` block to `pcap`, and fail if any packet was lost."""
        output = pcap.with_suffix(".tcpdump")
        tcpdump = self.host.start(
            *("tcpdump", "-i", self.interface, "-n", "-Z", "root", "--immediate-mode", "-U"),
            *("-s", _SNAP_LENGTH, "-B", _BUFFER_KIB, "-w", pcap),
            output=output,
        )
        wait_until(lambda: "listening on" in output.read_text() or tcpdump.poll() is not None, "tcpdump")
        if tcpdump.poll() is not None:
            raise LabError(f"tcpdump did not start:\n{output.read_text()}")
        try:
            yield
            wait_until(lambda: _stopped_growing(pcap), "the traffic to end")
        finally:
            tcpdump.send_signal(signal.SIGTERM)
            tcpdump.wait(10)
        if not re.search(r"^0 packets dropped by kernel", output.read_text(), re.MULTILINE):
            raise LabError(f"the recording is incomplete:\n{output.read_text()}")


def _stopped_growing(pcap):
    size = pcap.stat().st_size
    # Longer than the slowest site's delay, so that a background fetch is recorded to its end.
    time.sleep(0.3)
    return pcap.stat().st_size == size
