"""Which stratum a request falls in, and the strata's sums. All expected values are hand arithmetic."""

from collections import Counter

import pytest
from msgspec.structs import replace

from cachetap.analysis.metrics import strata_table
from cachetap.analysis.metrics.strata import (
    FIRST_HIT,
    FIRST_MISS,
    FIRST_REFETCH,
    KINDS,
    REPEAT,
    REST,
    Stratifier,
    bucket_of,
)
from cachetap.analysis.metrics.strata_table import StrataTable
from cachetap.events import Measure, Node, RequestHeaders, Tally, Verdict
from cachetap.events.codec import decode_batch, encode_batch
from tests.analysis.comparison.traffic import measures_of, repeats, report_of, request


def kinds_of(*chains):
    stratifier = Stratifier(Counter())
    return [stratifier.stratum_of(each, each.client, each.outcome == "hit") % KINDS for each in chains]


def table_of(measures, counters=None):
    table = StrataTable(Counter() if counters is None else counters)
    for measure in measures:
        table.add(measure)
    return table


def test_a_bucket_is_the_same_in_every_release():
    # 1 for a read, then "/" (47) and "a" (97): ((1 * 257 + 47) * 257 + 97) % 64
    assert bucket_of("/a", True) == 17


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("/product/12", "/product/red-shoes", True),
        ("/v1/img/a/b.png", "/v22/img/c.png", True),
        ("/page1", "/page2", True),
        ("/img/a.png", "/img/a.css", False),
        ("/shop/img/a", "/shop/api/a", False),
        ("/login", "/search", False),
    ],
)
def test_a_bucket_is_two_directories_and_an_extension_or_a_top_level_name(one, other, is_same):
    assert (bucket_of(one, True) == bucket_of(other, True)) == is_same


def test_writes_are_apart_from_reads():
    assert bucket_of("/cart", True) != bucket_of("/cart", False)
    assert kinds_of(request("/a", "miss", method="POST"), request("/a", "miss")) == [FIRST_MISS] * 2


def test_a_url_is_first_once_for_each_cache_whatever_its_content():
    one, changed = request("/a", "miss", etag="1"), request("/a", "miss", etag="2")
    elsewhere = replace(one, cache=Node("192.0.2.11", 80, "other"))
    assert kinds_of(one, changed, elsewhere) == [FIRST_MISS, REPEAT, FIRST_MISS]


@pytest.mark.parametrize(
    ("one", "other", "kind"),
    [
        ({"etag": "1"}, {"etag": "1", "size": 5}, REPEAT),
        ({"etag": "1"}, {"etag": "2"}, FIRST_MISS),
        ({"last_modified": "Mon"}, {"last_modified": "Mon"}, REPEAT),
        ({"last_modified": "Mon"}, {"last_modified": "Tue"}, FIRST_MISS),
        ({}, {}, REPEAT),
        ({}, {"size": 5}, FIRST_MISS),
        ({}, {"content_encoding": "br"}, FIRST_MISS),
    ],
)
def test_another_query_is_a_repeat_if_it_has_the_same_content(one, other, kind):
    assert kinds_of(request("/a?1", "miss", **one), request("/a?2", "miss", **other)) == [FIRST_MISS, kind]


@pytest.mark.parametrize(("vary", "kind"), [("Accept-Language", FIRST_MISS), ("User-Agent", REPEAT)])
def test_a_language_is_another_object_if_the_response_varies_by_it(vary, kind):
    chains = [request("/a", "miss", vary=vary) for _ in range(2)]
    for chain, name in zip(chains, ("en", "fr"), strict=True):
        chain.client.request = RequestHeaders(accept_language=name, user_agent=name)
    assert kinds_of(*chains) == [FIRST_MISS, kind]


def test_only_the_first_refetch_of_a_copy_from_before_the_recording_is_apart():
    chains = [request("/a", outcome) for outcome in ("hit", "hit", "miss", "hit", "miss")]
    assert kinds_of(*chains) == [FIRST_HIT, REPEAT, FIRST_REFETCH, REPEAT, REPEAT]


def test_the_sums_count_failures_as_waiting_and_never_as_hits():
    chains = [
        request("/a", "miss", wait=0.256, size=512),
        request("/a", "hit", wait=0.256),
        request("/a", "hit", wait=0.256, status=503),
        request("/a", "error", wait=0.256, status=403),
        request("/a", "unknown", wait=0.512, status=None),
        request("/a", "unknown"),
        request("/a", "tunnel"),
    ]
    (measure,) = measures_of(chains, [Verdict(0, 0, "cache", "shop", "/a", True, 3)])
    assert measure.strata == {
        17 * KINDS + FIRST_MISS: (1, 0, 1, 0, 1, 256_000, 1000**2, 512, 2**2, 0),
        17 * KINDS + REPEAT: (5, 3, 4, 1, 4, 1_280_000, 3 * 1000**2 + 2000**2, 0, 0, 0),
        REST: (0, 0, 0, 0, 0, 0, 0, 0, 0, 3**2),
    }


def test_huge_responses_fit_the_wire_and_older_senders_need_no_strata():
    measures = [*measures_of([request("/a", "miss", size=10**13)] * 1000), Measure(0, "a", "b", Tally(hit=1))]
    assert decode_batch(encode_batch(measures)) == measures
    assert b"strata" not in encode_batch(measures[1:])


def test_sharding_by_file_name_changes_nothing():
    shards = repeats("/img/a", 50, 7, wait=0.0123), repeats("/img/b", 20, 31, size=777)
    apart = table_of([*measures_of(shards[1]), *measures_of(shards[0])])
    assert apart.figures() == report_of(shards[0] + shards[1])["strata"]


def test_a_copy_does_not_change_with_its_original():
    table = table_of(measures := measures_of(repeats("/a", 9, 0)))
    clone, before = table.copy(), table.figures()
    table.add(measures[0])
    assert clone.figures() == before != table.figures()


def test_the_quietest_strata_are_merged_and_evictions_counted(monkeypatch):
    monkeypatch.setattr(strata_table, "MAX_STRATA", 9)
    monkeypatch.setattr(strata_table, "MAX_LISTED", 1)
    quiet = [request("/a", "hit", 9, site=f"site{number}") for number in range(8)]
    counters = Counter()
    sites = table_of(measures_of(repeats("/a", 20, 0) + quiet), counters).figures()["sites"]
    assert {site["name"]: [row[:2] for row in site["rows"]] for site in sites} == {
        "shop": [[REST, 1], [17 * KINDS + REPEAT, 20]],
        "(others)": [[REST, 8]],
    }
    assert counters == {"evicted.stratum": 7}


def test_the_design_effect_of_seconds_in_which_all_requests_agree_is_about_their_size():
    # Each batch of 10 is 5 off its expected hits: 8 * 25, against 80/79 * 0.25 * 70 if independent.
    chains = [
        request("/a", "miss" if second % 2 else "hit", second) for second in range(8) for _ in range(10)
    ]
    effects = report_of([request("/a", "miss"), *chains])["strata"]["design_effects"]
    assert effects["hit_ratio"] == pytest.approx(200 / (80 / 79 * 17.5), abs=0.001)
    assert effects["failure_ratio"] is None
