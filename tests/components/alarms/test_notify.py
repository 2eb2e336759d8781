import json
import socket
import sys
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from cachetap.components.alarms.notify import Notify
from cachetap.events import Alarm, InputError

SITE = "$(touch x)\n\x1b[2J\0é"


def alarm(state="raised", previous="ok", ts=1.0):
    return Alarm(ts, "slow", "rtt", "site", SITE, state, previous, f"rtt of {SITE}", "critical", 2.0, 1.0)


def notified(*alarms, is_hurried=False, **options):
    with closing(Notify(Notify.Options(backoff_seconds=0.001, **options))) as notify:
        notify.logged = []
        notify.tell, notify.is_hurried = notify.logged.append, is_hurried
        notify.start()
        notify.process(alarms)
        notify.finish()
    return notify


@contextmanager
def webhook(*statuses):
    """Responds with these statuses, then with 200."""
    pending, posts = list(statuses), []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            posts.append({**body, "path": self.path, "login": self.headers["Authorization"]})
            self.send_response(pending.pop(0) if pending else 200)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://u:secret@127.0.0.1:{server.server_port}/secret?k=secret", posts
        finally:
            server.shutdown()


def test_the_log_follows_a_raised_alarm_to_its_end_and_no_further():
    states = [None, "ok", "no_data", "raised", "no_data", "ok", "no_data", "ok"]
    alarms = list(map(alarm, states[1:], states))
    logged = notified(*alarms).logged
    assert [line.partition(" slow")[0] for line in logged] == ["CRITICAL", "NO DATA", "OK"]
    assert all(line.isprintable() for line in logged)
    assert len(notified(*alarms, no_data=True).logged) == 6


def test_a_webhook_is_retried_in_order():
    with webhook(503, 429) as (url, posts):
        notify = notified(alarm(), alarm("ok", "raised"), webhooks=[url])
    assert [post["state"] for post in posts] == ["raised", "raised", "raised", "ok"]
    expected = {"version": 1, "group": SITE, "path": "/secret?k=secret", "login": "Basic dTpzZWNyZXQ="}
    assert expected.items() <= posts[0].items()
    assert notify.counters == {"sent": 2}


@pytest.mark.parametrize(("status", "attempts"), [(307, 1), (404, 1), (500, 3)])
def test_a_failed_webhook_is_counted_and_keeps_its_secret(status, attempts):
    with webhook(*[status] * 9) as (url, posts):
        notify = notified(alarm(), webhooks=[url], retries=2, log=False)
    assert len(posts) == attempts
    assert notify.counters == {"dropped.alarm_not_delivered": 1}
    assert f"answered {status}" in notify.logged[0]
    assert "secret" not in notify.logged[0]


@pytest.mark.parametrize("url", ["ftp://h/secret", "secret", "http://h:secret/", {"url": "secret"}])
def test_a_bad_url_is_rejected_unquoted(url):
    with pytest.raises(InputError, match="needs a URL") as error:
        Notify(Notify.Options(webhooks=[url]))
    assert "secret" not in str(error.value)


def test_an_unresponsive_webhook_times_out():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        notify = notified(alarm(), webhooks=[url], retries=0, timeout_seconds=0.05)
    assert notify.logged[-1].endswith("no response in 0.05 s")


def test_a_command_gets_the_alarm_as_data(tmp_path):
    script = (
        "import os, sys; open(sys.argv[1], 'w').write(input() + '\\n' + os.environ['CACHETAP_ALARM_GROUP'])"
    )
    notified(alarm(), commands=[[sys.executable, "-c", script, str(tmp_path / "out")]])
    stdin, variable = (tmp_path / "out").read_text().split("\n")
    assert (json.loads(stdin)["group"], variable) == (SITE, r"$(touch x)\n\x1b[2J\x00é")


def test_a_command_line_in_one_string_is_rejected_at_the_start():
    with pytest.raises(InputError, match="No shell"):
        notified(commands=[["echo hello"]])


def test_a_slow_channel_blocks_no_other_and_loses_nothing_uncounted():
    with (
        webhook() as (url, posts),
        closing(Notify(Notify.Options(commands=[["sleep", "20"]], webhooks=[url], max_waiting=2))) as notify,
    ):
        notify.start()
        for ts in range(6):
            notify.process([alarm(ts=ts)])
            assert notify.workers[notify.channels[0]].drain(10)
        notify.is_hurried = True
        notify.finish()
    assert [post["ts"] for post in posts] == list(range(6))
    assert notify.counters["dropped.alarm_queue_full"] >= 3
    assert sum(count for name, count in notify.counters.items() if name.startswith("dropped.")) == 6


@pytest.mark.parametrize("family", [socket.AF_UNIX, socket.AF_INET])
def test_syslog(family, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(family, socket.SOCK_DGRAM) as server:
        server.settimeout(10)
        server.bind("./log" if family == socket.AF_UNIX else ("127.0.0.1", 0))
        notified(
            alarm(), syslog="./log" if family == socket.AF_UNIX else "{}:{}".format(*server.getsockname())
        )
        line = server.recv(2000).decode("ascii")
    assert line.startswith("<26>cachetap[")
    assert line.endswith(r"]: CRITICAL slow: rtt of $(touch x)\n\x1b[2J\x00\xe9")
