"""`report --by`, and rules by the same dimensions."""

import json
import re

import pytest

from ..running import SAMPLE, cachetap, output_of


def line(
    second,
    host,
    path,
    result,
    size,
    seconds,
    status=200,
    client="10.0.0.1",
    agent="browser",
    kind="text/html",
):
    record = {
        "msec": 1_700_000_000 + second,
        "remote_addr": client,
        "request_method": "GET",
        "host": host,
        "request_uri": path,
        "status": status,
        "body_bytes_sent": size,
        "request_time": seconds,
        "upstream_cache_status": result,
        "upstream_addr": "10.0.1.1:80" * (result == "MISS"),
        "sent_http_content_type": kind,
        "http_user_agent": agent,
    }
    return json.dumps(record) + "\n"


@pytest.fixture
def log(tmp_path):
    """150 busy sites that cost little, and one with 25 requests and nearly all origin bytes."""
    lines = [
        line(n // 100, f"s{n % 150}.example", f"/page/{n % 150}", "MISS" if n < 150 else "HIT", 100, 0.001)
        for n in range(4500)
    ]
    video = {"client": "10.0.0.7", "agent": "\x1b[31m[b]player", "kind": "Video/MP4; codecs=avc"}
    lines += [
        line(45, "video.example", f"/films/{n}.mp4", "MISS", 10**6, 2, 500 if n < 5 else 200, **video)
        for n in range(25)
    ]
    path = tmp_path / "access.log"
    path.write_text("".join(lines))
    return path


@pytest.mark.parametrize(
    ("by", "name"),
    [
        ("prefix", "video.example/films/*"),
        ("content-type", "video/mp4"),
        ("client", "10.0.0.7"),
        ("user_agent", "\x1b[31m[b]player"),
        ("site", "video.example"),
    ],
)
def test_the_costliest_group_comes_first_with_its_own_figures(log, by, name):
    rows = json.loads(output_of("report", "--json", "--by", by, log))["groups"][by.replace("-", "_")]
    first = {
        key: rows[0][key] for key in ("name", "requests", "failures", "hit_ratio", "wait", "origin_bytes")
    }
    assert first == {
        "name": name,
        "requests": 25,
        "failures": 5,
        "hit_ratio": 0,
        "wait": 50,
        "origin_bytes": 25 * 10**6,
    }
    assert sum(each["requests"] for each in rows) == 4525
    text = output_of("report", "--by", by, log)
    assert re.search(r"by cost.*\n.* 25 +20% +~?0% +50\.0 s +~?25\.0 MB", text)
    assert "\x1b" not in text


def test_every_dimension_of_a_capture_adds_up_to_the_report():
    results = json.loads(output_of("report", "--json", "--by", "cache", "--by", "client", SAMPLE))
    for by in ("cache", "client", "status"):
        assert sum(each["requests"] for each in results["groups"][by]) == results["requests"]
    assert sum(each["origin_bytes"] for each in results["groups"]["origin"]) == results["bytes"]["origins"]
    assert {each["name"]: each["requests"] for each in results["groups"]["reason"]} == {
        each["reason"]: each["requests"] for each in results["reasons"]
    }
    for row in results["groups"]["cache"]:
        for name in ("hit_ratio", "rtt_saved", "bandwidth_saved"):
            assert row[name] == pytest.approx(results["caches"][row["name"]][name], abs=1e-4)


def test_a_site_with_few_requests_and_most_origin_bytes_leads_the_tables(log):
    assert re.search(r"\nsite +(\S+)", output_of("report", log))[1] == "video.example"
    assert (
        re.search(r'id="by-site".*?<tr><th>(\w[^<]*)', output_of("report", "--html", "-", log), re.S)[1]
        == "video.example"
    )


def test_an_empty_name_is_a_group_like_any_other(tmp_path):
    log = tmp_path / "access.log"
    log.write_text(
        "".join(
            line(n, "a.example", "/", "HIT", 1, 2.5, kind=kind) for n, kind in enumerate([";", "a/b"] * 20)
        )
    )
    assert cachetap("check", log, "--rule", "rtt>1 by=content_type").exit_code == 1


def test_given_prefixes_are_used(log):
    rows = json.loads(output_of("report", "--json", "--by", "path", "--prefix", "/films/1", log))["groups"][
        "prefix"
    ]
    assert [(each["name"], each["requests"]) for each in rows[:2]] == [
        ("video.example/films/*", 14),
        ("video.example/films/1*", 11),
    ]


@pytest.mark.parametrize(
    ("rule", "says"),
    [
        (
            "failure_ratio>10% by=prefix",
            "WARNING - r: failure_ratio of prefix video.example/films/* is 0.2, above 0.1.",
        ),
        ("rtt>1s by=content_type", "WARNING - r: rtt of content_type video/mp4 is 2, above 1."),
        ("origin_5xx>4 by=origin", "WARNING - r: origin_5xx of origin 10.0.1.1:80 is 5, above 4."),
        ("status_5xx>4 by=site group=video.example", "WARNING - r: status_5xx of site video.example is 5"),
        ("requests>4 by=status group=500", "WARNING - r: requests of status 500 is 5, above 4."),
        (
            "stale_ratio>0.1 by=prefix",
            "stale_ratio is not measured by prefix. These are: requests, hit_ratio",
        ),
        ("rtt>1 by=prefix group=/films/*", "a prefix begins with its site"),
    ],
)
def test_a_rule_can_watch_any_dimension(log, rule, says):
    assert says in cachetap("check", log, "--no-default-rules", "--rule", f"{rule} name=r").stdout


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--by", "colour"], "'colour' is not one of"),
        (["--by", "site", "--series"], "--by cannot be used with --series"),
        (["--prefix", "films"], "should be like /api/v2/"),
    ],
)
def test_a_mistake_is_named(log, arguments, says):
    result = cachetap("report", *arguments, log)
    assert result.exit_code in (1, 2)
    assert says in result.stderr
