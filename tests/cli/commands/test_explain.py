import json

import pytest

from cachetap.cli.terminal import explain_totals

from ..logs.lines import saved, squid, squid_hit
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


URLS = [
    "shop.example/product/1",
    "shop.example/product/2?a=b",
    "shop.example/products",
    "shop.example/a.css",
    "shop.example/a.css?v=1",
    "shop.example/news/",
    "shop.example/news/1",
    "shop.example/star/x",
    "shop.example/star/*",
    "shop.example/[a]",
    "other.test/product/3",
    "other.test/x.example/b.css",
]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("/product/*", [0, 1, 10]),
        ("/product/", [0, 1, 10]),
        ("https://SHOP.example:443/product/*", [0, 1]),
        ("*.example/*.css", [3]),
        ("*.example/*.css*", [3, 4]),
        ("*.css", [3, 11]),
        ("*/b.css", [11]),
        ("*.test", [10, 11]),
        ("other.test/", [10, 11]),
        ("/*?*", [1, 4]),
        ("/[a]*", [9]),
        ("/news/", [5]),
        ("/news/*", [5, 6]),
        ("/star/*", [8]),
        ("/star/**", [7, 8]),
        ("/*%2A", [8]),
        ("/product?*", []),
        ("/a.css*.css", []),
        ("/product", []),
        ("other.test", []),
    ],
)
def test_what_a_pattern_matches(typed, expected):
    log = saved(squid(at, url=f"http://{url}") for at, url in enumerate(URLS))
    result = cachetap("explain", "--json", typed, log)
    found = [json.loads(line)["url"] for line in result.stdout.splitlines()]
    assert found == [f"http://{URLS[index]}" for index in expected]
    assert result.exit_code == (0 if expected else 1)


def test_a_summary_ranks_urls_by_cost():
    lines = [squid(0, path="/p/common"), *(squid_hit(n, path="/p/common") for n in range(1, 97))]
    lines += [squid(97, path="/p/large", size=5_000_000), squid(98, path="/q", size=9_000_000)]
    lines += [squid(at, "TCP_MISS/503", path="/p/slow", ms=30_000) for at in (140, 141)]
    text = output_of("explain", "/p/*", saved(lines))
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert rows[:3] == [
        "/p/* matches 3 URLs",
        "Requests 100: 96 logged hit, 2 logged miss, 2 logged error",
        "Failures 2 (2.0%): 2 with status 503",
    ]
    assert "Cost 5.0 MB with origins, 61.2 s of total wait" in rows
    assert [row for row in rows if " http" in row][:3] == [
        "5.0 MB 100 ms 1 0% http://a.example/p/large",
        "0 B 60.0 s 2 0% http://a.example/p/slow",
        "1.0 kB 1.1 s 97 99% http://a.example/p/common",
    ]
    assert text.count("GET 503") == 1
    assert rows[-1] == "cachetap explain http://a.example/p/large FILE..."
    assert len(rows) < 50


def test_costly_urls_outlast_the_limit_on_urls(monkeypatch):
    monkeypatch.setattr(explain_totals, "MAX_URLS", 40)
    lines = [squid(n, path=f"/{n}", size=10**7 if n == 3 else 1000) for n in range(500)]
    text = output_of("explain", "/*", saved(lines))
    assert "500: 500 logged miss" in text
    assert "may be too low" in text
    assert text.endswith("http://a.example/3 FILE...\n")


def test_a_pattern_does_not_backtrack():
    log = saved([squid(0, path="/" + "a" * 4000)])
    assert cachetap("explain", "/" + "*a" * 500 + "*b*", log).exit_code == 1


def test_a_summary_escapes_urls_and_quotes_its_hint():
    text = output_of("explain", "/*", saved([squid(0, path="/$(id)\x1b[2J")]))
    assert "\x1b" not in text
    assert "explain 'http://a.example/$(id)\\x1b[2J' FILE" in text
