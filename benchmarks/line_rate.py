"""Measures the monitor on traffic that tcpreplay sends over a veth pair. Needs root.

python -m benchmarks.line_rate WORKLOAD MBIT_PER_SECOND...   whether it keeps up at each rate
python -m benchmarks.line_rate soak [MINUTES [MBIT]]         its memory over time, with ever new URLs
"""

import json
import re
import shlex
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests.lab.harness.live import isolated_monitor

from .live import cpu_seconds
from .speed import capture

DRAIN_SECONDS = 4


@contextmanager
def monitor():
    with tempfile.TemporaryDirectory() as name, isolated_monitor(Path(name)) as lab:
        lab.watch("-i", "tap0")
        yield lab


def drops(report):
    return report["capture"]["left_out"].get("dropped.kernel", 0)


def try_rate(workload, rate):
    with monitor() as lab:
        before = cpu_seconds(lab.process)
        output = lab.host.run(
            "tcpreplay", "-i", "wire0", "--preload-pcap", "--mbps", rate, capture(workload).resolve()
        )
        seconds, reached = (
            float(re.search(pattern, output)[1]) for pattern in (r"in ([\d.]+) sec", r"([\d.]+) Mbps")
        )
        time.sleep(DRAIN_SECONDS)
        used = cpu_seconds(lab.process) - before
        report = lab.stop()
    print(
        f"{workload} at {reached:,.0f} Mbit/s: {drops(report):,} drops, {report['requests']:,} requests, "
        f"{used:.1f} s of CPU for {seconds:.1f} s of traffic"
    )


def soak(minutes=20, rate=200):
    rounds = shlex.join([sys.executable, "-m", "benchmarks.rounds", str(capture("mixed").resolve()), "10000"])
    replay = f"tcpreplay -q -i wire0 --timer nano --mbps {rate} --duration {60 * minutes} -"
    with monitor() as lab:
        lab.host.start("sh", "-c", f"{rounds} | {replay}", output=lab.folder / "replay.log")
        for minute in range(1, minutes + 1):
            time.sleep(60)
            status = Path(f"/proc/{lab.process.pid}/status").read_text()
            own = int(re.search(r"RssAnon:\s+(\d+)", status)[1]) / 1000  # without the kernel's buffer
            report = json.loads(lab.get("/api/report"))
            print(
                f"{minute:3} min: {own:.0f} MB, {report['requests']:,} requests, {drops(report):,} drops",
                flush=True,
            )
        lab.stop()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "soak":
        soak(*map(int, sys.argv[2:]))
    for rate in sys.argv[2:] if sys.argv[1] != "soak" else ():
        try_rate(sys.argv[1], rate)
