"""The reason that cachetap gives for each miss is the one that the catalog and the caches' logs give."""

from typing import get_args

import pytest

from cachetap.events.chains import Reason

from .verification import comparison

pytestmark = pytest.mark.lab

DEPLOYS = ["squid-deploy", "varnish-deploy", "nginx-deploy"]
# No request here has these. `features/test_reasons.py` purges, and `test_logged_reasons.py` reads logs.
ABSENT = ("purged", "unknown", "bypass", "not_stored", "evicted", "expired_or_evicted", "not_kept")
REASONS = [reason for reason in get_args(Reason) if reason not in ABSENT]


@pytest.fixture(scope="module")
def compared(general_recordings):
    return [row for recording in general_recordings for row in comparison.compare_reasons(recording)]


@pytest.mark.parametrize("reason", REASONS)
def test_a_reason_is_given_only_where_it_is_true(compared, reason):
    comparison.check_reasons([(true, given, text) for true, given, text in compared if given == reason])


@pytest.mark.parametrize("reason", REASONS)
def test_a_reason_is_given_wherever_it_alone_is_true(compared, reason):
    comparison.check_reasons([(true, given, text) for true, given, text in compared if true == {reason}])


@pytest.mark.parametrize("scenario", DEPLOYS)
def test_reasons_follow_a_deploy_and_its_rollback(recording):
    comparison.check_reasons(comparison.compare_reasons(recording))


@pytest.mark.parametrize("scenario", DEPLOYS)
def test_what_was_never_stored_is_never_revalidated(recording):
    records = [
        each for each in comparison.trace(recording) if each["path"].startswith(("/always/", "/bare/"))
    ]
    assert any("if_none_match" in each["request"] for each in records)
    assert {(each["path"].rpartition("/")[2], each["outcome"], each["reason"]) for each in records} == {
        ("no-store", "miss", "no_store"),
        ("private", "miss", "private"),
    }
