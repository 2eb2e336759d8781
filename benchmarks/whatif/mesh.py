"""CPU time and memory of `whatif mesh` over five caches, excluding loading.

usage: python -m benchmarks.whatif.mesh [REQUESTS]
"""

import random
import resource
import sys
from array import array

from cachetap.analysis.whatif.mesh.study import MeshOptions, study
from cachetap.analysis.whatif.trace.columns import Trace


def one_day(requests: int) -> Trace:
    rng, objects = random.Random(1), requests * 3 // 10
    drawn = array("i", (int(objects * rng.random() ** 3) for _ in range(requests)))
    return Trace(
        ts=array("d", (number * 86_400 / requests for number in range(requests))),
        object=drawn,
        size=array("q", (500 + item * 7919 % 30_000 for item in drawn)),
        flags=array("H", [0]) * requests,
        url=array("i", range(objects)),
        url_hash=array("I", range(objects)),
        origin_hash=array("I", (item % 5000 for item in range(objects))),
        content_class=array("B", [0]) * objects,
    )


if __name__ == "__main__":
    trace = one_day(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_utime
    study(trace, MeshOptions(sweeps=False))
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"Five schemes: {usage.ru_utime - before:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MiB at the peak"
    )
