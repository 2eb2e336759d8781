"""One cache and one monitor through calm traffic, a fault, the recovery and a restart of the monitor."""

import contextlib
import os
import time
from pathlib import Path
from typing import NamedTuple

from tests.cli.running import COMMAND

from ..addresses import CACHE_A
from ..errors import LabError
from ..harness.lab import running
from ..harness.live import MonitorHarness
from ..servers.nginx import Nginx
from ..servers.squid import Squid
from ..waiting import wait_until
from . import endpoints, pace, shop
from .faults import FAULTS

CAPTURES = os.environ.get("CACHETAP_LAB_CAPTURES")
_BUFFER = "--buffer=8"  # the default would take 2 GB for all the monitors
_LINK = "tcp://127.0.0.1:9481"


def _nginx(lab, host):
    stale = "location /news/ {{ proxy_pass http://backend{number}; proxy_cache_use_stale error http_503; }}"
    cache = Nginx(lab, "nginx", host, locations="location / {{ proxy_pass http://backend{number}; }}" + stale)
    return cache, cache.client_route()


def _stock_squid(lab, host, *settings):
    hosts = lab.folder / "hosts"
    hosts.write_text(f"{shop.ORIGIN} {shop.SITE}\n")
    settings += (
        f"hosts_file {hosts}",
        "minimum_expiry_time 0 seconds",  # or it stores nothing that lasts under a minute with no validator
        "refresh_pattern . 0 20% 4320",  # as in the stock file; with none, it serves stale for only a second
    )
    cache = Squid(lab, "squid", host, *settings)
    return cache, cache.client_routes()[0]


def _squid(lab, host):
    """Stock Squid stores a response that sets a cookie, so that deploy would be no incident."""
    return _stock_squid(lab, host, "acl sets_cookie rep_header Set-Cookie .", "store_miss deny sets_cookie")


CACHES = {"nginx": _nginx, "squid": _squid, "stock-squid": _stock_squid}


class Case(NamedTuple):
    cache: str
    fault: str
    has_collector: bool = False  # with a sensor, beside the monitor
    is_harmless: bool = False  # so there is no notification to wait for

    def __str__(self):
        return f"{self.cache}-{self.fault}"


class Run(contextlib.ExitStack):
    """It records what happened, and judges nothing: a notification that never comes is only missing."""

    def __init__(self, case, call):
        super().__init__()
        self.case, self.call, self.fault = case, call, FAULTS[case.fault]
        self.notifications, self.collector_notifications, self.notifications_after_restart = [], [], []

    def prepare(self):
        self.lab = lab = self.enter_context(running(self._topology))
        self.call(self.users.fill_cache())
        if CAPTURES:
            pcap = Path(CAPTURES, f"{self.case}.pcap").resolve()
            self.enter_context(lab.tap.recording(pcap))
        self.monitor = MonitorHarness(lab.tap.host, lab.folder)
        self._start_monitor(self.notifications)
        if self.case.has_collector:
            self._start_collector()

    def drive(self):
        self._earlier_log = len(self.cache.header_log())
        self.call(self.users.start())
        self.callback(lambda: self.call(self.users.stop()))
        # These sleeps are the schedule of the traffic. The monitor is waited for by what it sends.
        time.sleep(pace.CALM_STEPS * pace.STEP_S)
        self.began = time.time()
        with self.fault.applied(self):
            time.sleep(pace.FAULT_STEPS * pace.STEP_S)
            self._wait_for("raised")
        self.undone = time.time()
        self._wait_for("ok")
        # They stop before the users do, since silence is an incident too.
        for process in self._sensors:
            process.terminate()
        self.seen_until = time.time() - 1
        self.report = self.monitor.stop()
        self.call(self.users.stop())
        self.log = self.cache.header_log()[self._earlier_log :]
        if not self.case.is_harmless:
            self._start_monitor(self.notifications_after_restart)
            stored = f"/api/report?since={self.began:.0f}"
            wait_until(lambda: endpoints.get(self.monitor.host, stored)[0] == 200, "the stored periods")
            self.page = self.enter_context(endpoints.relay(self.lab.tap.host))
        return self

    def affected(self):
        """The users' requests in which the fault showed."""
        return [each for each in self.users.requests if each.ended > self.began and self.fault.shows_in(each)]

    def first_effect(self):
        return min(each.ended for each in self.affected())

    def last_effect(self):
        if self.case.fault == "cold-restart":
            return max(ts for ts, path in self.origin.fetches if shop.section_of(path) == "static")
        return max(each.ended for each in self.affected() if each.sent < self.undone)

    def _topology(self, lab):
        lab.origin = self.origin = shop.Origin(lab.network.add_host("origin", shop.ORIGIN))
        self.call(self.origin.listen())
        self.callback(lambda: self.call(self.origin.close()))
        host = lab.network.add_host("cache", CACHE_A)
        with pace.prioritised():
            self.cache, route = CACHES[self.case.cache](lab, host)
        lab.users.configure(f"address add {shop.CRAWLER}/24 dev eth0")
        self.users = shop.Users(lab.users, route)
        self._sensors = []

    def _start_monitor(self, notifications):
        tap, state = self.lab.tap, self.lab.folder / "state"
        hook = self.enter_context(endpoints.webhook(tap.host, notifications))
        self.monitor.watch(
            "-i", tap.interface, _BUFFER, "--state", state, "--webhook", hook, *pace.MONITOR_FLAGS
        )

    def _start_collector(self):
        host, folder = self.lab.tap.host, self.lab.folder
        hook = self.enter_context(endpoints.webhook(host, self.collector_notifications))
        collect = "collect", "--bind", _LINK, "--listen=9482", "--webhook", hook, *pace.MONITOR_FLAGS
        sensor = "sensor", "-i", self.lab.tap.interface, _BUFFER, "--to", _LINK
        logs = {collect: folder / "collector.log", sensor: folder / "sensor.log"}
        self._sensors = [host.start(*COMMAND, *words, output=log) for words, log in logs.items()]
        wait_until(lambda: "has connected." in logs[collect].read_text(), "the sensor to connect")
        wait_until(lambda: "Capturing on" in logs[sensor].read_text(), "the sensor to capture")

    def _wait_for(self, state):
        def has_come():
            receivers = [self.notifications, *[self.collector_notifications] * self.case.has_collector]
            return all(any(each["state"] == state for each in calls) for calls in receivers)

        if not self.case.is_harmless:
            with contextlib.suppress(LabError):
                wait_until(has_come, state, pace.TIMEOUT_S)
