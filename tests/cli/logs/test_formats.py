"""Each form of log line gives its outcome, its times and its URL."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachetap.analysis.logs.result_codes import outcome_of
from cachetap.capture.logs.formats.combined import CombinedLog
from cachetap.capture.logs.formats.templated import SquidLog

from ..running import cachetap, records_of
from .lines import START, combined, outcomes, report, saved, screen, squid, squid_hit


@pytest.mark.parametrize(
    ("result", "route", "outcome"),
    [
        ("TCP_HIT/200", "NONE/-", "hit"),
        ("TCP_INM_HIT/304", "HIER_NONE/-", "hit"),
        ("TCP_NEGATIVE_HIT/404", "HIER_NONE/-", "hit"),
        ("TCP_MEM_HIT_ABORTED/200", "HIER_NONE/-", "hit"),
        ("TCP_CF_MISS/200", "HIER_NONE/-", "hit"),
        ("TCP_MISS/206", "HIER_NONE/-", "hit"),
        ("TCP_REFRESH_FAIL_OLD/200", "HIER_DIRECT/a", "hit"),
        ("TCP_REFRESH_UNMODIFIED/200", "HIER_DIRECT/a", "revalidated"),
        ("TCP_REFRESH_HIT/200", "DIRECT/a", "revalidated"),
        ("TCP_REFRESH_MODIFIED/200", "HIER_DIRECT/a", "miss"),
        ("TCP_CLIENT_REFRESH_MISS/200", "ORIGINAL_DST/a", "miss"),
        ("TCP_MISS/304", "HIER_DIRECT/a", "miss"),
        ("TCP_MISS/500", "HIER_DIRECT/a", "miss"),
        ("TCP_MISS/200", "CD_SIBLING_HIT/a", "peer_hit"),
        ("TCP_MISS/200", "PARENT_HIT/a", "peer_hit"),
        ("TCP_MISS/200", "FIRST_PARENT_MISS/a", "miss"),
        ("TCP_MISS/503", "HIER_DIRECT/a", "error"),
        ("TCP_HIT/504", "HIER_NONE/-", "error"),
        ("TCP_DENIED/407", "HIER_NONE/-", "error"),
        ("NONE_NONE/400", "HIER_NONE/-", "error"),
        ("TCP_MISS_ABORTED/000", "HIER_DIRECT/a", "unknown"),
        ("TCP_NOVEL_HIT/200", "HIER_NONE/-", "unknown"),
    ],
)
def test_squids_codes(result, route, outcome):
    assert outcomes(saved([squid(0, result, route)])) == [outcome]
    code, status = result.split("/")
    assert outcomes(saved([combined(f"{code}:{route.split('/')[0]}", status=status)])) == [outcome]


@pytest.mark.parametrize(
    ("outcome", "statuses"),
    [
        ("hit", ["HIT", "STALE", "UPDATING", "hit", "HIT from a.example", "cache hit"]),
        ("revalidated", ["REVALIDATED", "REVALIDATE from a", "conditional cache hit: entity refreshed"]),
        (
            "miss",
            ["MISS", "EXPIRED", "BYPASS", "pass", "hitmiss", "INVALIDATE from a", "Response status 500"],
        ),
        ("miss", ["cache miss: attempting entity save", "Cache-Control: private present"]),
        ("tunnel", ["pipe"]),
        ("error", ["synth"]),
    ],
)
@pytest.mark.parametrize("form", ["{}", '"{}"', "cache={} 7", 'cs="{}"'])
def test_the_statuses_of_nginx_varnish_and_apache(outcome, statuses, form):
    assert outcomes(saved(combined(form.format(each)) for each in statuses)) == [outcome] * len(statuses)


@pytest.mark.parametrize(
    "form",
    [
        '10.0.0.1 - {} [14/Nov/2023:22:13:20 +0000] "GET /a HTTP/1.1" 200 1000 "-" "x y"',
        '{} 10.0.0.1 - - [14/Nov/2023:23:13:20 +0100] "GET /a HTTP/1.1" 200 1000',
        '10.0.0.1 - miss [2023-11-14T22:13:20+00:00] {} "GET /a HTTP/1.1" 200 1000 "-" "MISS"',
        '10.0.0.1 - - [14/Nov/2023:22:13:20 +0000] "{}" "GET /a HTTP/2.0" 200 1000',
        '10.0.0.1 - - [14/Nov/2023:22:13:20 +0000] "GET /a HTTP/1.1" {} 200 1000',
        '10.0.0.1 - - [14/Nov/2023:22:13:20 +0000] "GET /a HTTP/1.1" 200 1000 "{}" "-" "x y"',
        "Nov 14 22:13:20 web nginx: " + combined('"10.9.9.9, 10.8.8.8" [{}] 10.0.1.1:80'),
        combined("Cache:{}", agent=r"a \"HIT\" b"),
        combined('"X-Cache: {}"'),
    ],
)
def test_the_status_is_found_in_any_usual_place(form):
    records = records_of("trace", saved(form.format(each) for each in ("MISS", "HIT", "-", "EXPIRED")))
    assert [each["outcome"] for each in records] == ["miss", "hit", "unknown", "miss"]
    assert {(each["ts"], each["client"], each["path"]) for each in records} == {(START, "10.0.0.1", "/a")}


@pytest.mark.parametrize(
    ("miss", "hit", "saved_share"),
    [
        ("MISS rt=0.100", "HIT rt=0.010", 1 - 110 / 200),
        ('rt=0.100 urt="0.030, 0.050" MISS', 'rt=0.010 urt="-" HIT', 1 - 110 / 160),
        ("0.100 0.080 MISS", "0.010 - HIT", 1 - 110 / 160),
        ("MISS 0.030 : 0.050 0.100", "HIT - 0.010", 1 - 110 / 160),
        ("miss us=100000", "hit us=10000", 1 - 110 / 200),
        ("cache miss: attempting entity save 100000 ", "cache hit 10000 ", 1 - 110 / 200),
        ("TCP_MISS:HIER_DIRECT ms=100", "TCP_HIT:HIER_NONE ms=10", 1 - 110 / 200),
        ("miss 1300", "hit 1310", None),
        ("miss 100", "hit 1", None),
        ("MISS urt=0.080", "HIT urt=-", None),
    ],
)
def test_times_give_an_estimate(miss, hit, saved_share):
    figures = report(saved([combined(miss), combined(hit)]))
    assert figures["rtt_saved"] == pytest.approx(saved_share)
    assert ("rtt_saved" in figures["estimated"], figures["latency_saved"]) == (saved_share is not None, None)


def test_varnish_gives_the_time_to_the_first_byte():
    name = saved(
        [combined("0.100000 miss miss"), combined("0.010000 hit hit"), combined("0.100000 miss pipe")] * 15
    )
    figures = report(name)
    assert (figures["latency_saved"], figures["rtt_saved"]) == (pytest.approx(0.45), None)
    assert "Estimate: users wait 45% less for the first byte" in screen(name)


@pytest.mark.parametrize(
    ("line", "url"),
    [
        (combined("HIT"), "/a"),
        (combined('"A.example" HIT'), "http://a.example/a"),
        (combined("host=a HIT"), "http://a/a"),
        ("a.example:80 " + combined("HIT"), "http://a.example/a"),
        (combined("hit", "GET http://me:secret@a.example/a b HTTP/1.1"), "http://a.example/a b"),
        (squid(0, url="http://me:secret@a.example/a b"), "http://a.example/a b"),
        ("Nov 14 22:13:20 proxy squid[7]: " + squid(0), "http://a.example/a"),
        ("14/Nov/2023:22:13:20 +0000" + squid(0)[14:], "http://a.example/a"),
        (squid(0, "TCP_TUNNEL/200", method="CONNECT", url="a.example:443"), "a.example:443"),
    ],
)
def test_urls(line, url):
    (record,) = records_of("trace", saved([line]))
    assert (record["url"], record["client"]) == (url, "10.0.0.1")
    assert "secret" not in str(record)


def test_a_request_with_no_status_is_a_miss_only_if_it_must_have_been_fetched():
    lines = [
        combined("HIT urt=-"),
        combined("- urt=-"),
        combined("- urt=0.020"),
        combined("- urt=-", "POST /a HTTP/1.1"),
        combined("- urt=-", r"\x16\x03", 400),
    ]
    assert outcomes(saved(lines)) == ["hit", "unknown", "miss", "miss", "error"]


def test_a_format_can_change_midway():
    figures = report(saved([combined("")] * 2500 + [combined("HIT"), combined("MISS")]))
    assert (figures["hit_ratio"], figures["outcomes"]["unknown"]) == (0.5, 2500)
    assert figures["notices"] == ["access.log: 2,500 lines have no cache status. The first is line 1."]


def test_a_log_with_no_status_says_what_to_add():
    name = saved([combined("", agent="HIT"), *[combined("", "POST /a HTTP/1.1")] * 9])
    figures = report(name)
    assert (figures["outcomes"]["unknown"], figures["hit_ratio"]) == (10, None)
    assert all(word in screen(name) for word in ("No verdict", "$upstream_cache_status", "Varnish:handling"))


def test_bad_lines_and_unknown_codes_are_counted_and_the_first_is_shown():
    lines = [squid(0), "", "\x1b[2Jgarbage", squid(1, "TCP_ODD/200"), squid(2, "TCP_NEW/200"), squid(3)[:40]]
    assert report(saved(lines))["log"] == {"lines": 5, "bad_lines": 2, "unknown_codes": 2, "peer_lines": 0}
    assert cachetap("trace", "access.log").stderr.splitlines() == [
        r"cachetap: access.log: 2 lines could not be read. The first is line 3: \x1b[2Jgarbage",
        "cachetap: access.log: 2 lines have an unknown result code. The first is line 4: TCP_ODD",
    ]
    assert "line 2: ODD" in screen(saved([combined("HIT"), combined("ODD")]))


@pytest.mark.parametrize("text", ["some words\n" * 9 + squid(0), '{"a": 1}', "\n \n"])
@pytest.mark.parametrize("command", ["report", "trace"])
def test_text_that_is_not_a_log_gets_a_one_line_error(command, text):
    result = cachetap(command, saved([text], "notes"))
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert result.stderr.startswith("cachetap: notes ")


def test_extract_needs_a_capture():
    result = cachetap("extract", saved([squid(0)]))
    assert (result.exit_code, result.stdout) == (1, "")
    assert "needs a capture" in result.stderr


def test_a_log_as_windows_saves_it():
    lines = [squid(0), squid_hit(1)]
    clean = report(saved(lines))
    Path("access.log").write_bytes(" \r\n".join(lines).replace(" GET", "\xa0GET").encode("utf-16"))
    assert report("access.log") == clean


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_line_is_read_or_refused_and_affects_no_other(data):
    log, line = data.draw(
        st.sampled_from([(SquidLog, squid_hit(0)), (CombinedLog, combined("HIT rt=0.001"))])
    )
    start = data.draw(st.integers(0, len(line)))
    damaged = line[:start] + data.draw(st.text('"[]\\ -/:=,9a²', max_size=12)) + line[start + 3 :]
    entries = log().parse([line, damaged, line, line], 1)
    found = [entry and outcome_of(entry).outcome for entry in entries]
    assert found[0] == found[2] == found[3] == "hit"
    assert entries[0].client == "10.0.0.1"
