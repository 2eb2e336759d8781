"""The reasons, findings and most-missed URLs that a log gives."""

import json
import time

import pytest

from ..running import output_of, records_of
from .lines import START, report, saved, screen, squid, squid_hit


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line(at, result, path="/a", rt=0.1, size=1000, status=200, method="GET"):
    """In the combined format, whose times are whole seconds."""
    date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(START + at))
    request = f'"{method} {path} HTTP/1.1" {status} {size}'
    return f'10.0.0.1 - - [{date}] {request} "-" "x" a.example {result} rt={rt:.3f}'


def every(seconds, results, **details):
    return [line(seconds * number, result, **details) for number, result in enumerate(results.split())]


def reasons(lines):
    return [each["reason"] for each in records_of("trace", saved(lines)) if each["reason"]]


def findings(lines):
    return {each["kind"]: each for each in report(saved(lines))["findings"]}


LARGE_HIT = line(3, "HIT", "/large", size=10**6)
FIRST = "first_request"
CASES = {
    "nginx logs expiry, so a miss is an eviction": (
        every(5, "MISS HIT EXPIRED HIT MISS"),
        [FIRST, "expired", "evicted"],
    ),
    "Varnish does not": (every(5, "miss hit miss"), [FIRST, "expired_or_evicted"]),
    "stored before the log began": (every(5, "HIT MISS"), ["evicted"]),
    "expired before the log began": (every(5, "EXPIRED REVALIDATED"), ["expired", "expired"]),
    "never stored": (every(5, "MISS MISS MISS"), [FIRST, "not_stored", "not_stored"]),
    "no longer stored": (every(5, "HIT MISS MISS"), ["evicted", "not_stored"]),
    "one repeat may be a short lifetime": (every(5, "miss miss miss"), [FIRST, "not_kept", "not_stored"]),
    "sooner than it is known to last": (
        [
            line(0, "miss"),
            line(50, "hit"),
            line(70, "miss"),
            line(75, "miss"),
            line(76, "hit"),
            line(200, "miss"),
        ],
        [FIRST, "expired_or_evicted", "not_stored", "expired_or_evicted"],
    ),
    "idle for long enough to go": (every(700, "MISS MISS"), [FIRST, "not_kept"]),
    "enough was served to evict it": ([line(0, "MISS"), LARGE_HIT, line(5, "MISS")], [FIRST, "not_kept"]),
    "a bypass stores nothing": (every(5, "BYPASS BYPASS MISS"), ["bypass", "bypass", FIRST]),
    "and removes nothing": (every(5, "miss hit pass miss"), [FIRST, "bypass", "expired_or_evicted"]),
    "hit-for-miss": (every(5, "miss hitmiss"), [FIRST, "not_stored"]),
    "a stampede in one second": (every(0, "MISS MISS MISS"), [FIRST, "concurrent", "concurrent"]),
    "and into the next": ([*every(0, "MISS MISS"), line(1, "MISS")], [FIRST, "concurrent", "concurrent"]),
    "after expiry": ([line(0, "HIT"), line(5, "EXPIRED"), line(5, "EXPIRED")], ["expired", "concurrent"]),
    "an uncacheable URL is no stampede": (
        [line(0, "MISS"), line(5, "MISS"), line(5, "MISS")],
        [FIRST, "not_stored", "not_stored"],
    ),
    "precise times": (
        [squid(0.2, ms=200), squid(0.3, ms=200), squid(0.9, ms=200)],
        [FIRST, "concurrent", "not_kept"],
    ),
    "marketing parameters": (
        [line(0, "MISS"), line(2, "MISS", "/a?gclid=1"), line(4, "MISS", "/a?gclid=2", size=7)],
        [FIRST, "query_variant", FIRST],
    ),
    "order": ([line(0, "MISS", "/a?x=1&y=2"), line(2, "MISS", "/a?y=2&x=1")], [FIRST, "query_variant"]),
    "other parameters may matter": ([line(0, "MISS", "/a?id=1"), line(2, "MISS", "/a?id=2")], [FIRST, FIRST]),
    "stripped queries": (
        [squid(0, path="/a?"), squid_hit(1, path="/a?"), squid(2, path="/a?")],
        ["unknown"] * 2,
    ),
    "Squid's codes": (
        [squid(0, "TCP_CLIENT_REFRESH_MISS/200"), squid(5, "TCP_REFRESH_MODIFIED/200", size=9)],
        ["reload", "changed"],
    ),
    "the same length again": ([squid(0), squid(5, "TCP_REFRESH_MODIFIED/200")], [FIRST, "expired"]),
    "a hit that waited is logged first": ([squid_hit(0.2, ms=150), squid(0.3, ms=300)], [FIRST]),
    "Squid stores no range": ([squid(0, "TCP_MISS/206"), squid(5, "TCP_MISS/206")], [FIRST, "partial"]),
    "a 304 that is passed on stores nothing": (
        [squid(0), squid(5, "TCP_MISS/304"), squid(9)],
        [FIRST, "not_kept", "not_stored"],
    ),
    "method and status": (
        [line(0, "MISS", method="POST"), line(2, "MISS", status=302)],
        ["method", "status"],
    ),
}


@pytest.mark.parametrize(("lines", "expected"), CASES.values(), ids=CASES)
def test_reasons(lines, expected):
    assert reasons(lines) == expected


def test_each_cache_has_its_own_history():
    records = records_of("trace", saved([line(0, "HIT")], "one.log"), saved([line(5, "MISS")], "other.log"))
    assert [each["reason"] for each in records] == [None, FIRST]


@pytest.mark.parametrize(
    ("results", "kind", "requests"), [("BYPASS " * 6, "bypass", 5), ("MISS " * 6, "not_stored", 4)]
)
def test_what_may_be_personal_gets_a_warning_and_no_snippet(results, kind, requests):
    ((found, finding),) = findings(every(5, results)).items()
    assert (found, finding["requests"], finding["bytes"]) == (kind, requests, requests * 1000)
    assert (finding["snippets"], finding["predicted"]["method"]) == ([], "upper_bound")
    assert finding["predicted"]["hit_ratio"] == {"before": 0, "after": requests / 6}
    assert "personal" in finding["risk"]


def test_a_longer_lifetime_saves_only_the_expiries_within_it():
    """Fetched each 100 s, so that a copy that lasts 300 s saves two fetches in three."""
    finding = findings(every(50, "MISS HIT " + "EXPIRED HIT " * 8))["expiry"]
    assert (finding["requests"], finding["seconds"], finding["snippets"]) == (6, pytest.approx(0.6), [])
    assert "For 6 of these fetches the log does not show" in finding["risk"]


def test_no_longer_lifetime_for_what_is_not_stored_again():
    assert findings(every(5, "HIT " + "EXPIRED " * 9)) == {}


@pytest.mark.parametrize(("size", "kinds"), [(10**7, ["evicted"]), (1000, [])])
def test_a_larger_store_is_advised_only_if_it_can_have_filled(size, kinds):
    visits = [(result, f"/{name}") for _ in range(3) for name in range(5) for result in ("MISS", "HIT")]
    found = findings([line(2 * at, *visit, size=size) for at, visit in enumerate(visits)])
    assert list(found) == kinds
    if kinds:  # twice the 50 MB that were stored, rounded up
        assert found["evicted"]["requests"] == 10
        assert [each["text"] for each in found["evicted"]["snippets"]] == ["max_size=128m inactive=1d"]


@pytest.mark.parametrize(("then", "requests"), [("HIT", [12]), ("MISS", [])])
def test_a_stampede_counts_only_once_a_hit_shows_the_response_to_be_stored(then, requests):
    lines = []
    for number in range(3):
        lines += [*[line(10 * number, "MISS", f"/{number}")] * 5, line(10 * number + 5, then, f"/{number}")]
    found = [each for kind, each in findings(lines).items() if kind == "uncollapsed"]
    assert [each["requests"] for each in found] == requests
    assert all("proxy_cache_lock on;" in each["snippets"][0]["text"] for each in found)


def test_marketing_parameters_are_found():
    finding = findings([line(2 * at, "MISS", f"/a?gclid={at}") for at in range(6)])["query_variant"]
    assert finding["requests"] == 5


def with_headers(at, result, user=1, etag='"a"', cache_control="max-age=3600", **more):
    fields = {"msec": f"{START + at}.250", "remote_addr": f"10.0.0.{user}", "request_method": "GET"}
    fields |= {"host": "a.example", "request_uri": "/a", "status": "200", "body_bytes_sent": "1000"}
    fields |= {"request_time": "0.100", "upstream_cache_status": result, "upstream_http_etag": etag}
    fields |= {"http_cookie": "0", "upstream_http_set_cookie": "0"}
    return json.dumps(fields | {"upstream_http_cache_control": cache_control} | more)


@pytest.mark.parametrize(
    ("headers", "reason", "cause"),
    [
        ({"cache_control": "private"}, "private", "(private)"),
        ({"upstream_http_set_cookie": "1"}, "set_cookie", "(Set-Cookie)"),
    ],
)
def test_logged_headers_give_the_cause_but_no_advice_to_share(headers, reason, cause):
    lines = [with_headers(5 * user, "MISS", user, **headers) for user in range(1, 7)]
    assert reasons(lines) == [reason] * 6
    ((kind, finding),) = findings(lines).items()
    assert (kind, finding["requests"], finding["snippets"]) == ("not_stored", 5, [])
    assert cause in finding["text"]


def test_the_status_says_what_the_headers_cannot():
    lines = [
        with_headers(0, "EXPIRED"),
        with_headers(5, "BYPASS"),
        with_headers(9, "BYPASS", http_cookie="1"),
    ]
    assert reasons(lines) == ["expired", "bypass", "request_cookie"]


def test_logged_validators_show_a_stale_hit():
    lines = [with_headers(0, "MISS"), with_headers(5, "BYPASS", etag='"b"'), with_headers(9, "HIT")]
    assert report(saved(lines))["stale_hits"] == 1


def test_the_most_missed_urls_have_their_count_cost_and_main_reason():
    lines = [*every(5, "MISS HIT EXPIRED HIT EXPIRED"), line(30, "MISS", "/once")]
    lines += [line(40 + 5 * at, "BYPASS", "/\x1bc", rt=0.5, size=10) for at in range(4)]
    assert [tuple(each.values()) for each in report(saved(lines))["most_missed"]] == [
        ("http://a.example/\x1bc", 4, 2.0, 40, "bypass"),
        ("http://a.example/a", 3, 0.3, 3000, "expired"),
    ]
    text = output_of("advise", saved(lines))
    assert "http://a.example/a 3 ~300 ms ~3.0 kB Expired" in " ".join(text.split())
    assert "\x1b" not in text


def test_a_log_gives_no_all_clear():
    name = saved(every(1, "MISS " + "HIT " * 40))
    assert "no all-clear. This log does not show stale hits" in " ".join(output_of("advise", name).split())
    assert "Staleness Not known" in screen(name)
    assert "~100 ms with no cache" in output_of("explain", "/a", name)
