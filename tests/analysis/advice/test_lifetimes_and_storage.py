import pytest

from ..traffic import CACHE, SIBLING
from .visits import FRESH, Visits


def expiring(cache_control, software="nginx", contents=(1,) * 8, **headers):
    visits = Visits(software)
    for number, content in enumerate(contents):
        visits.visit("/a", content=content, gets={"cache_control": cache_control, **headers}, time=5 * number)
    return visits


@pytest.mark.parametrize(
    ("present", "advised"),
    [
        ("max-age=2", "max-age=60"),
        ("public, max-age=0, s-maxage=2, x=<y>", "public, max-age=0, s-maxage=60"),
        ("max-age=2, must-revalidate", "must-revalidate, max-age=60"),
    ],
)
def test_a_longer_lifetime_keeps_the_other_known_directives(present, advised):
    assert expiring(present).snippets("expired") == [("origin", f"Cache-Control: {advised}", "/a")]


def test_no_longer_lifetime_for_what_changes_sooner():
    assert "expired" not in expiring("max-age=2", contents=(1, 1, 2, 2, 3, 3, 4, 4)).findings()


@pytest.mark.parametrize(("software", "kind"), [("nginx", "blocking_refresh"), ("squid", "expired")])
def test_stale_while_revalidate_is_put_to_use_only_where_it_can_be(software, kind):
    findings = expiring("max-age=2, stale-while-revalidate=60", software).findings()
    assert findings.keys() & {"blocking_refresh", "expired"} == {kind}
    assert "proxy_cache_background_update" in findings[kind]["advice"]


@pytest.mark.parametrize(("etag", "kind"), [(None, "no_validator"), ('"a"', "no_revalidation")])
def test_a_revalidation_would_save_the_bodies(etag, kind):
    finding = expiring("max-age=2", etag=etag).findings()[kind]
    assert (finding["bytes"], finding["predicted"]["hit_ratio"]["after"]) == (7 * 1000, 0)


def test_an_etag_that_changes_while_the_body_does_not():
    visits = Visits()
    for number in range(8):
        visits.visit("/a", gets={"cache_control": "max-age=2", "etag": f'"{number}"'}, time=5 * number)
    assert visits.findings()["unstable_validator"]["requests"] >= 6


@pytest.mark.parametrize(("hits", "is_advised"), [(30, True), (100, False)])
def test_a_cache_that_works_well_is_not_told_to_lengthen_lifetimes(hits, is_advised):
    visits = expiring("max-age=2")
    for number in range(hits):
        visits.request(0.5 + number / 1000, "/a", gets={"cache_control": "max-age=2"})
    assert bool(visits.findings()) == is_advised


def refetching(software, body, others=0, hit_body=None):
    visits = Visits(software)
    if hit_body:
        visits.visit("/hit", body=hit_body).request(0.5, "/hit", body=hit_body, gets=FRESH)
    for number in range(5):
        visits.visit("/a", body=body)
        for other in range(others):
            visits.visit(f"/other/{number}/{other}", body=body)
    return visits


@pytest.mark.parametrize(
    ("visits", "kind", "snippet"),
    [
        (refetching("nginx", 100_000, others=5), "refetched", "proxy_buffering on;"),
        (refetching("nginx", 1000, hit_body=1000), "refetched", "proxy_buffering on;"),
        (refetching("varnish", 100_000, others=5, hit_body=1000), "small_store", "-s malloc,64m"),
        (refetching("squid", 3_000_000, hit_body=1000), "too_large", "maximum_object_size 8 MB"),
    ],
    ids=["no hits at all", "too soon to be evicted", "evicted", "larger than any hit"],
)
def test_why_a_fresh_object_was_fetched_again(visits, kind, snippet):
    findings = visits.findings()
    assert {name: each["requests"] for name, each in findings.items()} == {kind: 4}
    assert findings[kind]["snippets"][0]["text"].startswith(snippet)
    assert ("Enlarge" in findings[kind]["advice"]) == (kind == "small_store")


@pytest.mark.parametrize(("handshake", "saved"), [(0.03, pytest.approx(0.15)), (0.0001, None), (None, None)])
def test_keep_alive_would_save_all_handshakes_but_the_first(handshake, saved):
    visits = Visits("nginx")
    for number in range(6):
        visits.fetch(number + 0.031, f"/{number}", gets=FRESH, connect_time=handshake)
        visits.request(number, f"/{number}", 0.132, gets=FRESH)
    assert visits.findings().get("no_keep_alive", {}).get("seconds") == saved


def test_a_gateways_snippet_is_for_its_module():
    visits = Visits("nginx")
    for number in range(6):
        visits.fetch(number + 0.001, "/a", gets={}, status=404, version="fastcgi", body_digest=1)
        visits.request(number, "/a", 0.102, by=f"192.0.2.{101 + number}", gets={}, status=404)
    assert visits.snippets("uncached_status") == [("nginx", "fastcgi_cache_valid 404 410 30s;")]


@pytest.mark.parametrize(("uncacheable", "has_snippet"), [(3, True), (20, False)])
def test_collapsing_counts_the_uncacheable_requests_that_it_would_hold_up(uncacheable, has_snippet):
    visits = Visits("squid")
    for user in range(13):
        visits.visit("/a", user, time=user / 1000)
    for user in range(uncacheable + 1):
        visits.visit("/b", user, user + 1, {"cache_control": "private"}, time=1 + user / 1000)
    finding = visits.findings()["uncollapsed"]
    assert (
        f"uncacheable response also wait for the fetch before them, and then make their own: {uncacheable} "
        in finding["risk"]
    )
    assert bool(finding["snippets"]) == has_snippet


def test_one_fault_in_two_caches_is_one_finding():
    visits, gets = Visits(), {"cache_control": "max-age=1"}
    for cache in (CACHE, SIBLING):
        visits.miss(0, f"/{cache}", to=cache, gets=gets)
        for time in range(20, 24):
            visits.request(time, f"/{cache}", to=cache, gets=gets)
    [finding] = visits.results()["findings"]
    assert (finding["kind"], finding["requests"], len(finding["subjects"])) == ("overdue", 8, 2)
