"""Each fault, beside the harmless traffic that looks most like it."""

import pytest

from cachetap.analysis.findings.registry import FINDINGS

from ..traffic import CACHE, PARENT, SIBLING, Traffic, date

OTHER = "192.0.2.102"


def faults(traffic):
    """The findings that come from detectors, and not from miss reasons."""
    findings = traffic.figures()["findings"]
    return {found["kind"]: found for found in findings if FINDINGS[found["kind"]].detector}


def late_hits(origin_headers, hit_headers=None, sends=None, at=100):
    traffic = Traffic().warm_up()
    traffic.miss(1, "/a", gets=origin_headers)
    for number in range(3):
        traffic.request(at + number / 10, "/a", gets=hit_headers or origin_headers, sends=sends)
    return traffic


@pytest.mark.parametrize(
    ("headers", "is_expired"),
    [
        ({"cache_control": "max-age=60"}, True),
        ({"cache_control": "no-cache"}, True),
        ({"cache_control": "max-age=600, s-maxage=60"}, True),
        ({"cache_control": "max-age=60, stale-while-revalidate=10"}, True),
        ({"date": date(9000), "expires": date(9060)}, True),
        ({"cache_control": "max-age=98"}, False),
        ({"cache_control": "max-age=60, s-maxage=600"}, False),
        ({"cache_control": "max-age=60, stale-while-revalidate=60"}, False),
        ({"cache_control": "max-age=60, stale-if-error=60"}, False),
        ({"cache_control": "max-age=600", "date": date(-9000)}, False),
        ({"date": date(-9000), "expires": date(-8000)}, False),
        ({"date": date(1), "last_modified": date(0)}, False),
        ({"cache_control": "max-age=" + "9" * 5000}, False),
    ],
)
def test_the_origin_sets_the_allowed_age_whatever_its_clock(headers, is_expired):
    assert ("overdue" in faults(late_hits(headers))) == is_expired


@pytest.mark.parametrize(
    ("requested", "is_expired"), [("max-stale", False), ("max-stale=60", False), ("max-stale=5", True)]
)
def test_a_client_may_accept_a_stale_copy(requested, is_expired):
    traffic = late_hits({"cache_control": "max-age=60"}, sends={"cache_control": requested})
    assert ("overdue" in faults(traffic)) == is_expired


def test_a_lifetime_shortened_for_browsers_does_not_bind_the_cache():
    assert not faults(
        late_hits({"cache_control": "max-age=600"}, {"cache_control": "max-age=0", "age": "99"})
    )


@pytest.mark.parametrize(
    "renew",
    [
        lambda traffic: traffic.gap(70, 71),
        lambda traffic: traffic.miss(70, "/a?other"),
        lambda traffic: traffic.fetch(70, "/a"),
        lambda traffic: (traffic.fetch(70.001, "/a"), traffic.request(70, "/a", 0.102, transfer=50)),
    ],
    ids=["lost packets", "another query", "prefetch", "slow client"],
)
def test_a_copy_that_may_have_been_renewed_is_not_expired(renew):
    traffic = late_hits({"cache_control": "max-age=60"})
    renew(traffic)
    assert not faults(traffic)


@pytest.mark.parametrize(
    ("every", "status", "is_expired"), [(65, 200, False), (99, 200, True), (99, 503, False)]
)
def test_a_refresh_allows_a_short_grace_and_a_failing_origin_a_long_one(every, status, is_expired):
    traffic, headers = Traffic().warm_up(), {"cache_control": "max-age=60"}
    traffic.miss(0, "/a", gets=headers)
    for number in range(1, 5):
        traffic.request(every * number, "/a", gets=headers)
        traffic.fetch(every * number + 0.002, "/a", gets=headers, status=status)
    assert ("overdue" in faults(traffic)) == is_expired


PRIVATE, AUTHORIZED = {"cache_control": "private"}, {"authorization": True}


@pytest.mark.parametrize(
    ("fetched", "served", "leaks"),
    [
        ({"gets": PRIVATE}, {"gets": PRIVATE}, True),
        ({"gets": {"cache_control": "no-store"}}, {"gets": {"cache_control": "no-store"}}, True),
        ({"gets": {"set_cookie": True}}, {"gets": {"set_cookie": True}}, True),
        ({"sends": AUTHORIZED}, {"sends": AUTHORIZED}, True),
        ({"sends": AUTHORIZED}, {"gets": {"age": "4"}}, True),
        ({"sends": AUTHORIZED}, {"gets": {"age": "400"}}, False),
        ({"sends": AUTHORIZED}, {}, False),
        ({"sends": AUTHORIZED, "gets": {"cache_control": "public"}}, {"sends": AUTHORIZED}, False),
        ({"gets": {"set_cookie": True}}, {}, False),
        ({}, {"gets": PRIVATE | {"set_cookie": True}}, False),
        ({"gets": PRIVATE}, {"gets": PRIVATE, "body": 5}, False),
        ({"gets": PRIVATE}, {"gets": PRIVATE | {"vary": "Cookie"}}, False),
    ],
)
def test_a_leak_needs_the_private_response_itself(fetched, served, leaks):
    traffic = Traffic().warm_up()
    traffic.miss(1, "/a?token=secret", **fetched)
    traffic.request(5, "/a?token=secret", by=OTHER, **served)
    found = faults(traffic).get("private_shared")
    assert (found and found["examples"]) == (["http://example.org/a"] if leaks else None)


def test_a_cache_may_keep_each_user_a_copy():
    traffic = Traffic().warm_up()
    traffic.miss(1, "/a", gets=PRIVATE)
    traffic.miss(2, "/a", by=OTHER, gets=PRIVATE)
    traffic.request(3, "/a", gets=PRIVATE)
    assert not faults(traffic)


@pytest.mark.parametrize(
    ("headers", "apart", "duplicates"),
    [
        ({"cache_control": "max-age=60"}, 0.003, 11),
        ({"cache_control": "max-age=60"}, 0.2, None),
        ({"cache_control": "max-age=0"}, 0.003, None),
        ({"cache_control": "private, max-age=60"}, 0.003, None),
        ({"cache_control": "max-age=60", "vary": "Accept-Language"}, 0.003, None),
        ({"cache_control": "max-age=60", "vary": "X-Device"}, 0.003, None),
    ],
)
def test_concurrent_fetches_count_only_if_one_response_would_have_done(headers, apart, duplicates):
    traffic = Traffic().warm_up()
    for number in range(12):
        traffic.miss(1 + number * apart, "/a", gets=headers, sends={"accept_language": str(number)})
    assert faults(traffic).get("uncollapsed", {}).get("requests") == duplicates


def test_a_slow_site_is_named_though_its_cache_saves_time():
    traffic = Traffic().warm_up()
    traffic.miss(0, "/far", 2.0, site="far.example")
    for number in range(10, 20):
        traffic.request(number, "/far", site="far.example")
        traffic.request(number, f"/{number}", 0.302)
        traffic.lookup(number + 0.001, number + 0.2)
        traffic.fetch(number + 0.201, f"/{number}")
    (found,) = faults(traffic).values()
    assert (found["kind"], found["subject"]) == ("slower_site", "example.org")
    assert "on DNS lookups" in found["text"]
    assert found["seconds"] == pytest.approx(2.02, abs=0.01)


def test_slow_clients_are_not_the_fault_of_the_cache():
    traffic = Traffic().warm_up()
    for number in range(20):
        traffic.fetch(number + 0.001, f"/{number}")
        traffic.request(number, f"/{number}", 0.102, transfer=0.8)
    assert not faults(traffic)


def test_of_two_peers_the_slow_one_is_blamed_for_the_wait():
    traffic = Traffic(proxy=True).warm_up()
    for number in range(30):
        traffic.request(number, f"/{number}", 0.303)
        traffic.query(number + 0.001, f"/{number}", "miss", 0.001, PARENT)
        traffic.query(number + 0.001, f"/{number}", "miss", 0.2, SIBLING)
        traffic.fetch(number + 0.202, f"/{number}")
    (found,) = (found for found in traffic.figures()["findings"] if found["kind"] == "peer_time")
    assert found["subject"] == SIBLING
    assert found["seconds"] == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize(("wait", "kinds"), [(0.002, set()), (0.3, {"peer_time", "slower_cache"})])
def test_a_peer_is_no_fault_if_it_is_quicker_than_the_origin(wait, kinds):
    traffic = Traffic(proxy=True).warm_up().warm_up(SIBLING)
    for number in range(30):
        traffic.request(number, f"/{number}", wait + 0.005)
        traffic.query(number + 0.001, f"/{number}", "hit")
        traffic.request(number + 0.004, f"/{number}", wait, by=CACHE, to=SIBLING)
    assert faults(traffic).keys() == kinds
