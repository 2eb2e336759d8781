"""Writes log lines, and runs `cachetap` on them."""

import json
from pathlib import Path

from ..running import ROOT, output_of, records_of

START = 1_700_000_000  # 14 November 2023, 22:13:20 UTC
SAMPLES = ROOT / "samples"


def squid(at, result="TCP_MISS/200", route="HIER_DIRECT/192.0.2.9", path="/a", ms=100, size=1000, **other):
    client, method = other.get("client", "10.0.0.1"), other.get("method", "GET")
    url, media = other.get("url", f"http://a.example{path}"), other.get("media", "text/html")
    return f"{START + at:.3f} {ms:6} {client} {result} {size} {method} {url} - {route} {media}"


def squid_hit(at, ms=10, **other):
    return squid(at, "TCP_MEM_HIT/200", "HIER_NONE/-", ms=ms, **other)


def combined(added, request="GET /a HTTP/1.1", status=200, agent="Mozilla/5.0 (X11)"):
    return f'10.0.0.1 - - [14/Nov/2023:22:13:20 +0000] "{request}" {status} 1000 "-" "{agent}" {added}'


def saved(lines, name="access.log"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def report(*files):
    return json.loads(output_of("report", "--json", *files))


def outcomes(*files):
    return [record["outcome"] for record in records_of("trace", *files)]


def screen(*files):
    return " ".join(output_of("report", *files).split())
