"""Times `cachetap report` beside GoAccess on made-up logs: python benchmarks/logs.py [LINES [FORMAT...]]

Each figure is the least CPU time of a few runs, start-up included. GoAccess is left out past a million lines.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

START = 1_700_000_000
RATE = 20  # requests a second
RUNS = 3
MAX_COMPARED_LINES = 1_000_000

AGENTS = (
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/{}.0.0.0 Safari/537.36",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 17_{} like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) "
    "Version/17.0 Mobile/15E148 Safari/604.1",
    "Mozilla/5.0 (X11; Linux x86_64; rv:{0}.0) Gecko/20100101 Firefox/{0}.0",
)


def new_urls(count):
    """50 sites and 10,000 clients. 60% are hits, and every miss is for a new URL."""
    rng = random.Random(1)
    for number in range(count):
        is_hit = rng.random() < 0.6
        item = int(rng.paretovariate(0.3)) if is_hit else number
        client = f"10.0.{rng.randrange(40)}.{rng.randrange(250)}"
        elapsed = 1 if is_hit else rng.randrange(20, 300)
        yield START + number / RATE, client, f"s{item % 50}.example", f"/{item}", is_hit, elapsed


def one_site(count):
    """One site with 20,000 URLs of Zipf-like popularity. A copy lasts for an hour."""
    rng, fetched = random.Random(1), {}
    for number in range(count):
        at, item = START + number / RATE, int(20_000 ** rng.random())
        is_hit = at < fetched.get(item, 0) + 3600
        fetched[item] = fetched[item] if is_hit else at
        client = f"10.0.{rng.randrange(40)}.{rng.randrange(250)}"
        path = f"/product/{item}" if item % 3 else f"/static/img/{item}.jpg?v=2"
        yield at, client, "shop.example", path, is_hit, 1 if is_hit else rng.randrange(20, 300)


def browser_of(client):
    number = int(client.rpartition(".")[2])
    return AGENTS[number % len(AGENTS)].format(100 + number % 20)


def squid(at, client, host, path, is_hit, elapsed):
    result, route = ("TCP_MEM_HIT", "HIER_NONE/-") if is_hit else ("TCP_MISS", "HIER_DIRECT/192.0.2.1")
    return f"{at:.3f} {elapsed:6} {client} {result}/200 9000 GET http://{host}{path} - {route} text/html\n"


def nginx(at, client, host, path, is_hit, elapsed, referrer="-", agent="Mozilla/5.0 (X11; Linux)"):
    date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(at))
    added = f"{host} {'HIT' if is_hit else 'MISS'} rt={elapsed / 1000:.3f}"
    return f'{client} - - [{date}] "GET {path} HTTP/1.1" 200 9000 "{referrer}" "{agent}" {added}\n'


def nginx_browsers(at, client, host, *rest):
    """With the referrers and user agents that browsers send."""
    return nginx(at, client, host, *rest, f"https://{host}/", browser_of(client))


def nginx_json(at, client, host, path, is_hit, elapsed):
    record = {
        "time_local": time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(at)),
        "remote_addr": client,
        "request_method": "GET",
        "host": host,
        "request_uri": path,
        "status": "200",
        "body_bytes_sent": "9000",
        "request_time": f"{elapsed / 1000:.3f}",
        "upstream_cache_status": "HIT" if is_hit else "MISS",
        "http_referer": f"https://{host}/",
        "http_user_agent": browser_of(client),
    }
    return json.dumps(record, separators=(",", ":")) + "\n"


CLF = "--datetime-format=%d/%b/%Y:%H:%M:%S %z"
COMBINED = ['--log-format=%h %^ %^ [%x] "%r" %s %b "%R" "%u" %v %C rt=%T', CLF]
# Each format's writer, and the options with which GoAccess reads the same fields
FORMATS = {
    "nginx": (nginx, COMBINED),
    "nginx_browsers": (nginx_browsers, COMBINED),
    "squid": (squid, ["--log-format=%x.%^ %~%L %h %C/%s %b %m %U %^ %^ %M", "--datetime-format=%s"]),
    "json": (
        nginx_json,
        [
            '--log-format={"time_local":"%x","remote_addr":"%h","request_method":"%m","host":"%v",'
            '"request_uri":"%U","status":"%s","body_bytes_sent":"%b","request_time":"%T",'
            '"upstream_cache_status":"%C","http_referer":"%R","http_user_agent":"%u"}',
            CLF,
        ],
    ),
}


def measured(command, output):
    """CPU seconds and peak megabytes."""
    with output.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024


def main(count, names):
    is_compared = count <= MAX_COMPARED_LINES and shutil.which("goaccess")
    with tempfile.TemporaryDirectory() as folder:
        log, output = Path(folder, "access.log"), Path(folder, "report.json")
        for traffic, name in product((one_site, new_urls), names):
            write, options = FORMATS[name]
            with log.open("w") as file:
                file.writelines(write(*request) for request in traffic(count))
            ours, theirs = [], []
            for _ in range(RUNS if is_compared else 1):
                ours.append(measured([sys.executable, "-m", "cachetap.cli", "report", "--json", log], output))
                assert json.loads(output.read_text())["requests_judged"] == count
                if is_compared:
                    theirs.append(
                        measured(["goaccess", log, *options, "--no-progress", "-o", "json"], output)
                    )
                    assert json.loads(output.read_text())["general"]["valid_requests"] == count
            text = f"{traffic.__name__}, {name}: {count:,} lines, {min(ours)[0]:.2f} s, {min(ours)[1]} MB"
            if theirs:
                seconds, megabytes = min(theirs)
                text += (
                    f"; GoAccess {seconds:.2f} s, {megabytes} MB; {seconds / min(ours)[0]:.1f} times as fast"
                )
            print(text, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300_000, sys.argv[2:] or FORMATS)
