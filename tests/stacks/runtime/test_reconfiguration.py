import pytest

from cachetap.events import InputError

from ..supervising import LINE, TOY, hosting, stack_text
from ..toys import Ping


def times(running):
    return [event.ts for event in running.stack["gather"].events if isinstance(event, Ping)]


def test_components_swapped_under_load_lose_and_double_nothing():
    with hosting() as running:
        client, gather = running.client, running.stack["gather"]
        for turn in range(10):
            assert client.set("delay", seconds=50 + turn) == {"delay": "adjusted"}
            assert client.set("delay", seconds=13) == {"delay": "replaced"}
            assert client.replace("delay", type=f"{TOY}Log") == {"delay": "replaced"}
            assert client.insert(f"new{turn}", "delay", type=f"{TOY}Delay") == {
                f"new{turn}": "added",
                "gather": "rewired",
            }
            assert client.replace("delay", type=f"{TOY}Delay") == {"delay": "replaced"}
            assert client.remove(f"new{turn}") == {f"new{turn}": "removed", "gather": "rewired"}
    assert running.stack["gather"] is gather
    assert times(running) == list(range(running.stack["clock"].sent))


def test_an_inserted_component_gets_only_what_it_takes_and_the_rest_goes_round():
    with hosting(LINE.replace("toy:Delay", "toy:Count")) as running:
        running.client.insert("select", "delay", event="Ping", field="key", values="a")
        running.client.insert("aside", "clock", type=f"{TOY}Gather")
        sent = running.client.counters()["clock"]["counters"]["events_out"]
    *_, total = (event for event in running.stack["gather"].events if hasattr(event, "count"))
    assert total.count == running.stack["clock"].sent
    assert not [time for time in times(running) if time >= sent and time % 2]


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ({"edit": "set", "component": "gather", "options": {"colour": 1}}, "no option 'colour'"),
        ({"edit": "remove", "component": "dealy"}, "Did you mean 'delay'"),
        ({"edit": "remove", "component": "clock"}, "all its sources"),
        ({"edit": "insert", "component": "delay", "table": {}}, "already"),
        ({"edit": "replace", "component": "delay", "table": {"type": "http"}}, "it accepts Segments"),
        (
            {"edit": "insert", "component": "write", "after": "clock", "table": {"path": "/no/such"}},
            "cannot write",
        ),
        (
            {"edit": "replace", "component": "gather", "table": {"type": f"{TOY}Log", "fail_in": "start"}},
            "in start",
        ),
        ({"edit": "paint", "component": "delay"}, "malformed"),
    ],
)
def test_a_change_with_any_error_changes_nothing(edit, said):
    with hosting() as running:
        before = running.client.options(), running.stack["delay"]
        with pytest.raises(InputError, match=said):
            running.client.change({"edit": "set", "component": "delay", "options": {"seconds": 1}}, edit)
        assert (running.client.options(), running.stack["delay"]) == before
    assert times(running) == list(range(running.stack["clock"].sent))


def test_a_file_that_is_being_written_is_not_opened_again(tmp_path):
    with hosting() as running:
        running.client.insert("write", "clock", path=str(tmp_path / "out"))
        with pytest.raises(InputError, match="in a second change"):
            running.client.set("write", anonymize=True)


def test_a_component_that_fails_on_its_way_out_is_still_replaced():
    with hosting(
        LINE.replace('delay.type = "toy:Delay"', 'delay = {type = "toy:Log", fail_in = "finish"}')
    ) as running:
        old = running.stack["delay"]
        assert running.client.set("delay", fail_in=None) == {"delay": "replaced"}
    assert old.calls[-1] == ("close", None)
    assert "delay failed as it was taken out: failed in finish" in running.notices


def test_a_reload_applies_the_file_or_leaves_the_stack_as_it_was():
    with hosting() as running:
        running.text += "delay.seconds = 7"
        running.supervisor.reload_all()
        running.text += "\ndelay.second = 8"
        running.supervisor.reload_all()
        assert running.client.options()["delay"] == {"seconds": 7}
    assert running.notices[0] == "reloaded main: delay adjusted"
    assert running.notices[1].startswith(
        "main keeps running unchanged: main.toml has an error: delay: there is no option"
    )


def test_stacks_are_started_and_stopped_one_by_one():
    with hosting() as running:
        client = running.client

        def states():
            return {name: stack["state"] for name, stack in client.stacks().items()}

        client.start("second", stack_text(LINE))
        with pytest.raises(InputError, match="running already"):
            client.start("second", stack_text(LINE))
        with pytest.raises(InputError, match="name one"):
            client.counters()
        with pytest.raises(InputError, match="no capture file"):
            client.start("third", "version = 1\n[components.files]")
        client.stop("main")
        client.stop("second")
        assert states() == {"main": "stopped", "second": "stopped"}
        client.start("main")
        assert states() == {"main": "running", "second": "stopped"}
    assert not running.thread.is_alive()
