from collections import Counter

from cachetap.analysis.sensors.deduplication import Deduplicator
from cachetap.analysis.sensors.normalisation import scope_loopback
from cachetap.events import NoResponse, Transaction, Underway


def ended(ts, client="192.0.2.1"):
    return Transaction(ts, ts + 2, client, 1000, "192.0.2.2", 80, path="/a")


def in_flight(ts):
    return Underway(ts, "192.0.2.1", 1000, "/a", "192.0.2.2", 80)


def deduplicated(*observations):
    """Each is a sensor, an event, and the sensor's own time for it if that differs."""
    table = Deduplicator(Counter())
    found = [
        each
        for sensor, event, *stamp in observations
        for each in table.first_seen(sensor, [event], stamp or [event.ts])
    ]
    table.expire(1e9)
    assert not table.by_key
    return [(type(each).__name__, each.ts) for each in found]


def test_repeats_on_one_connection_are_paired_one_to_one():
    first = [("a", ended(ts)) for ts in (1.0, 1.1, 1.1)]
    second = [("b", ended(ts)) for ts in (1.001, 1.101, 1.101, 1.201)]
    assert [ts for _, ts in deduplicated(*first, *second)] == [1.0, 1.1, 1.1, 1.201]


def test_a_long_request_ends_under_the_time_that_it_was_announced_with():
    expected = [("Underway", 1.0), ("Transaction", 1.0)]
    assert (
        deduplicated(("a", in_flight(1.0)), ("b", in_flight(1.01)), ("b", ended(1.01)), ("a", ended(1.0)))
        == expected
    )
    assert (
        deduplicated(("a", in_flight(1.0), 7.0), ("a", ended(1.002), 7.0)) == expected
    )  # its clock was estimated anew


def test_an_announcement_that_comes_after_the_end_is_dropped():
    assert deduplicated(("a", ended(1.0)), ("b", in_flight(1.01)), ("b", ended(1.01))) == [
        ("Transaction", 1.0)
    ]


def test_each_machine_has_its_own_loopback():
    events = [ended(1, "127.0.0.1"), ended(1, "::1"), ended(1)]
    scope_loopback(events, "far")
    assert [each.client for each in events] == ["127.0.0.1%far", "::1%far", "192.0.2.1"]


def test_a_corrected_start_time_goes_into_a_copy():
    transaction = ended(1.01)
    assert deduplicated(("a", in_flight(1.0)), ("b", transaction))[-1] == ("Transaction", 1.0)
    assert transaction.ts == 1.01


def test_a_wait_is_reported_by_one_sensor_until_it_goes_silent():
    def wait(ts, end, state="waiting"):
        return NoResponse(ts, end, state, "192.0.2.1", 1000, "192.0.2.2", 80, path="/a")

    found = deduplicated(
        *[("a", in_flight(1.0)), ("b", in_flight(1.1)), ("a", wait(1.0, 4))],
        *[("b", wait(1.1, end)) for end in (4, 5, 6, 7, 8)],
        *[("b", wait(1.1, 9, "closed")), ("a", wait(1.0, 9, "closed"))],
    )
    assert found == [("Underway", 1.0), *[("NoResponse", 1.0)] * 4]  # at 4, 7, 8 and 9


def test_a_refusal_that_two_sensors_saw_counts_once():
    def refusal(ts):
        return NoResponse(ts, ts, "refused", "192.0.2.1", 1000, "192.0.2.2", 80)

    assert deduplicated(("a", refusal(1.0)), ("b", refusal(1.1))) == [("NoResponse", 1.0)]
