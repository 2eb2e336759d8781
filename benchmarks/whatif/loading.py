"""Times loading a long made-up CSV, and a replay of it: python -m benchmarks.whatif.loading [REQUESTS]"""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

LOAD = """
import sys
from cachetap.cli.whatif.common import load_trace
load_trace({"files__paths": sys.argv[1:]})
"""
NEW_SHARE = 0.3  # of requests, that name a new URL


def rows(count):
    rng, known = random.Random(1), 1
    yield "ts,url,bytes\n"
    for number in range(count):
        is_new = rng.random() < NEW_SHARE
        known += is_new
        item = known if is_new else int(known * rng.random() ** 4)
        url = f"http://s{item % 500}.example/assets/images/{item}.jpg"
        yield f"{1_700_000_000 + number // 100},{url},{500 + item * 7919 % 40_000}\n"


def measure(name, *arguments):
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    print(f"{name}: {usage.ru_utime:.1f} s, {usage.ru_maxrss // 1024} MB", flush=True)


def main(count):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "requests.csv")
        with path.open("w") as file:
            file.writelines(rows(count))
        study = ("-m", "cachetap.cli", "whatif", "size", path, "--policy=lru", "--size=1GB", "--processes=1")
        measure(f"load {count:,} requests", "-c", LOAD, path)
        measure("load and replay", *study)
        with path.open("a") as file:
            file.write("1,http://late.example/,1\n")
        measure("load and sort", "-c", LOAD, path)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
