import random
from collections import Counter

import pytest
from msgspec.structs import replace

from cachetap.analysis.sensors import clock_offsets as module
from cachetap.analysis.sensors.clock_offsets import ClockEstimator
from cachetap.events import ResponseHeaders, Transaction


def exchange(start, wait, client, server, path):
    answered = start + wait
    return Transaction(
        start, answered, client, 1, server, 80, "GET", path=path, status=200, response_start=answered,
        response=ResponseHeaders(),
    )  # fmt: skip


def traffic(seed=1, count=200, names=60, seconds=60.0, sender="cache", collapsed=0):
    """What taps see before a cache, behind it, and behind its parent. Half of the requests are hits."""
    rng = random.Random(seed)
    users, fetches, upper = [], [], []
    for _ in range(count):
        start, path = 1.7e9 + rng.uniform(0, seconds), f"/{rng.randrange(names)}"
        before, wait, after = rng.uniform(1e-4, 1e-3), rng.uniform(0.01, 0.1), rng.uniform(1e-4, 1e-3)
        if rng.random() < 0.5:
            users.append(exchange(start, after, "user", "cache", path))
            continue
        whole = before + wait + after
        for late in [0, *(rng.uniform(0, wait) for _ in range(collapsed))]:
            users.append(exchange(start + late, whole - late, "user", "cache", path))
        fetches.append(exchange(start + before, wait, sender, "parent", path))
        upper.append(exchange(start + before + 3e-4, wait - 6e-4, "parent", "origin", path))
    return users, fetches, upper


def stamped(transactions, ahead, drift=0.0):
    def clock(time):
        return time + ahead + drift * (time - 1.7e9)

    return [
        replace(each, ts=clock(each.ts), response_start=clock(each.response_start)) for each in transactions
    ]


def clocks_of(**taps):
    clocks = ClockEstimator(Counter())
    for tap, transactions in taps.items():
        clocks.add(tap, transactions)
    return clocks


@pytest.mark.parametrize("ahead", [0.003, -0.4, 3600, -86400 * 365])
@pytest.mark.parametrize(
    "kind", [{}, {"sender": "other"}, {"names": 1}, {"sender": "other", "collapsed": 20}], ids=str
)
def test_the_offset_is_found_and_the_users_tap_is_the_reference(ahead, kind):
    users, fetches, _ = traffic(**kind)
    offsets = clocks_of(behind=stamped(fetches, ahead), front=users).offsets()
    reference, offset = offsets["behind"]
    assert (reference, offsets["front"][1].is_zero, offset.drift) == ("front", True, 0)
    assert abs(offset.seconds - ahead) <= offset.error < 0.001


@pytest.mark.parametrize("seed", range(20))
def test_clocks_that_agree_are_left_alone(seed):
    users, fetches, _ = traffic(seed, count=20 * (seed + 1), seconds=5, sender="other", collapsed=seed % 4)
    assert clocks_of(a=users, b=fetches).between("a", "b").is_zero


@pytest.mark.parametrize("seed", range(10))
def test_unrelated_traffic_for_the_same_files_gives_no_offset(seed):
    assert clocks_of(a=traffic(seed)[0], b=traffic(seed + 100)[1]).offsets() == {}


def test_one_pair_is_not_enough_to_move_a_clock():
    users, fetches, _ = traffic()
    assert clocks_of(a=users, b=stamped(fetches[:1], 0.4)).between("a", "b") is None


def test_the_same_transactions_at_two_taps_give_the_offset():
    fetches = traffic()[1]
    assert clocks_of(a=fetches, b=stamped(fetches, 2)).between("a", "b").seconds == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("drift", [40e-6, -5e-6])
def test_a_clock_that_drifts_is_followed(drift):
    users, fetches, _ = traffic(seconds=7200)
    _, offset = clocks_of(b=stamped(fetches, 30, drift), a=users).offsets()["b"]
    for elapsed in (0, 7200):
        assert offset.when(1.7e9 + elapsed) == pytest.approx(30 + drift * elapsed, abs=0.0005)


def test_a_clock_that_wanders_leaves_misfits():
    users, fetches, _ = traffic()
    offset = clocks_of(a=users, b=stamped(fetches[:70], 1) + stamped(fetches[70:], 1.01)).between("a", "b")
    assert (offset.votes, offset.outliers) == (70, pytest.approx(len(fetches) - 70, abs=5))


def test_three_taps_are_tied_to_one_reference_or_to_a_trusted_one():
    users, fetches, upper = traffic()
    clocks = clocks_of(c=stamped(upper, -7), b=stamped(fetches, 5), a=users)
    for trusted, expected in [
        ((), [("a", 0), ("a", 5), ("a", -7)]),
        (["b"], [("a", 0), ("b", 0), ("b", -12)]),
    ]:
        found = sorted(clocks.offsets(trusted).items())
        assert [(reference, round(offset.seconds, 2)) for _, (reference, offset) in found] == expected


def test_evidence_can_come_piecemeal_and_be_forgotten():
    users, fetches, _ = traffic()
    clocks = clocks_of(a=users)
    for fetch in stamped(fetches, 1)[::-1] * 2:
        clocks.add("b", [fetch])
    assert clocks.offsets() == clocks_of(a=users, b=stamped(fetches, 1)).offsets() != {}
    clocks.forget("b", 1.8e9)
    assert clocks.offsets() == {}


def test_the_table_of_names_has_a_cap(monkeypatch):
    monkeypatch.setattr(module, "MAX_NAMES", 5)
    clocks = clocks_of(a=[exchange(1, 1, "user", "cache", f"/{n}") for n in range(8)])
    assert (len(clocks.timings["a"]), clocks.counters) == (5, {"skipped.clock_evidence_limit": 3})
