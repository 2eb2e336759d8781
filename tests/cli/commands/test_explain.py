import json

import pytest

from ..running import SAMPLE, cachetap, output_of, records_of

URL = "http://news.example/favicon.ico"


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    path = tmp_path_factory.mktemp("explain") / "trace.jsonl"
    path.write_text(output_of("trace", SAMPLE))
    return path


@pytest.mark.parametrize(
    "typed", [URL, "NEWS.example:80/favicon.ico", "https://news.example/favicon%2Eico#top"]
)
def test_a_url_may_be_typed_loosely(trace, typed):
    wanted = [each["ts"] for each in map(json.loads, trace.read_text().splitlines()) if each["url"] == URL]
    assert [each["ts"] for each in records_of("explain", "--json", typed, trace)] == sorted(wanted)


def test_a_bare_path_matches_every_site_and_fits_80_columns():
    text = output_of("explain", "/", SAMPLE)
    assert text.startswith("3 URLs\n")
    assert "miss (first request seen)" in text
    assert max(map(len, text.splitlines())) <= 80


def test_near_urls_are_suggested(trace):
    result = cachetap("explain", "news.example/favicon.png", trace)
    assert result.exit_code == 1
    assert f"Near it: {URL}" in result.stderr


def test_control_characters_from_the_wire_are_escaped(trace, tmp_path):
    hostile = tmp_path / "hostile.jsonl"
    hostile.write_text(trace.read_text().replace("max-age=3600", "\\u001b[2J").replace("shop.", "\\u001b[2J"))
    text = output_of("explain", "/", hostile) + output_of("report", "--findings", hostile)
    assert "\x1b" not in text
    assert "\\x1b[2J" in text


@pytest.mark.parametrize("form", [(), ("--csv",)])
def test_a_trace_gives_the_reasons_of_its_capture(form, tmp_path):
    path = tmp_path / "trace"
    path.write_text(output_of("trace", *form, SAMPLE))
    whole, traced = (json.loads(output_of("report", "--json", each)) for each in (SAMPLE, path))
    assert traced["reasons"] == whole["reasons"]
    fetched = whole["outcomes"]["miss"] + whole["outcomes"]["revalidated"]
    assert sum(each["requests"] for each in whole["reasons"]) == fetched


def test_a_log_supports_no_finding_about_headers():
    text = output_of("report", "--findings", SAMPLE.with_name("nginx.nginx.log"))
    assert "First request seen" in text
    assert "1 change, best first" in text
    assert "1. URLs that always miss" in text


def test_each_fetch_is_shown_with_its_purpose(trace, tmp_path):
    miss = next(each for each in map(json.loads, trace.read_text().splitlines()) if each["outcome"] == "miss")
    (own,) = miss["chain"]
    fragment = own | {"extra": True, "purpose": "fragment", "path": "/basket", "ts": own["ts"] + 0.001}
    slices = [own | {"extra": True, "purpose": "slice", "ts": own["ts"] + 0.002}] * 20
    path = tmp_path / "several.jsonl"
    path.write_text(json.dumps(miss | {"chain": [own, *slices, fragment], "estimated": True}))
    text = output_of("explain", miss["url"], path)
    labels = [line[:14].strip() for line in text.splitlines()]
    shown = [label for label in labels if label in ("origin", "fragment", "slice")]
    assert shown == ["origin", "fragment", *["slice"] * 10]
    assert all(part in text for part in ("/basket, sent", "and more    10 slice", "1 estimated miss"))
