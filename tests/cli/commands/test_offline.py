import json
import os
from pathlib import Path

import pytest

from tests.packets import Connection, pcap, request, response, udp

from ..running import SAMPLE, cachetap, output_of, proxied, records_of

METRICS = [
    *(f"{what}_{form}" for what in ("rtt", "latency", "bandwidth") for form in ("saved", "improvement")),
    *("hit_ratio", "byte_hit_ratio", "stale_ratio", "cooperation_efficiency"),
]
CLIENT_HELLO = b"\x16\x03\x01\x00\x80\x01\x00\x00\x7c\x03\x03" + bytes(122)


def exchange(asked, answer):
    tcp = Connection().open(1.0)
    tcp.client.send(1.1, asked)
    tcp.server.send(1.3, answer)
    return tcp.close(1.4).frames


def words(text):
    return " ".join(text.split())


def test_extract_gives_the_promised_fields(saved):
    (record,) = records_of("extract", saved(exchange(request("/a?b"), response(404))))
    expected = {
        **{"format": 1, "ts": 1.1, "client": "10.0.0.1", "client_port": 40000},
        **{"server": "10.0.0.2", "server_port": 80, "method": "GET", "target": "/a?b"},
        **{"url": "http://example.org/a?b", "status": 404, "rtt": 0.2, "latency": 0.2},
        **{"request_bytes": len(request("/a?b")), "response_bytes": len(response(404))},
    }
    assert {name: record[name] for name in expected} == expected


def test_what_extract_did_not_see_is_null(saved):
    tcp = Connection()
    tcp.server.send(1.0, response())
    (record,) = records_of("extract", saved(tcp.frames))
    assert [record[name] for name in ("status", "method", "url", "rtt", "latency")] == [200, *[None] * 4]


def test_trace_gives_the_promised_fields(saved):
    miss, hit = records_of("trace", saved(proxied(["a.example"])))
    expected = {
        **{"format": 1, "ts": 2.0, "client": "10.0.0.1", "client_port": 40000, "cache": "10.0.0.2"},
        **{"method": "GET", "url": "http://a.example/a", "status": 200, "outcome": "miss", "dns_time": None},
    }
    assert {name: miss[name] for name in expected} == expected
    assert [(hop["role"], hop["server"]) for hop in miss["chain"]] == [("server", "10.0.1.1")]
    assert (miss["baseline"]["source"], miss["baseline"]["rtt"]) == ("server", 0.09)
    assert (hit["outcome"], hit["chain"], hit["baseline"]["source"]) == ("hit", [], "fetch")


def test_report_gives_the_promised_keys():
    figures = json.loads(output_of("report", "--json", SAMPLE))
    assert figures["version"] == 1
    assert figures["requests"] == sum(figures["outcomes"].values()) == 318
    assert figures["stale_hits"] > 0
    assert all(isinstance(figures[name], float) for name in METRICS)


@pytest.mark.parametrize("frames", [[], proxied(["a.example"], origin_side=False)], ids=["empty", "one side"])
def test_a_metric_that_is_not_known_is_null(saved, frames):
    figures = json.loads(output_of("report", "--json", saved(frames)))
    assert {name: figures[name] for name in METRICS} == dict.fromkeys(METRICS)


@pytest.mark.parametrize(
    ("frames", "cause", "advice"),
    [
        ([], "no traffic", "Check the interface"),
        ([udp(1.0, ("10.0.0.1", 1), ("10.0.0.2", 2), b"x")], "no HTTP", "tcpdump -s 0"),
        (exchange(CLIENT_HELLO, CLIENT_HELLO), "The traffic is TLS", "where TLS ends"),
        (exchange(request(), response()), "no cache can be seen", "--cache"),
        (proxied(["a.example"], origin_side=False), "none of its fetches", "tcpdump -i any"),
    ],
    ids=["empty", "no HTTP", "TLS", "no cache", "one side"],
)
def test_a_capture_with_nothing_to_judge_says_why_and_what_to_try(saved, frames, cause, advice):
    text = words(output_of("report", saved(frames)))
    assert "No verdict" in text
    assert cause in text
    assert advice in text


@pytest.mark.parametrize("command", ["extract", "trace"])
def test_an_empty_listing_is_explained(saved, command):
    result = cachetap(command, saved([]))
    assert (result.exit_code, result.stdout) == (0, "")
    assert "`cachetap report` on the same capture" in result.stderr


@pytest.mark.parametrize("command", ["extract", "trace", "report"])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "cannot read absent: No such file or directory"),
        ("new\nline\x1b", r"cannot read new\nline\x1b: No such file or directory"),
        ("empty", "empty is empty"),
        ("notes", "notes is not a pcap or pcapng capture"),
    ],
)
def test_a_bad_file_gets_one_line_and_status_1(command, name, message):
    Path("empty").touch()
    Path("notes").write_bytes(bytes(range(256)))
    result = cachetap(command, name)
    assert (result.exit_code, result.stdout, result.stderr) == (1, "", f"cachetap: {message}\n")


def test_a_truncated_file_is_used_and_the_report_says_so_whatever_its_name():
    name = os.fsdecode(b"cut\xff.pcap")
    Path(name).write_bytes(pcap(proxied(["a.example", "b.example"]))[:-10])
    result = cachetap("report", "--json", name)
    (notice,) = json.loads(result.stdout)["notices"]
    assert "ends in the middle of a packet" in notice
    assert (result.exit_code, result.stderr) == (0, f"cachetap: {notice}\n")


def test_cache_and_origin_settle_roles(saved):
    path = saved(exchange(request(), response()))
    assert [each["cache"] for each in records_of("trace", "--cache", "10.0.0.2:80", path)] == ["10.0.0.2"]
    assert records_of("trace", "--origin", "10.0.0.2", saved(proxied(["a.example"]))) == []


def test_a_bad_flag_value_gets_one_line_with_no_word_of_stacks():
    result = cachetap("report", "--cache", "10.0.0.2:http", SAMPLE)
    assert (result.exit_code, result.stderr) == (1, "cachetap: in '10.0.0.2:http', 'http' is not a port\n")


@pytest.mark.parametrize("arguments", [["report"], ["reprot"], ["run", "report", "--set", "json"]])
def test_wrong_usage_has_status_2(arguments):
    assert cachetap(*arguments).exit_code == 2


def test_the_demo_is_the_report_of_its_sample():
    assert output_of("demo") == output_of("report", SAMPLE)


@pytest.mark.parametrize(
    ("host", "charset", "shown"),
    [
        ("[red]:smile:[x]", "utf-8", "[red]:smile:[x]"),
        ("a\x1b[2j\x07b", "utf-8", r"a\x1b[2j\x07b"),
        ("\u202eé", "ascii", "\\x"),
        ("first" + "x" * 200 + ".last:8080", "ascii", "firstxxx..last:8080"),
    ],
    ids=["markup", "escapes", "ascii", "long"],
)
def test_a_host_stays_text_and_keeps_to_its_column(saved, host, charset, shown):
    tcp = Connection("10.0.0.3", "10.0.0.2", server_port=3128).open(3.0)
    tcp.client.send(3.1, request("/b", host=host))
    tcp.server.send(3.2, response(via="1.1 proxy"))
    path = saved(proxied(["a.example"]) + tcp.frames)
    lines = output_of("report", path, charset=charset).splitlines()
    assert all(line.isprintable() and len(line) <= 80 for line in lines)
    rows = [line for line in lines if line.startswith("site")]
    assert shown in rows[1]
    assert len(rows[0]) == len(rows[1])
    assert all(line.isascii() and line.isprintable() for line in output_of("trace", path).splitlines())


@pytest.mark.parametrize("sample", ["squid-parent", "nginx"])
def test_workers_give_the_same_report(sample):
    path = SAMPLE.with_name(f"{sample}.pcap.gz")
    assert output_of("report", "--json", path, "--workers", 2) == output_of("report", "--json", path)
