import json
import os
import socket
import stat

import pytest
import zmq

from cachetap.components.transport import curve_keys
from cachetap.events import InputError
from cachetap.stacks import Client

from ..supervising import LINE, TOY, hosting, stack_text

LOOPBACK = "tcp://127.0.0.1:0"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("c"))


def test_the_socket_is_its_owners_alone_and_goes_with_the_process():
    with hosting(endpoint="ctl"):
        assert stat.S_IMODE(os.stat("ctl").st_mode) == 0o600
        with pytest.raises(InputError, match="another program"), hosting(endpoint="ctl"):
            pass
        assert list(Client("ctl").stacks()) == ["main"]
    with pytest.raises(InputError, match="start cachetap with --control"):
        Client("ctl").stacks()


def test_a_dead_socket_is_replaced_and_a_file_is_not():
    with socket.socket(socket.AF_UNIX) as dead, open("notes", "w") as notes:
        dead.bind("ctl")
        notes.write("mine")
    with hosting(endpoint="ctl") as running:
        assert running.client.stacks()
    with pytest.raises(InputError, match="a file of that name"), hosting(endpoint="notes"):
        pass
    assert os.path.getsize("notes") == 4


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (b"\xff", "not JSON"),
        (b"[" * 100_000, "malformed"),
        (b'{"version": 2, "verb": "new"}', "version 1"),
        (b'{"version": 1, "command": "dance"}', "no command"),
    ],
    ids=range(4),
)
def test_a_bad_request_is_answered_and_the_next_one_too(message, said):
    with hosting() as running, zmq.Context() as context, context.socket(zmq.REQ) as caller:
        caller.rcvtimeo = 20_000
        caller.connect(running.endpoint)
        caller.send(message)
        assert said in json.loads(caller.recv())["error"]
        assert running.client.stacks()


def test_listening_beyond_loopback_needs_keys():
    with pytest.raises(InputError, match="cachetap keygen"), hosting(endpoint="tcp://0.0.0.0:0"):
        pass


def test_only_a_listed_key_gets_in_and_both_sides_report_the_others():
    for name in ("monitor", "operator", "stranger"):
        curve_keys.generate(name)
    with hosting(endpoint=LOOPBACK, key_file="monitor.key", allow=("operator.pub",)) as running:

        def stacks(key=None, peer=None):
            return Client(running.endpoint, key_file=key, peer_key_file=peer).stacks()

        with pytest.raises(InputError, match="refused our key"):
            stacks("stranger.key", "monitor.pub")
        for wrong in ((), ("operator.key", "stranger.pub")):
            with pytest.raises(InputError, match="handshake"):
                stacks(*wrong)
        assert stacks("operator.key", "monitor.pub")
    assert curve_keys.read_public_key("stranger.pub").hex() in " ".join(running.notices)
    assert "one side has keys" in " ".join(running.notices)


def test_a_change_over_tcp_names_no_code_or_file_that_is_new():
    with hosting(endpoint=LOOPBACK) as running:
        client = running.client
        assert client.set("delay", seconds=1) == {"delay": "adjusted"}
        nested = {"event": "Ping", "key": "key", "components": {"inner": {"type": "this:s"}}}
        with pytest.raises(InputError, match="may not run the command"):
            client.insert("notify", "clock", commands=[["true"]])
        with pytest.raises(InputError, match="may not run the code"):
            client.insert("window", "clock", series=[{"name": "a", "metric": "hit", "function": "os:getcwd"}])
        for name, table in (("log", {"type": f"{TOY}Log"}), ("write", {"path": "out"}), ("demux", nested)):
            with pytest.raises(InputError, match="--allow-code"):
                client.insert(name, "clock", **table)
        with pytest.raises(InputError, match="--allow-code"):
            client.start("second", stack_text(LINE))
        assert client.insert("select", "clock", event="Ping", field="key", values="a")
    assert not os.path.exists("out")


def test_the_operator_can_allow_code_over_tcp():
    with hosting(endpoint=LOOPBACK, allow_code=True) as running:
        assert running.client.insert("log", "clock", type=f"{TOY}Log")["log"] == "added"
