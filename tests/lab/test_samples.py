"""The shipped samples pass the same checks as a fresh recording. These tests need no root."""

from pathlib import Path

import pytest

from .recording import Recording
from .verification import comparison

_FOLDER = Path(__file__).resolve().parents[2] / "samples"
_MAX_BYTES = 300_000


@pytest.fixture(params=["squid-siblings", "squid-parent", "varnish", "nginx"])
def sample(request):
    return Recording(_FOLDER, request.param)


def test_it_is_small_enough_to_ship(sample):
    assert sample.capture.stat().st_size < _MAX_BYTES


def test_outcomes_agree_with_the_log(sample):
    comparison.check_outcomes(sample)


def test_proven_stale_hits_are_found_and_none_invented(sample):
    comparison.check_stale_hits(sample)


def test_time_saved_agrees_with_the_control_run(sample):
    comparison.check_rtt_saved(sample)
