"""Replays a synthetic trace here and in libcachesim, and compares hit ratios and speed.

    pip install libcachesim && python -m benchmarks.whatif.size

Fails if a hit ratio differs by over half a point, or if LRU replays under two million requests a second.
"""

import argparse
import random
import struct
import sys
import tempfile
import time
from array import array
from itertools import accumulate
from pathlib import Path

import libcachesim

from cachetap.analysis.whatif.simulator.policy_registry import STORES, ReplayJob, run_replay
from cachetap.analysis.whatif.trace.columns import Trace

REFERENCE_POLICIES = {"lru": libcachesim.LRU, "s3-fifo": libcachesim.S3FIFO, "sieve": libcachesim.Sieve}
SHARES = (0.002, 0.01, 0.05, 0.2, 0.5)  # of the distinct bytes


def synthetic(requests):
    """Zipf popularity with exponent 0.8, and log-normal sizes around 8 kB."""
    rng = random.Random(1)
    weights = list(accumulate(rank**-0.8 for rank in range(1, requests // 3)))
    numbers = {}
    drawn = rng.choices(range(len(weights)), cum_weights=weights, k=requests)
    objects = array("i", (numbers.setdefault(rank, len(numbers)) for rank in drawn))
    sizes = [min(int(rng.lognormvariate(9, 1.3)) + 1, 5_000_000) for _ in numbers]
    trace = Trace(
        ts=array("d", range(requests)),
        object=objects,
        size=array("q", (sizes[item] for item in objects)),
        flags=array("H", [0]) * requests,
        url=array("i", range(len(sizes))),
        content_class=array("B", [0]) * len(sizes),
    )
    return trace, sum(sizes)


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--requests", type=int, default=1_000_000)
    trace, distinct = synthetic(parser.parse_args().requests)
    millions, failed = len(trace) / 1e6, False
    print("policy          size MB  hit ratio  M req/s  libcachesim  M req/s")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.bin")
        record = struct.Struct("<IQIq").pack  # time, object, size, next use
        path.write_bytes(
            b"".join(
                record(0, item + 1, size, -1) for item, size in zip(trace.object, trace.size, strict=True)
            )
        )
        for policy in STORES:
            for share in SHARES if policy in REFERENCE_POLICIES else SHARES[2:3]:
                size = int(distinct * share)
                row, seconds = timed(run_replay, trace, ReplayJob(policy, size))
                line = f"{policy:15}{size / 1e6:8.0f}{row['hit_ratio']:11.2%}{millions / seconds:9.1f}"
                failed |= policy == "lru" and millions / seconds < 2
                if policy in REFERENCE_POLICIES:
                    reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
                    (misses, _), seconds = timed(REFERENCE_POLICIES[policy](size).process_trace, reader)
                    line += f"{1 - misses:13.2%}{millions / seconds:9.1f}"
                    failed |= abs(1 - misses - row["hit_ratio"]) > 0.005
                print(line, flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main())
