"""Sharing is advised only on proof that different users got the same content."""

import pytest

from ..traffic import SIBLING
from .visits import FRESH, Visits

PRIVATE = {"cache_control": "private"}
OBSTACLES = {
    "private": PRIVATE,
    "no_store": {"cache_control": "no-store"},
    "set_cookie": FRESH | {"set_cookie": True},
    "no_lifetime": {},
    "expired": {"cache_control": "no-cache"},
    "vary": FRESH | {"vary": "Cookie"},
}
every_obstacle = pytest.mark.parametrize("kind", OBSTACLES)


def test_the_prediction_is_that_of_one_fetch_for_all():
    finding = Visits().by_users("/a", 10, gets=PRIVATE).findings()["private"]
    assert (finding["requests"], finding["bytes"]) == (9, 9 * 1300)
    assert finding["predicted"] == {
        "method": "replay",
        "hit_ratio": {"before": 0, "after": 0.9},
        "wait": {"before": pytest.approx(0.102), "after": pytest.approx(0.012)},
        "origin_bytes": {"before": 1300, "after": 130},
    }


def test_the_replay_lets_the_copy_expire():
    visits = Visits()
    for user, time in enumerate((0, 20, 40, 61, 80, 122)):
        visits.visit("/a", user, gets=PRIVATE, time=time)
    assert visits.findings()["private"]["requests"] == 3  # those at 20, 40 and 80


@every_obstacle
@pytest.mark.parametrize("proof", [{"content": 1}, {"content": None, "etag": '"a"'}])
def test_a_digest_or_a_strong_etag_is_proof(kind, proof):
    gets = OBSTACLES[kind] | {"etag": proof.get("etag")}
    visits = Visits("nginx").by_users("/a", gets=gets, content=proof["content"], cookies=kind == "vary")
    assert list(visits.findings()) == [kind]
    assert visits.findings()[kind]["risk"]


@every_obstacle
@pytest.mark.parametrize(
    "validator", [{}, {"etag": 'W/"a"'}, {"last_modified": "Tue, 01 Jan 2019 00:00:00 GMT"}]
)
def test_equal_lengths_and_weak_validators_are_no_proof(kind, validator):
    visits = Visits("nginx").by_users("/a", gets=OBSTACLES[kind] | validator, content=None, cookies=True)
    assert kind not in visits.findings()


@every_obstacle
def test_different_bodies_overrule_a_strong_etag(kind):
    visits = Visits("nginx")
    for user in range(6):
        visits.visit("/a", user, content=user + 1, gets=OBSTACLES[kind] | {"etag": '"a"'}, cookie=user + 1)
    assert kind not in visits.findings()


@every_obstacle
@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize(
    "other",
    [
        {"sends": {"authorization": True}},
        {"content": 2},
        {"status": 403},
        {"status": 302},
        {"method": "POST"},
    ],
    ids=str,
)
def test_one_request_that_seems_personal_rules_the_url_out(kind, is_first, other):
    visits, details = Visits("nginx"), {"gets": OBSTACLES[kind]}
    if is_first:
        visits.visit("/a", 9, cookie=99, **details | other)
    visits.by_users("/a", cookies=True, **details)
    if not is_first:
        visits.visit("/a", 9, cookie=99, **details | other)
    assert kind not in visits.findings()


def test_requests_with_credentials_are_never_advised_on():
    for gets in (PRIVATE, FRESH, {}):
        assert Visits().by_users("/a", gets=gets, sends={"authorization": True}).findings() == {}


@pytest.mark.parametrize(
    "users",
    [[(0, n + 1) for n in range(6)], [(n, 7) for n in range(6)], [(n % 2, n % 2 + 1) for n in range(6)]],
    ids=["new cookies", "new addresses", "two users"],
)
def test_it_takes_three_users_who_differ_in_address_and_cookie(users):
    visits = Visits()
    for user, cookie in users:
        visits.visit("/a", user, gets=PRIVATE, cookie=cookie)
    assert visits.findings() == {}


@pytest.mark.parametrize(
    ("contents", "is_advised"), [("1112222", True), ("1112221", False), ("1111112", False)]
)
def test_a_change_for_everybody_is_told_from_a_personal_version(contents, is_advised):
    visits = Visits("nginx")
    for user, content in enumerate(contents):
        visits.visit("/a", user, int(content), gets=OBSTACLES["set_cookie"])
    assert ("set_cookie" in visits.findings()) == is_advised


def test_private_is_changed_only_at_the_origin_and_only_for_the_proven_urls():
    visits = Visits("nginx").by_users("/a/1", gets=PRIVATE).by_users("/a/2?x=1", gets=PRIVATE)
    for user in range(6):
        visits.visit("/my/page", user, content=user + 1, gets=PRIVATE, cookie=user + 1)
    assert visits.snippets("private") == [("origin", "Cache-Control: max-age=60", "/a/1", "/a/2?x=1")]


def test_pages_seen_only_with_cookies_get_a_warning_about_logins():
    risks = [
        Visits().by_users("/a", gets=PRIVATE, cookies=each).findings()["private"]["risk"] for each in (0, 1)
    ]
    assert ["need a login" in risk for risk in risks] == [False, True]


@pytest.mark.parametrize(
    ("pages", "has_personal", "is_whole"), [(5, False, True), (4, False, False), (5, True, False)]
)
def test_a_directory_needs_five_proven_urls_and_no_personal_one(pages, has_personal, is_whole):
    visits = Visits()
    for page in range(pages):
        visits.by_users(f"/shop/{page}", cookies=True)
    if has_personal:
        visits.visit("/shop/cart", gets=PRIVATE, cookie=1)
    [(_, text)] = visits.snippets("request_cookie")
    assert ("/shop/[^/?]*" in text, "/shop/0|" in text) == (is_whole, not is_whole)


def test_one_cause_on_many_sites_is_one_finding_with_few_snippets():
    visits = Visits()
    for site in range(30):
        visits.by_users(f"/{site}.css", 3, cookies=True, site=f"s{site}.example")
    [finding] = visits.findings().values()
    assert (finding["subject"], len(finding["subjects"]), len(finding["snippets"])) == (None, 30, 2)
    assert all(
        f"s{site}[.]example" in "".join(each["text"] for each in finding["snippets"]) for site in range(30)
    )


def test_vary_advice_names_the_header_and_keeps_the_others():
    visits = Visits("squid")
    for user in range(6):
        visits.visit(
            "/a", gets=FRESH | {"vary": "accept-encoding, user-agent"}, sends={"user_agent": str(user)}
        )
    assert visits.snippets("vary") == [("origin", "Vary: Accept-Encoding", "/a")]
    assert "User-Agent" in visits.findings()["vary"]["advice"]


@pytest.mark.parametrize("vary", ["Origin", "User-Agent, Origin"])
def test_origin_is_never_dropped_from_vary(vary):
    findings = Visits().by_users("/a", gets=FRESH | {"vary": vary, "etag": '"a"'}).findings()
    assert list(findings) == ["vary_unproven"]
    assert findings["vary_unproven"]["advice"].startswith("Keep Vary: Origin")
    assert findings["vary_unproven"]["snippets"] == []


@pytest.mark.parametrize(
    ("other", "is_advised"),
    [(None, True), ({"status": 200}, False), ({"sends": {"authorization": True}}, False)],
)
def test_404s_are_stored_only_if_they_are_everybodys(other, is_advised):
    visits = Visits("nginx").by_users("/a", gets={}, status=404)
    if other:
        visits.visit("/a", **{"gets": {}, "status": 404} | other)
    assert ("uncached_status" in visits.findings()) == is_advised


def visitors_hit(visits):
    visits.request(next(visits.clock), "/a", gets=FRESH, body_digest=2)


def visitors_miss(visits):
    visits.visit("/a", content=2)


def at_another_cache(visits):
    visits.visit("/a", 9, content=2, gets=PRIVATE, to=SIBLING)


def with_other_encodings(visits):
    visits.visit("/a", 9, 2, PRIVATE | {"vary": "Accept-Encoding"}, {"accept_encoding": "br"})


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("other", [visitors_hit, visitors_miss, at_another_cache, with_other_encodings])
def test_members_agreeing_is_not_enough_if_anybody_got_something_else(other, is_first):
    visits = Visits("nginx")
    steps = [other, lambda each: each.by_users("/a", gets=PRIVATE, cookies=True)]
    for step in steps if is_first else reversed(steps):
        step(visits)
    assert "private" not in visits.findings()


def test_two_sensors_digests_are_not_compared():
    visits = (
        Visits("nginx").by_users("/a", gets=PRIVATE).by_users("/a", gets=PRIVATE, content=2**50, to=SIBLING)
    )
    assert visits.findings()["private"]["requests"] == 10


@pytest.mark.parametrize("time", [-5, 100])
def test_no_longer_lifetime_replaces_a_header_that_is_sometimes_private(time):
    visits = Visits("nginx").visit("/a", gets=PRIVATE, cookie=1, time=time)
    for number in range(8):
        visits.visit("/a", gets={"cache_control": "max-age=2"}, time=5 * number)
    assert "expired" not in visits.findings()


def test_a_doubt_reaches_the_advice_given_for_earlier_headers():
    visits = Visits("nginx").by_users("/a", gets={}).visit("/a", 7, gets=PRIVATE).visit("/a", 8, 2, PRIVATE)
    assert visits.findings() == {}


@pytest.mark.parametrize("site", ["example.org", "other.example"])
def test_a_404_page_that_greets_its_user_is_not_stored(site):
    visits = Visits("nginx").by_users("/a", gets={}, status=404)
    visits.visit("/b", 1, 1, {}, status=404, site=site).visit("/b", 2, 2, {}, status=404, site=site)
    assert visits.findings() == {}


def test_a_broken_download_is_no_evidence_either_way():
    visits = Visits().by_users("/a", gets=PRIVATE).visit("/a", content=None, gets=PRIVATE, complete=False)
    assert visits.findings()["private"]["requests"] == 5


@pytest.mark.parametrize(
    ("path", "contents", "is_advised"),
    [
        ("/account", "234", True),
        ("/post/1", "234", False),
        ("/news", "1122", True),
        ("/news", "112", False),
        ("/news", "2411", False),
    ],
    ids=["a page apart", "a sibling", "an update", "a member after guests", "members before guests"],
)
def test_guests_agreeing_is_not_enough_where_the_site_is_seen_to_personalise(path, contents, is_advised):
    visits = Visits("nginx").by_users("/post/0", gets=PRIVATE)
    for user, content in enumerate(map(int, contents)):
        visits.visit(path, user, content, PRIVATE, cookie=None if content == 1 else user + 1)
    assert bool(visits.findings()) == is_advised


def test_cookies_and_marketing_parameters_together_get_one_change_for_both():
    visits = Visits()
    for user in range(7):
        visits.visit(f"/a?fbclid={user}", user, gets=OBSTACLES["set_cookie"], cookie=user + 1)
    [(kind, finding)] = visits.findings().items()
    assert (kind, finding["requests"]) == ("set_cookie", 6)
    assert ["fbclid" in each["text"] for each in finding["snippets"]] == [True, False]


def test_what_private_overruled_does_not_come_into_force():
    visits = Visits("nginx").by_users("/a", gets={"cache_control": "private, public, s-maxage=60"})
    assert visits.snippets("private") == [("origin", "Cache-Control: max-age=60", "/a")]


def test_a_sibling_that_needs_vary_cookie_keeps_it_on_the_others():
    visits = Visits("nginx").by_users("/post/0", gets=OBSTACLES["vary"], cookies=True)
    for user in range(3):
        visits.visit("/post/1", user, user + 1, OBSTACLES["vary"], cookie=user + 1)
    assert visits.findings() == {}
