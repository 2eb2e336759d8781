"""Parameters leave the key on the evidence of the content."""

import pytest

from tests.cli.running import output_of

from .visits import FRESH, Visits


def with_values(name, count=6, path="/a", visits=None, **details):
    visits = visits or Visits()
    for value in range(count):
        visits.visit(f"{path}?{name}={value}", **details)
    return visits


@pytest.mark.parametrize(
    ("name", "count", "is_found"), [("zq_x", 5, True), ("zq_x", 4, False), ("utm_source", 4, True)]
)
def test_an_unknown_name_needs_five_values(name, count, is_found):
    findings = with_values(name, count).findings()
    assert [(kind, each["requests"]) for kind, each in findings.items()] == [
        ("query_variant", count - 1)
    ] * is_found


@pytest.mark.parametrize("name", ["zq_x", "utm_source"])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_parameter_that_matters_on_any_page_stays_even_if_well_known(name, is_first):
    visits = Visits()
    steps = [
        lambda: with_values(name, visits=visits),
        lambda: visits.visit(f"/b?{name}=1", content=5).visit(f"/b?{name}=2", content=6),
    ]
    for step in reversed(steps) if is_first else steps:
        step()
    assert visits.findings() == {}


@pytest.mark.parametrize("name", ["token", "X-Amz-Signature", "Expires", "v", "page", "api_key"])
def test_signatures_and_versions_stay_though_the_content_is_alike(name):
    assert with_values(name).findings() == {}


def test_a_parameter_that_can_get_a_refusal_stays():
    assert with_values("zq_x").visit("/a?zq_x=bad", status=403).findings() == {}


def test_a_files_unknown_parameter_may_be_its_version():
    assert with_values("build", path="/a.js").findings() == {}


def test_equal_lengths_are_no_evidence():
    assert with_values("zq_x", content=None).findings() == {}


def test_only_the_idle_parameter_goes_and_the_plain_url_counts():
    visits = Visits()
    for item in (1, 2):
        visits.visit(f"/a?item={item}", content=item)
        for value in range(5):
            visits.visit(f"/a?item={item}&zq_x={value}", content=item)
    finding = visits.findings()["query_variant"]
    assert (finding["requests"], finding["advice"]) == (10, "Leave zq_x out of the cache key.")


def test_a_page_that_changes_over_time_does_not_rule_a_parameter_out():
    visits = Visits()
    for value in range(12):
        visits.visit(f"/a?zq_x={value}", content=1 + value // 6)
    assert visits.findings()["query_variant"]["requests"] == 11


def test_a_site_where_it_matters_is_left_out():
    visits = with_values("zq_x", site="a.example")
    visits.visit("/a?zq_x=1", site="b.example").visit("/a?zq_x=2", content=2, site="b.example")
    [(_, text)] = visits.snippets("query_variant")
    assert ("a[.]example" in text, "b[.]example" in text) == (True, False)


@pytest.mark.parametrize(("other", "is_found"), [(None, True), ("/b?x=1&x=2", False)])
def test_parameters_are_sorted_unless_the_site_has_lists(other, is_found):
    visits = Visits()
    for query in ("a=1&b=2&c=3", "b=2&a=1&c=3", "c=3&b=2&a=1", "a=1&c=3&b=2"):
        visits.visit(f"/a?{query}")
    if other:
        visits.visit(other)
    assert [(kind, each["requests"]) for kind, each in visits.findings().items()] == [
        ("query_order", 3)
    ] * is_found


@pytest.mark.parametrize("text", ['a"b', "a;b", "a$b", "a}b", "a\\b", "a|b", "a\x1b", "é"])
def test_hostile_names_and_sites_get_no_snippet(text):
    assert with_values(f"zq{text}x").findings() == {}
    assert with_values("zq_x", site=f"{text}.example").findings() == {}


@pytest.mark.parametrize(
    ("result", "snippet"), [("MISS", "set $args"), ("miss", "sub vcl_recv")], ids=["nginx", "varnish"]
)
def test_a_log_shows_the_software_and_well_known_parameters(tmp_path, result, snippet):
    line = '192.0.2.1 - - [01/Jan/2026:00:00:{:02} +0000] "GET /a?{}={} HTTP/1.1" 200 900 "-" "x" {}\n'
    log = tmp_path / "access.log"
    log.write_text("".join(line.format(n, name, n, result) for n in range(9) for name in ("gclid", "zq_x")))
    text = output_of("advise", log)
    assert (snippet in text, "gclid" in text, "zq_x" in text) == (True, True, False)


@pytest.mark.parametrize(
    "other", [{"gets": {"cache_control": "no-store"}}, {"method": "POST"}, {"status": 302}], ids=str
)
def test_a_parameter_that_an_api_or_a_form_also_gets_stays(other):
    assert with_values("product").visit("/api?product=1", **other).findings() == {}


@pytest.mark.parametrize("is_first", [True, False])
def test_a_members_own_page_does_not_rule_a_parameter_out(is_first):
    visits = Visits("nginx")
    if is_first:
        visits.visit("/a", content=2, cookie=1)
    with_values("gclid", visits=visits).visit("/a", content=2, cookie=1, time=1000)
    assert visits.findings()["query_variant"]["requests"] == 5


@pytest.mark.parametrize("name", ["gclid", "zq_x"])
@pytest.mark.parametrize(("content", "saved"), [(1, 6), (2, 5)], ids=["current", "outdated"])
def test_a_copy_from_before_the_recording_serves_the_first_request_too(name, content, saved):
    visits = Visits()
    visits.request(-1, "/a", gets=FRESH, body_digest=content)
    assert with_values(name, visits=visits).findings()["query_variant"]["requests"] == saved
