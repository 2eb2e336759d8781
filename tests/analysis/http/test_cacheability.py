from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachetap.analysis.exclusions.simulated_cache import SimulatedCache
from cachetap.analysis.http import cacheability
from cachetap.events import Chain, Node

from ..traffic import CACHE, START, Traffic, date

NODE = Node(CACHE, 80, "cache")


def response(cache_control=None, time=0, *, method="GET", status=200, sends=None, **gets):
    gets["cache_control"] = cache_control
    return Traffic().request(time, "/a", 0.25, method=method, status=status, sends=sends, gets=gets)


@pytest.mark.parametrize(
    ("transaction", "expected"),
    [
        (response(), None),
        (response("no-cache"), None),
        (response("max-age=9", method="POST"), "method"),
        (response("max-age=9", status=206), "status"),
        (response("max-age=9", status=None), "status"),
        (response(status=404), None),
        (response(status=302), "no lifetime"),
        (response("max-age=9", status=302), None),
        (response("max-age=9,No-Store"), "no-store"),
        (response('note="a, no-store"'), None),
        (response(sends={"cache_control": "no-store"}), "no-store"),
        (response("private, max-age=9"), "private"),
        (response("max-age=9", sends={"authorization": True}), "credentials"),
        (response("s-maxage=9", sends={"authorization": True}), None),
        (response("max-age=9", sends={"cookie": True}), None),
        (response("max-age=9", set_cookie=True), "cookie"),
        (response('max-age=9, private="Set-Cookie"', set_cookie=True), None),
        (response(vary="Accept, *"), "vary"),
    ],
)
def test_what_may_be_stored(transaction, expected):
    assert cacheability.uncacheable_reason(transaction) == expected


@pytest.mark.parametrize(
    ("transaction", "expected"),
    [
        (response(), None),
        (response("max-age=9, s-maxage=20"), 20),
        (response('max-age="9", max-age=20', expires=date(50)), 9),
        (response("max-age=9, no-cache"), 0),
        (response("max-age=-1"), 0),
        (response("max-age=" + "9" * 5000), 2**31),
        (response(expires=date(50), date=date(-10)), 60),
        (response(expires=date(50)), 49.75),
        (response(expires="0", last_modified=date(-1000)), 0),
        (response(last_modified=date(-1000), date=date(0)), 100),
        (response(last_modified=date(-(10**9))), 3 * 86_400),
        (response(last_modified=date(-1000), status=302), None),
    ],
)
def test_lifetime(transaction, expected):
    assert cacheability.lifetime(transaction) == expected


def test_age_is_the_greater_of_what_age_and_date_show():
    assert cacheability.time_at_age_zero(response(age="30, 5", date=date(-10))) == START - 30
    assert cacheability.time_at_age_zero(response(age="soon", date=date(-10))) == START - 10
    assert cacheability.time_at_age_zero(response(date=date(500))) == START


def hits(*exchanges):
    store = SimulatedCache(Counter(), 100)
    return "".join("H" if store.would_hit(Chain(each, NODE, "miss")) else "." for each in exchanges)


def test_a_repeat_hits_while_the_copy_is_fresh():
    assert hits(*(response("max-age=10", time) for time in (0, 0.1, 1, 9, 11, 12))) == "..HH.H"
    assert hits(*(response("max-age=10", time, age="8") for time in (0, 1, 3))) == ".H."


@pytest.mark.parametrize(
    ("sends", "expected"),
    [
        ({"cache_control": "no-cache"}, ".."),
        ({"pragma": "no-cache"}, ".."),
        ({"cache_control": "max-age=0"}, ".."),
        ({"cache_control": "min-fresh=8"}, ".."),
        ({"cache_control": "max-age=6", "pragma": "no-cache"}, ".H"),
    ],
)
def test_a_request_can_refuse_the_copy(sends, expected):
    assert hits(response("max-age=10"), response("max-age=10", 5, sends=sends)) == expected


def test_each_variant_has_its_own_copy():
    requests = enumerate(["en", "fr", "en", "fr"])
    assert (
        hits(
            *(
                response("max-age=9", t, vary="Accept-Language", sends={"accept_language": v})
                for t, v in requests
            )
        )
        == "..HH"
    )
    requests = enumerate([True, True, False, False, True])
    assert (
        hits(*(response("max-age=9", t, vary="Cookie", sends={"cookie": v}) for t, v in requests)) == "...H."
    )


def test_a_post_invalidates_and_a_304_renews():
    assert hits(response("max-age=9"), response(None, 1, method="POST"), response("max-age=9", 2)) == "..."
    assert hits(response("max-age=9"), response(None, 20, status=304), response(None, 28)) == "..H"


def test_a_credential_for_the_proxy_alone_does_not_prevent_storing():
    store = SimulatedCache(Counter(), 100)
    chains = [
        Chain(
            response("max-age=9", t, sends={"authorization": True}),
            NODE,
            "miss",
            server=response("max-age=9", t),
        )
        for t in (0, 1)
    ]
    assert [store.would_hit(chain) for chain in chains] == [False, True]


HEADER_VALUE = st.none() | st.text() | st.sampled_from(["max-age=²", 'max-age="', "__class__", date(10**10)])


@given(HEADER_VALUE, HEADER_VALUE, HEADER_VALUE, HEADER_VALUE, HEADER_VALUE)
def test_no_header_makes_a_first_request_hit(control, expires, modified, age, vary):
    transaction = response(control, expires=expires, last_modified=modified, age=age, vary=vary)
    assert hits(transaction) == "."
    assert (cacheability.lifetime(transaction) or 0) >= 0
    assert cacheability.time_at_age_zero(transaction) <= START
