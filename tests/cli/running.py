"""Runs `cachetap`, in this process or a real one, and scripts captures for it."""

import json
import sys
from pathlib import Path

from click.testing import CliRunner

from cachetap.cli.main import main
from tests.packets import Connection, merge, request, response

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "samples" / "squid-siblings.pcap.gz"
COMMAND = [sys.executable, "-m", "cachetap.cli"]


def cachetap(*arguments, charset="utf-8"):
    return CliRunner(charset).invoke(main, list(map(str, arguments)), catch_exceptions=False)


def output_of(*arguments, **options):
    result = cachetap(*arguments, **options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def records_of(*arguments):
    return [json.loads(line) for line in output_of(*arguments).splitlines()]


def proxied(hosts, origin_side=True):
    """For each host, a miss and then a hit through a proxy."""
    user = Connection("10.0.0.1", "10.0.0.2", server_port=3128).open(1.0)
    origin = Connection("10.0.0.2", "10.0.1.1").open(1.0)
    for time, host in enumerate(hosts, 2):
        request_bytes, response_bytes = (
            request(f"http://{host}/a", host=host),
            response(body=b"x" * 100, via="1.1 proxy"),
        )
        user.client.send(time, request_bytes)
        origin.client.send(time + 0.01, request("/a", host=host))
        origin.server.send(time + 0.1, response(body=b"x" * 100))
        user.server.send(time + 0.11, response_bytes)
        user.client.send(time + 0.5, request_bytes)
        user.server.send(time + 0.51, response_bytes)
    return merge(user.frames, origin.frames if origin_side else [])
