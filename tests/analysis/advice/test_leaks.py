"""A response to credentials that reaches another user outranks everything, even if it says `public`."""

import json

import pytest

from cachetap.analysis.comparison.result import compare
from cachetap.analysis.comparison.saved_report import parse
from cachetap.analysis.comparison.text import failure_message

from .visits import Visits

PUBLIC = {"cache_control": "public, max-age=600"}
TOKEN = {"authorization": True}


def shared(path="/me", hit_user=1, hit_token=2, hit_content=1, also_fetched=False):
    visits = Visits("nginx")
    for user in range(1 + also_fetched):
        visits.miss(
            user,
            path,
            by=f"192.0.2.{120 + user}",
            gets=PUBLIC,
            sends=TOKEN,
            body_digest=1,
            user_digest=1 + 8 * user,
        )
    by = f"192.0.2.{120 + hit_user}"
    visits.request(5, path, by=by, gets=PUBLIC, sends=TOKEN, body_digest=hit_content, user_digest=hit_token)
    return visits


@pytest.mark.parametrize(
    ("details", "is_leak"),
    [
        ({}, True),
        ({"hit_user": 0}, True),  # two users behind one address
        ({"hit_token": 1}, False),  # one user at two addresses
        ({"hit_user": 0, "hit_token": 2**50}, False),  # a digest from another run
        ({"hit_content": 2}, False),  # the user's own copy
        ({"also_fetched": True, "hit_user": 3}, False),  # the origin gives all users the same
        ({"path": "/app.js"}, False),
    ],
    ids=str,
)
def test_whose_response_a_hit_was(details, is_leak):
    assert list(shared(**details).findings()) == ["private_shared"] * is_leak


def test_it_comes_first_with_its_remedy_and_its_cost():
    visits = shared()
    visits.miss(10, "/old", gets={"cache_control": "max-age=1"})
    for time in range(20, 29):
        visits.request(time, "/old", gets={"cache_control": "max-age=1"})
    findings = visits.findings()
    assert list(findings) == ["private_shared", "overdue"]
    assert "proxy_no_cache $http_authorization;" in findings["private_shared"]["snippets"][0]["text"]
    assert findings["private_shared"]["predicted"]["hit_ratio"] == {"before": 10 / 12, "after": 9 / 12}


def test_a_new_leak_is_worse_however_short_the_recordings():
    reports = [parse("", json.dumps(each.results())) for each in (shared(hit_token=1), shared())]
    comparison = compare(*reports)
    assert comparison["verdict"] == "unknown"
    assert failure_message(comparison) == "New finding: Private answers served to others."


def overriding(cookie, fetches=1):
    visits, gets = Visits(), {"cache_control": "no-store"}
    for user in range(fetches):
        visits.visit("/a", user, gets=gets, cookie=cookie and cookie + user)
    visits.request(5, "/a", by="192.0.2.150", gets=gets, body_digest=1)
    return visits


def test_an_override_for_visitors_may_be_deliberate_and_is_excused_by_proof():
    finding = overriding(None).findings()["private_shared"]
    assert ("deliberate" in finding["advice"], finding["snippets"]) == (True, [])
    assert "private_shared" not in overriding(7, fetches=2).findings()


def test_the_remedy_is_only_for_the_markers_that_leaked():
    [(_, text)] = overriding(7).snippets("private_shared")
    assert ("no-store" in text, "Set-Cookie" in text) == (True, False)
