from cachetap.components import Component
from cachetap.components.base import MAX_NOTICES


def test_a_notice_is_reported_once_and_those_past_the_limit_are_counted():
    component, told = Component(None), []
    component.tell = told.append
    for number in [0, *range(MAX_NOTICES + 3)]:
        component.notice(str(number))
    assert told == component.notices == [str(number) for number in range(MAX_NOTICES)]
    assert component.counters == {"skipped.notice_limit": 3}


def test_timers_fire_by_time_and_then_in_the_order_they_were_set():
    component, rung = Component(None), []
    for time, name in [(2, "b"), (1, "a"), (2, "c"), (2.5, "d")]:
        component.at(time, lambda time, name=name: rung.append((time, name)))
    component.fire_timers(2)
    assert rung == [(1, "a"), (2, "b"), (2, "c")]
