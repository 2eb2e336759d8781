"""Cross-checks a capture with Wireshark's dissectors."""

import shutil
from collections import Counter

import pytest

from ..harness.network import run
from ..servers.squid import HTCP_PORT

_ICP_KINDS = {1: "queries", 2: "hit_replies", 3: "miss_replies"}

# RFC 2756: byte 6 holds the opcode and the response code, and the lowest bit of byte 7 marks a reply.
_HTCP_TST = 1


def fields(capture, display_filter, *names, options=()):
    """One row of values for each packet that passes the filter."""
    if not shutil.which("tshark"):
        pytest.skip("the lab needs tshark")
    columns = [f"-e{name}" for name in names]
    output = run("tshark", "-n", "-r", capture, *options, "-Y", display_filter, "-T", "fields", *columns)
    return [line.split("\t") for line in output.splitlines()]


def count_icp(capture):
    """Messages by kind, and the bytes of UDP payload in queries and replies together."""
    counts = Counter()
    for opcode, length in fields(capture, "icp", "icp.opcode", "icp.length"):
        counts[_ICP_KINDS[int(opcode, 16)]] += 1
        counts["query_bytes"] += int(length)
    return counts


def count_htcp(capture):
    """As `count_icp`, for TST messages. `other_bytes` is the rest: Squid also sends CLR."""
    counts = Counter()
    # tshark has no HTCP dissector.
    for (payload,) in fields(capture, f"udp.port == {HTCP_PORT} and not icmp", "udp.payload"):
        message = bytes.fromhex(payload)
        opcode, absent = divmod(message[6], 16)
        if opcode != _HTCP_TST:
            counts["other_bytes"] += len(message)
            continue
        is_reply = message[7] & 1
        counts[("miss_replies" if absent else "hit_replies") if is_reply else "queries"] += 1
        counts["query_bytes"] += len(message)
    return counts
