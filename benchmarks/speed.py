"""Measures speed and memory against tshark and httpry: python -m benchmarks.speed [PART...]

The workloads are recorded once, into BENCH_FOLDER (build/bench), which needs root.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median
from typing import NamedTuple

from cachetap.analysis.matching.matcher import Matcher
from cachetap.analysis.roles.classifier import RoleFinder
from cachetap.capture import is_compiled
from cachetap.components import Component, Source
from cachetap.events import Gap
from cachetap.stacks import Stack, StackFile
from tests.analysis.traffic import Traffic

from .workloads import WORKLOADS, record

FOLDER = Path(os.environ.get("BENCH_FOLDER", "build/bench"))
RUNS = int(os.environ.get("BENCH_RUNS", 3))
CACHETAP = str(Path(sys.executable).with_name("cachetap"))
TOOLS = ("time", "taskset", "wrk", "h2load", "tshark", "httpry")
FIELDS = ("-e", "http.response.code", "-e", "http.time", "-e", "http.response_for.uri")
COMMANDS = {
    "cachetap": lambda path: [CACHETAP, "report", "--json", path],
    "tshark": lambda path: ["tshark", "-n", "-r", path, "-Y", "http.response", "-T", "fields", *FIELDS],
    "httpry": lambda path: ["httpry", "-q", "-r", path],
}


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: bytes


def run(command, pinned=True, stdin=None) -> Run:
    core = max(os.sched_getaffinity(0))
    with tempfile.TemporaryFile() as output, tempfile.NamedTemporaryFile("r") as usage:
        # A child's peak memory starts from its parent's, so a small parent does the measuring.
        prefix = ["time", "-f", "%U %S %M", "-o", usage.name, *(["taskset", "-c", core] if pinned else [])]
        began = time.perf_counter()
        subprocess.run(
            list(map(str, prefix + command)),
            stdin=stdin,
            stdout=output,
            stderr=subprocess.DEVNULL,
            check=True,
        )
        seconds = time.perf_counter() - began
        user, system, kilobytes = map(float, usage.read().split())
        output.seek(0)
        return Run(seconds, user + system, kilobytes / 1000, output.read())


def capture(name: str) -> Path:
    path = FOLDER / f"{name}.pcap"
    if not path.exists():
        print(f"Recording {path}", file=sys.stderr)
        FOLDER.mkdir(parents=True, exist_ok=True)
        record(WORKLOADS[name], path.resolve())
    return path


def peers():
    for name in ("small", "mixed"):
        path = capture(name)
        runs = [{tool: run(command(path)) for tool, command in COMMANDS.items()} for _ in range(RUNS)]
        seen = json.loads(runs[0]["cachetap"].output)["capture"]
        size = path.stat().st_size
        print(
            f"{name}: {seen['packets']:,} packets, {seen['transactions']:,} transactions, "
            f"{size / 1e6:,.0f} MB"
        )
        ours = median(each["cachetap"].seconds for each in runs)
        for tool in COMMANDS:
            seconds, megabytes = (
                median(getattr(each[tool], key) for each in runs) for key in ("seconds", "megabytes")
            )
            speed = f"{8 * size / seconds / 1e9:5.2f} Gbit/s"
            print(f"  {tool:9}{seconds:6.2f} s {megabytes:6,.0f} MB {speed} {seconds / ours:6.2f} times ours")


def workers():
    for name in WORKLOADS:
        command = COMMANDS["cachetap"](capture(name))
        runs = [(run(command, False), run([*command, "--workers", 2], False)) for _ in range(RUNS)]
        one, two = (median(pair[index].seconds for pair in runs) for index in (0, 1))
        results = "the same results" if runs[0][0].output == runs[0][1].output else "DIFFERENT RESULTS"
        print(f"{name}, --workers 2: {two:.2f} s against {one:.2f} s, a gain of {one / two:.2f}, {results}")


def length():
    for name in ("small", "mixed"):
        for rounds in (1, 5, 10):
            command = [sys.executable, "-m", "benchmarks.rounds", capture(name), str(rounds)]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as generator:
                done = run(COMMANDS["cachetap"]("-"), stdin=generator.stdout)
            requests = json.loads(done.output)["requests"]
            print(
                f"{name} x {rounds}: {requests:,} requests, {done.cpu_seconds:.1f} s of CPU, "
                f"{done.megabytes:.0f} MB"
            )


def concurrency():
    for count in (1000, 10_000, 100_000):
        traffic = Traffic().warm_up()
        for number in range(count):  # all are open at once, each with a fetch of its own
            traffic.miss(number / count / 10, "/one", 0.2)
        began = time.process_time()
        roles, matcher = RoleFinder(Counter()), Matcher(Counter())
        roles.add(traffic.events)
        matcher.add(roles.advance(math.inf))
        misses = sum(chain.outcome == "miss" for chain in matcher.advance(math.inf)[0]) - 3
        each = (time.process_time() - began) / count
        print(f"{count:,} requests at once for one URL: {misses:,} misses, {each * 1e6:.0f} µs each")


class Batches(Source):
    gives = (Gap,)
    watermark = 0.0
    batch, steps = [Gap(0, 0, "")] * 100, 20_000

    def step(self):
        self.emit(self.batch)
        self.watermark += 0.001
        return self.watermark < self.steps / 1000


class Relay(Component):
    takes = gives = (Gap,)

    def process(self, batch):
        self.emit(batch)


def chaining():
    def seconds(relays):
        tables = {f"r{number}": {"type": f"{__name__}:Relay"} for number in range(relays)}
        tables = {"source": {"type": f"{__name__}:Batches"}, **tables}
        stack = Stack(StackFile("chain", "", {"version": 1, "components": tables}))
        began = time.process_time()
        stack.run()
        return time.process_time() - began

    per_batch = median(seconds(21) - seconds(1) for _ in range(RUNS)) / 20 / Batches.steps
    print(
        f"chaining: {per_batch * 1e6:.1f} µs a component and batch, "
        f"{per_batch * 1e7:.0f} ns an event in batches of 100"
    )


def start():
    print(f"cachetap --help: {median(run([CACHETAP, '--help']).seconds for _ in range(11)):.3f} s")


PARTS = {part.__name__: part for part in (peers, workers, length, concurrency, chaining, start)}

if __name__ == "__main__":
    if missing := [name for name in TOOLS if not shutil.which(name)]:
        sys.exit(f"The benchmark needs {', '.join(missing)}")
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()}. The parts are: {', '.join(PARTS)}")
    print(f"{'Compiled' if is_compiled() else 'Interpreted'}, medians of {RUNS} runs")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
