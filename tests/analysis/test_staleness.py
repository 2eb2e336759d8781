from collections import Counter

import pytest

from cachetap.analysis.staleness import Staleness
from cachetap.events import Chain, Hop, Node, Probe, Verdict

from .traffic import START, Traffic, date

OLD = {"last_modified": date(-1000)}


def stale_and_fresh(traffic):
    """How many hits were found stale, and how many fresh."""
    figures = traffic.figures()
    return figures["stale_hits"], figures["hits_judged"] - figures["stale_hits"]


@pytest.mark.parametrize(
    ("seen_at", "modified", "expected"),
    [
        (20, -1000, (0, 1)),  # the same, seen later
        (5, -1000, (0, 0)),  # the same, but it may have changed since
        (20, 8, (1, 0)),  # changed before the request, seen later
        (5, 3, (1, 0)),  # changed before the request, seen earlier
        (20, 10, (1, 0)),
        (20, 11, (0, 0)),  # changed after the request, but perhaps before it too
        (20, -2000, (0, 0)),  # older than the copy
    ],
)
def test_a_hit_at_second_ten(seen_at, modified, expected):
    traffic = Traffic()
    traffic.request(10, "/a", gets=OLD)
    traffic.miss(seen_at, "/a", gets={"last_modified": date(modified)})
    assert stale_and_fresh(traffic) == expected


def test_the_ratio_is_over_all_hits():
    traffic = Traffic()
    traffic.miss(0, "/a", gets=OLD)
    for second in (1, 2, 6, 7, 8):
        traffic.request(second, "/a", gets=OLD)
    traffic.miss(9, "/a", gets={"last_modified": date(5)})
    figures = traffic.figures()
    assert (figures["stale_ratio"], figures["hits_judged"]) == (3 / 5, 3)


@pytest.mark.parametrize("ahead", [-300, 300])
@pytest.mark.parametrize(("changed", "stale"), [(7, 1), (13, 0)])
def test_an_origin_whose_clock_is_off(ahead, changed, stale):
    traffic = Traffic()
    traffic.request(10, "/a", gets=OLD)
    traffic.miss(20, "/a", gets={"last_modified": date(changed + ahead), "date": date(20 + ahead)})
    assert stale_and_fresh(traffic) == (stale, 0)


def test_a_background_refresh_decides_the_hit_that_triggered_it():
    traffic = Traffic().warm_up()
    traffic.request(10, "/a", gets=OLD)
    traffic.fetch(10.002, "/a", gets={"last_modified": date(5)}, site="backend")
    assert stale_and_fresh(traffic) == (1, 0)


def test_a_bare_304_confirms_the_etag_in_its_request():
    traffic = Traffic()
    traffic.request(10, "/a", gets={"etag": 'W/"1-gzip"'})
    traffic.miss(20, "/a", status=304, sends={"if_none_match": '"1"'})
    assert stale_and_fresh(traffic) == (0, 1)


@pytest.mark.parametrize(
    ("origin_tags", "expected"), [("12", (1, 0)), ("2", (0, 0)), ("21", (0, 0)), ("121", (0, 0))]
)
def test_an_etag_is_old_only_if_another_was_seen_to_replace_it(origin_tags, expected):
    traffic = Traffic()
    for second, tag in enumerate(origin_tags):
        traffic.miss(second, "/a", gets={"etag": tag})
    traffic.request(10, "/a", gets={"etag": "1"})
    assert stale_and_fresh(traffic) == expected


@pytest.mark.parametrize(
    ("vary", "language", "stale"),
    [("Accept-Language", "en", 1), ("Accept-Language", "fr", 0), ("X-Device", "en", 0)],
)
def test_variants_are_classified_separately(vary, language, stale):
    traffic = Traffic()
    traffic.request(10, "/a", sends={"accept_language": "en"}, gets={**OLD, "vary": vary})
    traffic.miss(20, "/a", sends={"accept_language": language}, gets={"last_modified": date(5), "vary": vary})
    assert stale_and_fresh(traffic) == (stale, 0)


def test_an_upstream_caches_old_copy_proves_nothing_fresh():
    traffic = Traffic()
    traffic.request(10, "/a", gets=OLD)
    traffic.miss(20, "/a", gets={**OLD, "age": "500"})
    assert stale_and_fresh(traffic) == (0, 0)


def test_many_waiting_hits_are_joined_and_none_is_misclassified():
    traffic = Traffic().warm_up()
    for second in range(1000):
        traffic.request(second + 0.5, "/a", gets=OLD)
        traffic.request(second + 0.5, "/b", gets=OLD)
    traffic.miss(1000, "/a", gets=OLD)
    traffic.miss(1000, "/b", gets={"last_modified": date(500)})
    stale, fresh = stale_and_fresh(traffic)
    assert fresh == 1000
    assert 430 <= stale <= 500


@pytest.mark.parametrize("value", ["yesterday", "Mon, 99 Foo 99999999999 00:00:00 GMT", "0", ""])
def test_a_date_that_cannot_be_read_decides_nothing(value):
    traffic = Traffic()
    traffic.request(10, "/a", gets=OLD)
    traffic.miss(20, "/a", gets={"last_modified": value, "date": value})
    assert stale_and_fresh(traffic) == (0, 0)


# The tests below give events straight to the classifier.


def hit(time, gets=OLD, cache="a", outcome="hit", **details):
    return Chain(Traffic().request(time, "/a", gets=gets, **details), Node(cache, 80, cache), outcome)


def fetch(time, gets=OLD, wait=0.0, role="server", **details):
    return Hop(Traffic().fetch(time, "/a", wait, gets=gets, **details), role)


def modified(time, **headers):
    return {"last_modified": date(time), **headers}


def results(*events):
    staleness = Staleness(Counter())
    staleness.add_all(events)
    return staleness.take()


def are_stale(*events):
    return [result.stale for result in results(*events)]


def test_a_result_names_its_hits_and_comes_once():
    found = results(hit(10.25), hit(10.5), fetch(20, modified(5), wait=0.5), fetch(30, modified(5)))
    assert found == [
        Verdict(START + 20.5, START + 10.25, "a", "example.org", "http://example.org/a", True, 2)
    ]


def test_hits_are_joined_only_within_one_second_cache_and_version():
    hits = [
        hit(10.1),
        hit(10.2, cache="b"),
        hit(10.3, modified(-500)),
        hit(10.4),
        hit(10.5, cache="b"),
        hit(11),
    ]
    found = results(*hits, hit(9), fetch(20, modified(5)))
    counts = [(each.cache, each.hits) for each in found]
    assert counts == [("a", 2), ("b", 2), ("a", 1), ("a", 1), ("a", 1)]


@pytest.mark.parametrize(
    ("details", "is_evidence"),
    [
        ({"status": 203}, True),
        ({"status": 206}, True),
        ({"status": 304}, True),
        ({"method": "HEAD"}, True),
        ({"status": 404}, False),
        ({"method": "POST"}, False),
        ({"role": "peer"}, False),
        ({"role": "control"}, False),
        ({"response_start": None}, False),
        ({"response": None}, False),
    ],
)
def test_only_an_origins_response_for_the_object_is_evidence(details, is_evidence):
    assert are_stale(hit(10), fetch(20, modified(5), **details)) == [True] * is_evidence


@pytest.mark.parametrize(("role", "expected"), [("server", [True]), ("peer", [])])
def test_a_further_fetch_is_evidence_if_it_reached_the_origin(role, expected):
    chain = hit(10)
    chain.extra = (fetch(10.5, modified(5), role=role),)
    assert are_stale(chain) == expected


@pytest.mark.parametrize(("failure", "expected"), [(None, [True]), ("timeout", [])])
def test_a_probe_is_evidence_unless_it_failed(failure, expected):
    probe = Probe(START + 20, "a", hit(10).client, fetch(20, modified(5)).transaction, failure)
    assert are_stale(hit(10), probe) == expected


@pytest.mark.parametrize(("outcome", "expected"), [("peer_hit", [True]), ("error", []), ("unknown", [])])
def test_only_hits_are_classified(outcome, expected):
    assert are_stale(hit(10, outcome=outcome), fetch(20, modified(5))) == expected


@pytest.mark.parametrize(("status", "etags"), [(200, '"1"'), (304, '"1", "2"')])
def test_if_none_match_confirms_only_a_single_etag_by_a_304(status, etags):
    confirmation = fetch(20, {}, status=status, sends={"if_none_match": etags})
    assert are_stale(hit(10, {"etag": etags}), confirmation) == []


@pytest.mark.parametrize("headers", [OLD, {"etag": "1"}, OLD | {"etag": "1"}])
@pytest.mark.parametrize(("fetched_at", "expected"), [(10, [False]), (9.9, [])])
def test_a_fetch_proves_a_hit_fresh_only_if_it_began_no_earlier(headers, fetched_at, expected):
    assert are_stale(hit(10, headers), fetch(fetched_at, headers, wait=1)) == expected


@pytest.mark.parametrize(("served", "fetched"), [(OLD, {}), ({}, OLD)])
def test_etags_decide_if_either_side_has_no_date(served, fetched):
    assert are_stale(hit(10, served | {"etag": "1"}), fetch(20, fetched | {"etag": "1"})) == [False]


def test_another_etag_seen_later_decides_nothing():
    assert are_stale(hit(10, {"etag": "2"}), fetch(20, {"etag": "1"})) == []


@pytest.mark.parametrize(("replaced_at", "expected"), [(9, [True]), (10, [True]), (11, [])])
def test_an_etag_must_be_replaced_before_the_hit(replaced_at, expected):
    events = fetch(1, {"etag": "1"}), fetch(replaced_at, {"etag": "2"}), hit(10, {"etag": "1"})
    assert are_stale(*events) == expected


@pytest.mark.parametrize(("served_at", "expected"), [(9, [True]), (10, [True]), (11, [])])
def test_a_newer_version_served_before_the_hit_needs_no_clock(served_at, expected):
    assert are_stale(fetch(served_at, modified(5000)), hit(10)) == expected


def test_a_hit_waits_through_an_earlier_fetch_for_a_later_one():
    assert are_stale(hit(10), fetch(5), fetch(20)) == [False]


def test_a_hit_stops_waiting_once_a_later_response_has_not_decided_it():
    assert are_stale(hit(10), fetch(20, modified(15)), fetch(30)) == []


def test_an_older_date_is_another_version():
    assert are_stale(fetch(1), fetch(20, modified(-2000)), hit(10)) == []


@pytest.mark.parametrize(("versions", "expected"), [(8, [False]), (9, [])])
def test_the_last_eight_versions_are_remembered_however_often_each_is_seen(versions, expected):
    fetches = [fetch(20 + number, {"etag": str(number)}) for number in range(versions) for _ in range(3)]
    assert are_stale(*fetches, hit(10, {"etag": "0"})) == expected


@pytest.mark.parametrize(
    ("observations", "last_stale_change"),
    [
        # A Date of D, on a fetch from t to t + w, puts the offset between D - (t + w) and D + 1 - t.
        ([(20.5, 0, 20)], 10),  # -0.5 to 0.5: none is proven
        ([(21, 0, 20)], 10),  # -1 to 0
        ([(21.5, 0, 20)], 8),  # -1.5 to -0.5: the hit was at 8.5 or later on the origin's clock
        ([(20, 0, 21)], 11),  # 1 to 2
        ([(20, 1, 320), (30, 8, 330)], 309),  # 299 to 301, then 292 to 301: the narrower holds
        ([(20, 8, 320), (30, 1, 330)], 309),
        ([(20, 1, 320), (30, 1, 130)], 109),  # the clock was set back: 99 to 101
        ([(20, 1, 130), (30, 1, 330)], 309),  # and forward
        ([(20, 1, -280), (30, 1, 30)], 10),  # and corrected
    ],
)
def test_date_headers_bound_the_offset_of_the_origins_clock(observations, last_stale_change):
    dated = [
        fetch(time, {"etag": "x", "date": date(when)}, wait, url="/b") for time, wait, when in observations
    ]
    for change, expected in ((last_stale_change, [True]), (last_stale_change + 1, [])):
        assert are_stale(*dated, hit(10), fetch(50, modified(change))) == expected


def test_up_to_32_spans_of_hits_wait_and_then_neighbours_are_joined():
    for count, is_joined in ((32, False), (33, True), (1000, True)):
        found = results(*[hit(second) for second in range(count)], fetch(2000))
        assert sum(each.hits for each in found) == count
        assert (len(found) < count) == is_joined
        assert len(found) <= 32
        assert max(each.hits for each in found) <= count / 16 + 1


def test_spans_that_cannot_be_joined_are_dropped_oldest_first():
    found = results(*[hit(second, cache=str(second)) for second in range(40)], fetch(50))
    assert [each.cache for each in found] == [str(second) for second in range(8, 40)]
