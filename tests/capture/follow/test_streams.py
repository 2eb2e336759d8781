"""Pipes and syslog, over real descriptors."""

import os
import socket
from collections import Counter, defaultdict
from contextlib import closing

import pytest

from cachetap.capture.follow import syslog
from cachetap.capture.follow.streams import Pipe, Streams
from cachetap.capture.follow.syslog import SyslogAddress, SyslogListener, split_messages
from cachetap.events import InputError

BSD, IETF = "<190>Jan  1 10:00:00 web1 nginx: a", "<190>1 2027-01-01T10:00:00Z web2 nginx - - - b"
NO_HOST = "<190>Jan  1 10:00:00 nginx: c"


@pytest.fixture
def streams(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(Streams(Counter())) as streams:
        yield streams


def by_cache(streams):
    found = defaultdict(list)
    for block in streams.read(2**30, 0.05):
        found[block.cache] += block.lines
    return found


def connect(streams, text):
    transport, host, port = SyslogListener(SyslogAddress.parse(text), streams).address
    family = socket.AF_UNIX if transport == "unix" else socket.AF_INET
    client = socket.socket(family, socket.SOCK_STREAM if transport == "tcp" else socket.SOCK_DGRAM)
    client.connect(host if transport == "unix" else (host, port))
    return streams.exits.enter_context(client)


def test_a_named_pipe_outlasts_its_writers(streams):
    os.mkfifo("pipe")
    Pipe("pipe", streams)
    for text in ("one\ntwo", "three\n"):
        with open("pipe", "w") as pipe:
            pipe.write(text)
        assert by_cache(streams) == {"pipe": text.split()}
    assert streams.is_open


@pytest.mark.parametrize(
    ("address", "sender"),
    [("syslog://0", "127.0.0.1"), ("syslog+tcp://0", "127.0.0.1"), ("syslog+unix://socket", "localhost")],
)
def test_each_sending_host_is_a_cache(streams, address, sender):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as killed:
        killed.bind("socket")
    client = connect(streams, address)
    for message in (BSD, IETF, NO_HOST):
        client.send(f"{message}\n".encode())
    assert by_cache(streams) == {"web1": [BSD], "web2": [IETF], sender: [NO_HOST]}


def test_both_tcp_framings_may_be_split_anywhere():
    data = f"{len(BSD)} {BSD}{IETF}\n{len(NO_HOST)} {NO_HOST}10 plain\n".encode()
    for cut in range(len(data)):
        first, rest = split_messages(data[:cut])
        second, rest = split_messages(rest + data[cut:])
        assert ([each.decode() for each in first + second], rest) == ([BSD, IETF, NO_HOST, "10 plain"], b"")


def test_every_datagram_is_read_or_counted_as_dropped(streams, monkeypatch):
    monkeypatch.setattr(syslog, "RECEIVE_BUFFER_BYTES", 4096)
    client, read = connect(streams, "syslog://0"), 0
    for burst in (200, 1):
        for _ in range(burst):
            client.send(BSD.encode())
        read += len(by_cache(streams)["web1"])
    assert 0 < streams.counters["dropped.syslog_buffer_full"] == 201 - read


def test_hosts_connections_and_messages_are_capped(streams, monkeypatch):
    monkeypatch.setattr(syslog, "MAX_HOSTS", 1)
    monkeypatch.setattr(syslog, "MAX_CONNECTIONS", 1)
    client = connect(streams, "syslog+tcp://0")
    with socket.create_connection(client.getpeername()):
        client.sendall(f"{BSD}\n{IETF}\n999999 <{'x' * 70_000}".encode())
        assert by_cache(streams) == {"web1": [BSD], "(others)": [IETF]}
    names = (
        "skipped.syslog_host_limit",
        "dropped.syslog_connection_limit",
        "dropped.syslog_unfinished_message",
    )
    assert [streams.counters[name] for name in names] == [1, 1, 1]


def test_a_socket_that_is_in_use_is_left_alone(streams):
    client = connect(streams, "syslog+unix://socket")
    with pytest.raises(InputError, match=r"cannot listen on .* in use"):
        connect(streams, "syslog+unix://socket")
    client.send(BSD.encode())
    assert by_cache(streams) == {"web1": [BSD]}
