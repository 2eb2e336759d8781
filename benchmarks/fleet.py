"""Measures a sensor, and a collector with 1 and with 100 sensors: python -m benchmarks.fleet CAPTURE

A real sensor extracts the capture. Its transactions are then replayed live to a real collector, round-robin
among the sensors, each of which has a cache and an origin of its own.
"""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import msgspec

from cachetap.analysis.sensors.normalisation import shift
from cachetap.components.transport.endpoints import ConnectingOptions, Endpoint
from cachetap.components.transport.protocol import DataMessage
from cachetap.components.transport.reliable_sender import ReliableSender
from cachetap.events import Transaction, decode_batch, encode_batch
from cachetap.stacks import Stack
from cachetap.stacks.definition.loader import parse
from tests.cli.running import COMMAND

from .live import cpu_seconds

RATE = 4000  # transactions a second, from all sensors together
SECONDS = 15
STEP_SECONDS = 0.2
WARM_UP_SECONDS = 3  # a collector begins by holding a sample back


def wait_for_usage(process):
    """Wait for the process, and return its CPU seconds and peak megabytes."""
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def extract(capture, endpoint):
    sensor = subprocess.Popen(
        [*COMMAND, "sensor", "-r", capture, "--to", endpoint], stderr=subprocess.DEVNULL
    )
    text = f"version = 1\n[components.receive]\nbind = '{endpoint}'\nsenders = 1"
    stack, events = Stack(parse("sink", text.encode())), []
    stack.subscribe("receive", events.extend)

    def watch_sensor():
        state = os.waitid(os.P_PID, sensor.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if state and state.si_status:
            sys.exit(f"the sensor failed. See why with: cachetap extract {capture}")

    stack.run(watch_sensor)
    seconds, megabytes = wait_for_usage(sensor)
    transactions = sorted(
        (each for each in events if isinstance(each, Transaction)), key=lambda each: each.ts
    )
    count, packets = len(transactions), stack["receive"].counters["packets"]
    print(
        f"sensor: {count / seconds:,.0f} transactions and {packets / seconds:,.0f} packets per CPU second, "
        f"{len(encode_batch(transactions)) / count:.0f} bytes each on the link, {megabytes:.0f} MB"
    )
    return transactions


def overlapping_groups(transactions):
    """Return encoded groups of overlapping transactions for one path, such as a request and its fetch."""
    found, latest = [], {}
    for each in transactions:
        if each.path not in latest or each.ts > latest[each.path][0].end:
            latest[each.path] = []
            found.append(latest[each.path])
        latest[each.path].append(each)
    return [encode_batch(each) for each in found]


def step_batch(groups, number, start, size):
    """Return the transactions that sensor `number` sees in one time step."""
    batch = []
    while len(batch) < size:
        group = decode_batch(next(groups))
        shift(group, start + STEP_SECONDS * len(batch) / size - group[0].ts)
        batch += group
    for each in batch:
        each.client, each.server = (
            f"10.{number}.{end.split('.', 2)[2]}" for end in (each.client, each.server)
        )
    return batch


def collect(groups, sensors, endpoint):
    flags = f"--bind={endpoint}", f"--sensors={sensors}", "--json", "--set=web.listen=0"
    collector = subprocess.Popen([*COMMAND, "collect", *flags], stdout=-1, stderr=subprocess.DEVNULL)
    senders = [
        ReliableSender(Endpoint.parse(endpoint), ConnectingOptions(), f"tap{number}", lambda: True)
        for number in range(sensors)
    ]
    size, began, sent = RATE * STEP_SECONDS / sensors, time.time(), 0

    def play(seconds, is_busy):
        nonlocal began, sent
        before = cpu_seconds(collector)
        for _ in range(math.ceil(seconds / STEP_SECONDS)):
            for number, sender in enumerate(senders):
                batch = step_batch(groups, number, began, size * is_busy)
                sender.put(DataMessage([msgspec.Raw(encode_batch(batch))] if batch else [], began))
                sent += len(batch)
            began += STEP_SECONDS
            time.sleep(max(0.0, began - time.time()))
        return (cpu_seconds(collector) - before) / seconds

    try:
        while not all(each.is_answered for each in senders):
            play(1, False)
        play(WARM_UP_SECONDS, False)
        idle, busy = play(3, False), play(SECONDS, True)
        busy += max(0.0, play(4, False) - idle) * 4 / SECONDS  # work that was still buffered
        status = Path(f"/proc/{collector.pid}/status").read_text()
    finally:
        stopped = time.monotonic()
        collector.send_signal(signal.SIGTERM)
        report = collector.communicate()[0]
        stopping = time.monotonic() - stopped
        for sender in senders:
            sender.is_closing = True
    metrics = json.loads(report)
    megabytes = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    print(
        f"collector with {sensors}: {idle:.0%} of a core idle, {sent / SECONDS / (busy - idle):,.0f} "
        f"transactions per further CPU second, {megabytes:.0f} MB, exited in {stopping:.1f} s; "
        f"of {sent:,} transactions, {metrics['requests']:,} were requests, "
        f"{metrics['outcomes']['unknown']:,} unknown"
    )


def main(capture):
    with tempfile.TemporaryDirectory() as folder:
        groups = overlapping_groups(extract(capture, f"ipc://{folder}/sink"))
        for sensors in (1, 100):
            collect(cycle(groups), sensors, f"ipc://{folder}/{sensors}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
