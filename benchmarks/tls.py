"""Measures decryption: `python -m benchmarks.tls`, from the project's root. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.packets import pcap, request, response
from tests.tls import Site, make_certificate

PCAP_HEADER_BYTES = 24
WORKLOADS = {  # connections, requests on each, and bytes in a body
    "short connections": (5000, 1, 2000),
    "small objects": (200, 100, 2000),
    "one long connection": (1, 500, 1_000_000),
}


def write_capture(path: Path, site: Site, connections: int, requests: int, size: int) -> None:
    now = 1.0
    with path.open("wb") as file:
        file.write(pcap([]))
        for number in range(connections):
            secured = site.connect(now, client_port=10_000 + number)
            for index in range(requests):
                now += 0.01
                secured.client.send(now, request(f"/{index}"))
                secured.server.send(
                    now + 0.001, response(body=bytes(size)), mss=1460 if size < 10**5 else 9000
                )
                secured.client.incoming.read()
                if index == requests - 1:
                    secured.tcp.close(now + 0.002)
                file.write(pcap(secured.frames)[PCAP_HEADER_BYTES:])
                secured.frames.clear()
            now += 0.01


def measure(name: str, capture: Path, keylog: Path, expected: int) -> None:
    command = [sys.executable, "-m", "cachetap.cli", "extract", f"--tls-keylog={keylog}", str(capture)]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        assert sum(b'"status":200' in line for line in process.stdout) == expected
        usage = os.wait4(process.pid, 0)[2]  # includes tshark
    cpu, megabytes = usage.ru_utime + usage.ru_stime, capture.stat().st_size / 1e6
    print(
        f"{name}: {megabytes:.0f} MB in {cpu:.1f} s of CPU ({time.monotonic() - began:.1f} s elapsed), "
        f"{megabytes / cpu:.1f} MB/s, {expected / cpu:,.0f} requests/s, "
        f"largest process {usage.ru_maxrss / 1024:.0f} MB"
    )


def main() -> None:
    for name, (connections, requests, size) in WORKLOADS.items():
        with tempfile.TemporaryDirectory() as folder:
            capture, keylog = Path(folder, "tls.pcap"), Path(folder, "keys")
            write_capture(capture, Site(make_certificate(Path(folder)), keylog), connections, requests, size)
            measure(name, capture, keylog, connections * requests)


if __name__ == "__main__":
    main()
