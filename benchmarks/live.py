"""Times live capture over a veth pair, as root: python -m benchmarks.live [PACKETS_PER_SECOND [FLAG...]]"""

import gzip
import os
import struct
import sys
import tempfile
import time
from pathlib import Path

import dpkt

from tests.cli.running import COMMAND, ROOT
from tests.lab.harness.live import isolated_monitor

SECONDS = 5
SOURCE_ALONE = "version = 1\n[components.interfaces]\nnames = 'tap0'\n"


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def rounds(frames, count):
    """The sample again and again, each time on new connections."""
    for number in range(count):
        for at, frame in frames:
            if frame[12:14] == b"\x08\x00" and frame[23] == dpkt.ip.IP_PROTO_TCP:
                ports = struct.unpack_from("!HH", frame, 34)
                ports = [port if port < 32768 else 32768 + (port + 131 * number) % 32768 for port in ports]
                frame = frame[:34] + struct.pack("!HH", *ports) + frame[38:]
            yield at, frame


def load(lab, frames, rate):
    loops = max(rate * SECONDS // len(frames), 1)
    before = cpu_seconds(lab.process)
    lab.send(rounds(frames, loops), "--preload-pcap", "--pps", rate, "--pps-multi", 50)
    used = cpu_seconds(lab.process) - before
    print(f"  {loops * len(frames):,} packets, {used / SECONDS:.0%} of a core")


def main(rate, flags):
    with gzip.open(ROOT / "samples" / "nginx.pcap.gz") as file:
        frames = list(dpkt.pcap.Reader(file))
    with tempfile.TemporaryDirectory() as name, isolated_monitor(folder := Path(name)) as lab:
        print("The source alone")
        (folder / "alone.toml").write_text(SOURCE_ALONE)
        lab.log = folder / "alone.log"
        lab.process = lab.host.start(*COMMAND, "run", folder / "alone.toml", output=lab.log)
        lab.wait_for_log("Capturing on")
        load(lab, frames, rate)
        lab.process.terminate()
        lab.process.wait()
        print("  with drops" if "dropping" in lab.log.read_text() else "  no drops")

        print("The monitor")
        lab.watch("-i", "tap0", *flags)
        load(lab, frames, rate)
        began = time.monotonic()
        report = lab.stop()
        print(f"  read {report['capture']['packets']:,} packets, with {report['requests']:,} requests")
        print(f"  exited {time.monotonic() - began:.2f} s after SIGTERM")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 115_000, sys.argv[2:])
