"""The reason follows the latest response, as the cache reads it. Times are seconds, and max-age is 100."""

from collections import Counter

import pytest
from msgspec.structs import replace

from cachetap.analysis.miss_reasons.classifier import MissClassifier
from cachetap.events import Hop, Node

from ..traffic import CACHE, PARENT, SIBLING, Traffic, date
from .chains import COOKIE, PRIVATE, RELOAD, changed, language, refreshing_hit, repeated, revalidated, step

NO_STORE = {"cache_control": "no-store"}
SETS_COOKIE = {"set_cookie": True}
CONDITIONAL = {"if_none_match": '"a"'}
DEPLOYS = {
    "no_store": NO_STORE,
    "private": PRIVATE,
    "set_cookie": SETS_COOKIE,
    "no_lifetime": {"cache_control": None},
    "vary": {"vary": "*"},
    "status": {"status": 302, "cache_control": None},
}


def hit(time, **details):
    return step(time, outcome="hit", **details)


def forwarded_304(time, outcome="revalidated", sends=None, **details):
    return replace(step(time, status=304, sends=CONDITIONAL | (sends or {}), **details), outcome=outcome)


def delivered_with(chain, **headers):
    return changed(chain, "client", response=replace(chain.client.response, **headers))


def sent_with(chain, **headers):
    return changed(chain, "server", request=replace(chain.server.request, **headers))


def estimated(chain):
    return replace(chain, server=None, estimated=True)


def reasons(*chains, purges=()):
    classifier = MissClassifier(Counter())
    classifier.add_purges(purges)
    return [chain.reason for chain in classifier.classify_all(chains) if chain.reason]


def is_avoidable(*chains):
    return MissClassifier(Counter()).classify_all(chains)[-1].avoidable


@pytest.mark.parametrize(("reason", "headers"), DEPLOYS.items())
def test_a_deploy_and_its_rollback_change_the_reason_at_once(reason, headers):
    chains = [step(0), hit(1), step(200), hit(201), *repeated(400, 401, 402, **headers), step(403), step(600)]
    assert reasons(*chains) == ["first_request", "expired", reason, reason, reason, "changed", "expired"]


@pytest.mark.parametrize(("reason", "headers"), DEPLOYS.items())
@pytest.mark.parametrize("age", [None, "201"])
def test_a_hit_on_the_old_copy_does_not_show_that_the_new_one_is_stored(reason, headers, age):
    chains = [step(0), hit(1), step(200, **headers), hit(201, age=age), step(202, **headers)]
    assert reasons(*chains) == ["first_request", reason, reason]


@pytest.mark.parametrize("headers", [NO_STORE, PRIVATE, SETS_COOKIE])
def test_a_hit_on_the_new_copy_does(headers):
    chains = [step(0), hit(1), step(200, **headers), hit(201, **headers), step(400, **headers)]
    assert reasons(*chains)[-1] == "expired"


def test_a_cache_that_stops_overriding_is_noticed():
    chains = [step(0, **NO_STORE), hit(1, **NO_STORE), *repeated(2, 3, 4, 5, 6, **NO_STORE)]
    assert reasons(*chains)[-2:] == ["no_store", "no_store"]


def test_the_saving_counts_from_the_deploy():
    assert is_avoidable(step(0), hit(1), *repeated(200, 205, **SETS_COOKIE))


def test_a_deploy_that_a_background_refresh_finds():
    assert reasons(step(0), refreshing_hit(105, **NO_STORE), step(106, **NO_STORE))[-1] == "no_store"


def test_a_new_lifetime_applies_from_the_next_response():
    short = {"cache_control": "max-age=5"}
    assert reasons(step(0), *repeated(200, 210, **short), step(220), step(230))[2:] == [
        "expired",
        "expired",
        "refetched",
    ]


def test_vary_comes_and_goes():
    chains = [step(0), language(200, "en"), language(201, "fr"), step(202), step(400)]
    assert reasons(*chains) == ["first_request", "vary", "vary", "changed", "expired"]


def test_a_validator_that_becomes_unstable_is_noticed():
    chains = [*repeated(0, 200), *(step(200 * n, etag=f'"{n}"') for n in range(2, 8))]
    assert reasons(*chains)[2:] == ["changed"] * 5 + ["unstable_validator"]


def test_a_document_that_happens_to_change_just_before_two_fetches_is_not_unstable():
    ages = [50, 0, 0]
    chains = [
        step(200 * n, etag=f'"{n}"', date=date(200 * n), last_modified=date(200 * n - age))
        for n, age in enumerate(ages)
    ]
    assert reasons(*chains)[-1] == "changed"


@pytest.mark.parametrize("not_modified", [NO_STORE, {"cache_control": None}])
def test_a_users_conditional_request_stores_nothing(not_modified):
    chains = [step(0, **NO_STORE), forwarded_304(1, "miss", **not_modified), step(2, **NO_STORE)]
    assert reasons(*chains) == ["no_store"] * 3
    assert is_avoidable(*chains)


def test_a_304_need_not_repeat_the_cookie():
    assert reasons(step(0, **SETS_COOKIE), forwarded_304(1, "miss")) == ["set_cookie"] * 2


def test_a_forwarded_304_is_no_sign_of_a_copy():
    assert reasons(forwarded_304(0), forwarded_304(1), step(2)) == ["first_request", "partial", "partial"]


def test_a_forwarded_304_renews_a_copy_that_the_cache_has():
    assert reasons(step(0), forwarded_304(200), step(205)) == ["first_request", "expired", "refetched"]


def test_a_bare_304_renews_its_own_variant():
    bare = revalidated(200, cache_control=None, sends={"accept_language": "en"})
    assert reasons(language(0, "en"), language(150, "fr"), bare)[-1] == "expired"


def test_a_copy_from_before_the_deploy_still_expires_but_a_longer_lifetime_is_no_fix():
    chains = [step(0), revalidated(200, **NO_STORE)]
    assert reasons(*chains, step(201, **NO_STORE)) == ["first_request", "expired", "no_store"]
    assert not is_avoidable(*chains)


def test_a_copy_from_before_the_capture_is_remembered_from_its_304():
    assert reasons(revalidated(0), step(200, etag='"b"')) == ["expired", "changed"]


def test_a_private_response_to_one_user_leaves_the_public_copy():
    personal = step(5, sends=COOKIE, body=2000, **PRIVATE)
    assert reasons(step(0), personal, hit(6), step(200)) == ["first_request", "private", "expired"]


def test_equal_lengths_do_not_show_that_two_users_got_the_same_response():
    assert not is_avoidable(*repeated(0, 5, sends={"authorization": True}, etag=None, **PRIVATE))
    assert not is_avoidable(*repeated(0, 5, sends=COOKIE, etag=None, **PRIVATE))
    assert is_avoidable(*repeated(0, 5, sends=COOKIE, **PRIVATE))


def test_varnish_passes_a_cookie_that_it_does_not_remove():
    static = sent_with(step(0, "/logo", sends=COOKIE), cookie=False)
    pages = [delivered_with(chain, x_varnish="7") for chain in repeated(2, 3, 500, sends=COOKIE)]
    assert reasons(static, hit(1, path="/logo", sends=COOKIE), *pages)[1:] == ["request_cookie"] * 3


def test_a_squid_that_fetches_it_again_at_once_is_set_not_to_store_a_cookie():
    chains = [sent_with(chain, via="1.1 proxy (squid/5.7)") for chain in repeated(0, 5, 60, **SETS_COOKIE)]
    assert reasons(*chains) == [
        "first_request",
        "set_cookie",
        "refetched",
    ]


def test_squid_stores_a_response_that_sets_a_cookie():
    chains = [sent_with(chain, via="1.1 proxy (squid/5.7)") for chain in repeated(0, 200, **SETS_COOKIE)]
    assert reasons(*chains) == ["first_request", "expired"]


def test_headers_rewritten_for_browsers_do_not_count():
    chains = [delivered_with(chain, **NO_STORE) for chain in (hit(0), step(200), hit(201), step(400))]
    assert reasons(*chains) == ["expired", "expired"]


def test_a_header_that_the_cache_obeys_counts():
    chains = [delivered_with(chain, x_varnish="7") for chain in repeated(0, 5, surrogate_control="no-store")]
    assert reasons(*chains) == ["no_store", "no_store"]


@pytest.mark.parametrize("purpose", ["fragment", "subrequest", "redirect", "retry"])
def test_other_fetches_say_nothing_of_the_clients_url(purpose):
    other = Hop(step(1, "/other", body=5, **NO_STORE).server, "server", purpose=purpose)
    assert reasons(step(0), replace(hit(1), extra=(other,)), step(200)) == ["first_request", "expired"]


def test_a_hit_that_ends_before_the_miss_that_stored_its_copy():
    assert reasons(hit(1), step(0)) == ["first_request"]


def test_a_peers_hit_shows_what_the_peer_stores():
    def asked(time, outcome="miss"):
        chain = step(time, outcome=outcome, via=PARENT, **NO_STORE)
        return replace(chain, peers=(replace(chain.client, server=PARENT),))

    assert reasons(asked(0), asked(1, "peer_hit"), asked(200)) == ["no_store", "expired"]


def after_sibling_failed(time, chain=None):
    attempt = Hop(Traffic().fetch(time, "/a", to=SIBLING, status=504), "peer", purpose="retry")
    return replace(chain or step(time), extra=(attempt,))


@pytest.mark.parametrize(
    ("chains", "avoidable"),
    [
        ([after_sibling_failed(0), step(5)], False),
        ([after_sibling_failed(0), after_sibling_failed(5)], False),
        ([after_sibling_failed(0), step(5, etag='"b"', body=2000)], False),
        ([after_sibling_failed(0), hit(2), step(5)], True),
        ([step(0), after_sibling_failed(5)], True),
        (
            [after_sibling_failed(0, language(0, "fr")), language(2, "en", outcome="hit"), language(5, "fr")],
            False,
        ),
    ],
)
def test_a_response_fetched_after_a_sibling_failed_was_not_stored_unless_it_was_served(chains, avoidable):
    assert (reasons(*chains)[-1], is_avoidable(*chains)) == ("refetched", avoidable)


@pytest.mark.parametrize(
    ("time", "dated", "reason"), [(1.1, 0, "refetched"), (1.8, 0, "expired"), (1.1, -1, "expired")]
)
def test_whole_seconds_shorten_a_lifetime_by_at_most_one(time, dated, reason):
    short = {"cache_control": "max-age=2"}
    assert reasons(step(0.75, date=date(dated), **short), step(time, **short))[-1] == reason


def test_a_collapsed_request_that_ends_before_the_miss_that_it_waited_on():
    assert reasons(replace(hit(0.01), collapsed=True), step(0)) == ["first_request"]


def test_a_dual_stack_cache_has_one_store_unless_others_fetch_from_its_address():
    over_ipv6 = step(200, cache="[2001:db8::1]")
    assert reasons(step(0), over_ipv6) == ["first_request", "expired"]
    assert reasons(step(0), step(1, cache=SIBLING), over_ipv6) == ["first_request"] * 3
    assert reasons(step(0), changed(over_ipv6, "server", client=SIBLING)) == ["first_request"] * 2


def test_each_cache_of_a_fleet_has_its_own_first_request():
    fleet = [step(number / 1000, cache=f"10.0.{number // 250}.{number % 250}") for number in range(2000)]
    assert set(reasons(*fleet)) == {"first_request"}


def test_an_estimated_miss_is_judged_by_what_the_client_got():
    chains = [step(0), step(200), revalidated(400), step(600, **NO_STORE), step(601), step(602, sends=RELOAD)]
    expected = ["first_request", "expired", "expired", "no_store", "changed", "reload"]
    assert reasons(*map(estimated, chains)) == expected


def test_an_estimated_miss_for_a_head_may_have_stored_the_object():
    assert reasons(estimated(step(0, method="HEAD")), estimated(step(5))) == ["first_request", "unknown"]


def test_an_estimated_miss_has_no_reason_in_headers_that_the_cache_rewrites():
    chains = [hit(0, path="/b", **NO_STORE), *map(estimated, repeated(1, 5, **NO_STORE))]
    assert reasons(*chains) == ["first_request", "unknown"]


def purge(time, path="/a", method="PURGE", cache=CACHE, **details):
    transaction = Traffic().request(time, path, method=method, **details)
    return Hop(transaction, "management", Node(cache, 80, f"{cache}:80"), purpose="purge")


@pytest.mark.parametrize(
    ("purges", "reason"),
    [
        ([purge(2)], "purged"),
        ([purge(2), purge(6)], "purged"),
        ([purge(-1), purge(6)], "refetched"),
        ([purge(2, "/b")], "refetched"),
        ([purge(2, site="other.example")], "refetched"),
        ([purge(2, cache=SIBLING)], "refetched"),
        ([purge(2, status=405)], "refetched"),
        ([purge(2, "/", "BAN")], "unknown"),
        ([purge(2, "/*")], "unknown"),
    ],
)
@pytest.mark.parametrize("outcome", ["miss", "revalidated"])
def test_a_purged_copy_was_not_evicted(purges, reason, outcome):
    assert reasons(step(0), step(5, outcome=outcome), purges=purges)[-1] == reason


def test_a_purge_explains_one_miss_and_none_of_what_was_never_stored():
    assert reasons(*repeated(0, 5, 9), purges=[purge(2)]) == ["first_request", "purged", "refetched"]
    assert reasons(*repeated(0, 5, **NO_STORE), purges=[purge(2)]) == ["no_store", "no_store"]
