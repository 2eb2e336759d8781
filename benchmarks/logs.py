"""Times `cachetap report` on long made-up logs: python benchmarks/logs.py [LINES]"""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

START = 1_700_000_000
RATE = 20  # requests a second


def requests(count):
    rng = random.Random(1)
    for number in range(count):
        is_hit = rng.random() < 0.6
        item = int(rng.paretovariate(0.3)) if is_hit else number
        client = f"10.0.{rng.randrange(40)}.{rng.randrange(250)}"
        elapsed = 1 if is_hit else rng.randrange(20, 300)
        yield START + number / RATE, client, f"s{item % 50}.example", f"/{item}", is_hit, elapsed


def squid(at, client, host, path, is_hit, elapsed):
    result, route = ("TCP_MEM_HIT", "HIER_NONE/-") if is_hit else ("TCP_MISS", "HIER_DIRECT/192.0.2.1")
    return f"{at:.3f} {elapsed:6} {client} {result}/200 9000 GET http://{host}{path} - {route} text/html\n"


def nginx(at, client, host, path, is_hit, elapsed):
    date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(at))
    added = f"{host} {'HIT' if is_hit else 'MISS'} rt={elapsed / 1000:.3f}"
    return f'{client} - - [{date}] "GET {path} HTTP/1.1" 200 9000 "-" "Mozilla/5.0 (X11; Linux)" {added}\n'


def main(count):
    with tempfile.TemporaryDirectory() as folder:
        for form in (squid, nginx):
            path = Path(folder, "access.log")
            with path.open("w") as file:
                file.writelines(form(*request) for request in requests(count))
            command = [sys.executable, "-m", "cachetap.cli", "report", "--json", path]
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
            assert status == 0
            print(f"{form.__name__}: {count:,} lines, {usage.ru_utime:.1f} s, {usage.ru_maxrss // 1024} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
