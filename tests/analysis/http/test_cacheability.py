from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachetap.analysis.exclusions.simulated_cache import SimulatedCache
from cachetap.analysis.http import cacheability
from cachetap.events import Chain, Node

from ..traffic import CACHE, START, Traffic, date

NODE = Node(CACHE, 80, "cache")


def answer(cache_control=None, time=0, *, method="GET", status=200, sends=None, **gets):
    gets["cache_control"] = cache_control
    return Traffic().ask(time, "/a", 0.25, method=method, status=status, sends=sends, gets=gets)


@pytest.mark.parametrize(
    ("exchange", "expected"),
    [
        (answer(), None),
        (answer("no-cache"), None),
        (answer("max-age=9", method="POST"), "method"),
        (answer("max-age=9", status=206), "status"),
        (answer("max-age=9", status=None), "status"),
        (answer(status=404), None),
        (answer(status=302), "no lifetime"),
        (answer("max-age=9", status=302), None),
        (answer("max-age=9,No-Store"), "no-store"),
        (answer('note="a, no-store"'), None),
        (answer(sends={"cache_control": "no-store"}), "no-store"),
        (answer("private, max-age=9"), "private"),
        (answer("max-age=9", sends={"authorization": True}), "credentials"),
        (answer("s-maxage=9", sends={"authorization": True}), None),
        (answer("max-age=9", sends={"cookie": True}), None),
        (answer("max-age=9", set_cookie=True), "cookie"),
        (answer('max-age=9, private="Set-Cookie"', set_cookie=True), None),
        (answer(vary="Accept, *"), "vary"),
    ],
)
def test_what_may_be_stored(exchange, expected):
    assert cacheability.obstacle(exchange) == expected


@pytest.mark.parametrize(
    ("exchange", "expected"),
    [
        (answer(), None),
        (answer("max-age=9, s-maxage=20"), 20),
        (answer('max-age="9", max-age=20', expires=date(50)), 9),
        (answer("max-age=9, no-cache"), 0),
        (answer("max-age=-1"), 0),
        (answer("max-age=" + "9" * 5000), 2**31),
        (answer(expires=date(50), date=date(-10)), 60),
        (answer(expires=date(50)), 49.75),
        (answer(expires="0", last_modified=date(-1000)), 0),
        (answer(last_modified=date(-1000), date=date(0)), 100),
        (answer(last_modified=date(-(10**9))), 3 * 86_400),
        (answer(last_modified=date(-1000), status=302), None),
    ],
)
def test_lifetime(exchange, expected):
    assert cacheability.lifetime(exchange) == expected


def test_age_is_the_greater_of_what_age_and_date_show():
    assert cacheability.time_at_age_zero(answer(age="30, 5", date=date(-10))) == START - 30
    assert cacheability.time_at_age_zero(answer(age="soon", date=date(-10))) == START - 10
    assert cacheability.time_at_age_zero(answer(date=date(500))) == START


def hits(*exchanges):
    store = SimulatedCache(Counter(), 100)
    return "".join("H" if store.would_hit(Chain(each, NODE, "miss")) else "." for each in exchanges)


def test_a_repeat_hits_while_the_copy_is_fresh():
    assert hits(*(answer("max-age=10", time) for time in (0, 0.1, 1, 9, 11, 12))) == "..HH.H"
    assert hits(*(answer("max-age=10", time, age="8") for time in (0, 1, 3))) == ".H."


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
    assert hits(answer("max-age=10"), answer("max-age=10", 5, sends=sends)) == expected


def test_each_variant_has_its_own_copy():
    asks = enumerate(["en", "fr", "en", "fr"])
    assert (
        hits(*(answer("max-age=9", t, vary="Accept-Language", sends={"accept_language": v}) for t, v in asks))
        == "..HH"
    )
    asks = enumerate([True, True, False, False, True])
    assert hits(*(answer("max-age=9", t, vary="Cookie", sends={"cookie": v}) for t, v in asks)) == "...H."


def test_a_post_invalidates_and_a_304_renews():
    assert hits(answer("max-age=9"), answer(None, 1, method="POST"), answer("max-age=9", 2)) == "..."
    assert hits(answer("max-age=9"), answer(None, 20, status=304), answer(None, 28)) == "..H"


def test_a_credential_for_the_proxy_alone_is_no_obstacle():
    store = SimulatedCache(Counter(), 100)
    chains = [
        Chain(
            answer("max-age=9", t, sends={"authorization": True}), NODE, "miss", server=answer("max-age=9", t)
        )
        for t in (0, 1)
    ]
    assert [store.would_hit(chain) for chain in chains] == [False, True]


FIELD = st.none() | st.text() | st.sampled_from(["max-age=²", 'max-age="', "__class__", date(10**10)])


@given(FIELD, FIELD, FIELD, FIELD, FIELD)
def test_no_field_makes_a_first_request_hit(control, expires, modified, age, vary):
    exchange = answer(control, expires=expires, last_modified=modified, age=age, vary=vary)
    assert hits(exchange) == "."
    assert (cacheability.lifetime(exchange) or 0) >= 0
    assert cacheability.time_at_age_zero(exchange) <= START
