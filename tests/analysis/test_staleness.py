import pytest

from .traffic import Traffic, date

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
    traffic.ask(10, "/a", gets=OLD)
    traffic.miss(seen_at, "/a", gets={"last_modified": date(modified)})
    assert stale_and_fresh(traffic) == expected


def test_the_ratio_is_over_all_hits():
    traffic = Traffic()
    traffic.miss(0, "/a", gets=OLD)
    for second in (1, 2, 6, 7, 8):
        traffic.ask(second, "/a", gets=OLD)
    traffic.miss(9, "/a", gets={"last_modified": date(5)})
    figures = traffic.figures()
    assert (figures["stale_ratio"], figures["hits_judged"]) == (3 / 5, 3)


@pytest.mark.parametrize("ahead", [-300, 300])
@pytest.mark.parametrize(("changed", "stale"), [(7, 1), (13, 0)])
def test_an_origin_whose_clock_is_off(ahead, changed, stale):
    traffic = Traffic()
    traffic.ask(10, "/a", gets=OLD)
    traffic.miss(20, "/a", gets={"last_modified": date(changed + ahead), "date": date(20 + ahead)})
    assert stale_and_fresh(traffic) == (stale, 0)


def test_a_background_refresh_decides_the_hit_that_triggered_it():
    traffic = Traffic().warm_up()
    traffic.ask(10, "/a", gets=OLD)
    traffic.fetch(10.002, "/a", gets={"last_modified": date(5)}, site="backend")
    assert stale_and_fresh(traffic) == (1, 0)


def test_a_bare_304_confirms_the_etag_in_its_request():
    traffic = Traffic()
    traffic.ask(10, "/a", gets={"etag": 'W/"1-gzip"'})
    traffic.miss(20, "/a", status=304, sends={"if_none_match": '"1"'})
    assert stale_and_fresh(traffic) == (0, 1)


@pytest.mark.parametrize(
    ("origin_tags", "expected"), [("12", (1, 0)), ("2", (0, 0)), ("21", (0, 0)), ("121", (0, 0))]
)
def test_an_etag_is_old_only_if_another_was_seen_to_replace_it(origin_tags, expected):
    traffic = Traffic()
    for second, tag in enumerate(origin_tags):
        traffic.miss(second, "/a", gets={"etag": tag})
    traffic.ask(10, "/a", gets={"etag": "1"})
    assert stale_and_fresh(traffic) == expected


@pytest.mark.parametrize(
    ("vary", "language", "stale"),
    [("Accept-Language", "en", 1), ("Accept-Language", "fr", 0), ("X-Device", "en", 0)],
)
def test_variants_are_classified_separately(vary, language, stale):
    traffic = Traffic()
    traffic.ask(10, "/a", sends={"accept_language": "en"}, gets={**OLD, "vary": vary})
    traffic.miss(20, "/a", sends={"accept_language": language}, gets={"last_modified": date(5), "vary": vary})
    assert stale_and_fresh(traffic) == (stale, 0)


def test_an_upstream_caches_old_copy_proves_nothing_fresh():
    traffic = Traffic()
    traffic.ask(10, "/a", gets=OLD)
    traffic.miss(20, "/a", gets={**OLD, "age": "500"})
    assert stale_and_fresh(traffic) == (0, 0)


def test_many_waiting_hits_are_joined_and_none_is_misclassified():
    traffic = Traffic().warm_up()
    for second in range(1000):
        traffic.ask(second + 0.5, "/a", gets=OLD)
        traffic.ask(second + 0.5, "/b", gets=OLD)
    traffic.miss(1000, "/a", gets=OLD)
    traffic.miss(1000, "/b", gets={"last_modified": date(500)})
    stale, fresh = stale_and_fresh(traffic)
    assert fresh == 1000
    assert 430 <= stale <= 500


@pytest.mark.parametrize("value", ["yesterday", "Mon, 99 Foo 99999999999 00:00:00 GMT", "0", ""])
def test_a_date_that_cannot_be_read_decides_nothing(value):
    traffic = Traffic()
    traffic.ask(10, "/a", gets=OLD)
    traffic.miss(20, "/a", gets={"last_modified": value, "date": value})
    assert stale_and_fresh(traffic) == (0, 0)
