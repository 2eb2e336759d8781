"""Waits and failed connections, from packets to their roles and their chains."""

import json

import pytest
from dpkt.tcp import TH_ACK, TH_RST, TH_SYN

from tests.cli.running import output_of, records_of
from tests.packets import Connection, merge, pcap, request, response

USER, CACHE, ORIGIN, BACKUP = "192.0.2.101", "192.0.2.10", "203.0.113.1", "203.0.113.2"
ROLES = "--set", 'write.inputs=["roles.NoResponse"]'


class Site:
    def __init__(self, folder):
        self.file = folder / "site.pcap"
        self.connections = []

    def connection(self, by, to, port=80):
        self.connections.append(Connection(by, to, 30000 + len(self.connections), port))
        return self.connections[-1]

    def ask(self, time, path, wait=0.001, status=200, by=USER, to=CACHE, **headers):
        """With no status, the client closes after the wait."""
        tcp = self.connection(by, to).open(time)
        tcp.client.send(time, request(path))
        if status is not None:
            tcp.server.send(time + wait, response(status, b"body", **headers))
        tcp.close(time + wait)

    def fetch(self, time, path, wait=0.05, status=200, to=ORIGIN):
        self.ask(time, path, wait, status, CACHE, to)

    def refuse(self, time, by=CACHE, to=ORIGIN, port=80):
        tcp = self.connection(by, to, port)
        tcp.client.segment(time, -1, flags=TH_SYN)
        tcp.server.segment(time + 0.0002, -1, flags=TH_RST | TH_ACK)

    def warm_up(self):
        for time in range(1, 5):
            self.ask(time, f"/{time}", 0.052)
            self.fetch(time + 0.001, f"/{time}")
        return self

    def fail(self, times, **attempt):
        for time in times:
            self.ask(time, "/page", status=502)
            self.refuse(time + 0.0003, **attempt)

    def saved(self):
        self.file.write_bytes(pcap(merge(*(each.frames for each in self.connections))))
        return self.file

    def outcomes(self, since=10):
        records = records_of("trace", self.saved())
        return [(each["outcome"], each["connect_failure"]) for each in records if each["ts"] >= since]

    def roles(self, *options):
        records = records_of("trace", self.saved(), *ROLES, *options)
        assert {each["cache"] for each in records} <= {f"{CACHE}:80"}
        return [(each["state"], each["role"], each["server"]) for each in records]


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_healthy_traffic_has_no_waits(site):
    assert site.warm_up().roles() == []


@pytest.mark.parametrize("options", [(), ("--workers", "2")])
def test_a_hung_origin_keeps_the_cache_and_its_user_waiting(site, options):
    site.warm_up().ask(10, "/1", 5.001, 504)
    site.fetch(10.001, "/1", 4.999, None)
    site.ask(10, "/other", 6, by=USER, to="198.51.100.1")
    assert site.roles(*options) == [("closed", "server", ORIGIN), ("answered", "client", CACHE)]


def test_health_checks_are_left_out(site):
    site.warm_up().ask(10, "/healthz", 5)
    assert site.roles() == []


def test_only_failures_to_reach_a_cache_or_an_origin_count(site):
    site.warm_up().refuse(10)
    site.refuse(11, by=USER, to=CACHE)
    site.refuse(12, to="198.51.100.1", port=4317)
    site.refuse(13, by=USER, to=CACHE, port=81)
    site.refuse(14, by=USER, to=ORIGIN)
    assert site.roles() == [("refused", "server", ORIGIN), ("refused", "client", CACHE)]


def test_a_user_is_anonymised(site):
    site.warm_up().ask(10, f"/for/{USER}", 5)
    text = output_of("trace", site.saved(), *ROLES, "--anonymize")
    assert USER not in text
    assert json.loads(text)["client"].startswith("client-")


@pytest.mark.parametrize("sender", [CACHE, "192.0.2.99"])
def test_a_cache_is_found_while_its_origin_is_down(site, sender):
    site.fail(range(10, 15), by=sender)
    site.ask(16, "/stored")
    site.ask(17, "/slow", 0.2)
    assert site.outcomes() == [*[("error", "refused")] * 5, ("hit", None), ("unknown", None)]
    assert site.roles() == [("refused", "server", ORIGIN)] * 5


def test_a_web_server_without_its_database_is_no_cache(site):
    site.fail(range(10, 30), port=5432)
    assert site.outcomes() == []


def test_failures_at_other_times_than_the_errors_show_no_cache(site):
    for time in range(10, 40):
        site.ask(time, "/page", status=502)
        site.refuse(time + 0.5)
    assert site.outcomes() == []


def test_one_failure_explains_one_request_and_an_error_first(site):
    site.warm_up().ask(10, "/1")
    site.ask(10.0001, "/new", status=502)
    site.refuse(10.0003)
    site.ask(11, "/2")
    site.refuse(11.0003)
    assert site.outcomes() == [("hit", None), ("error", "refused"), ("hit", "refused")]


@pytest.mark.parametrize(("age", "failure"), [("9", None), ("10", "refused")])
def test_a_copy_that_is_fresh_by_its_age_needed_no_connection(site, age, failure):
    site.warm_up().ask(10, "/1", age=age, cache_control="max-age=10")
    site.refuse(10.0003)
    assert site.outcomes() == [("hit", failure)]


def test_a_failure_that_another_upstream_made_good_explains_nothing(site):
    site.warm_up().ask(10, "/new", 0.402)
    site.ask(10.0001, "/1")
    site.refuse(10.0003)
    site.fetch(10.001, "/new", 0.4, to=BACKUP)
    assert site.outcomes() == [("hit", None), ("miss", None)]  # in order of their ends


@pytest.mark.parametrize(("status", "outcome"), [(200, "hit"), (504, "error"), (None, "unknown")])
def test_a_connection_that_times_out(site, status, outcome):
    site.warm_up().ask(10, "/1", 5, status)
    site.ask(10.0001, "/2")
    tcp = site.connection(CACHE, ORIGIN)
    for time in (10.0003, 11.0003, 13.0003):
        tcp.client.segment(time, -1, flags=TH_SYN)
    assert sorted(site.outcomes(), key=str) == sorted([("hit", None), (outcome, "connect_timeout")], key=str)


def test_a_stored_copy_after_a_fetch_that_was_given_up_is_a_hit(site):
    site.warm_up().ask(10, "/1", 5.002)
    site.fetch(10.001, "/1", 5, None)
    last = records_of("trace", site.saved())[-1]
    assert last["outcome"] == "hit"
    assert [(hop["purpose"], hop["closed_by"]) for hop in last["chain"]] == [("retry", "client")]


@pytest.mark.parametrize("options", [(), ("--csv",)])
def test_a_trace_keeps_its_failures(site, tmp_path, options):
    site.warm_up().fail([10])
    site.ask(11, "/new", 1, None)
    (tmp_path / "trace").write_text(output_of("trace", site.saved(), *options))
    records = records_of("trace", tmp_path / "trace")[-2:]
    assert [(each["connect_failure"], each["closed_by"]) for each in records] == [
        ("refused", None),
        (None, "client"),
    ]


def test_a_request_that_arrives_while_a_fetch_fails_makes_no_cache_of_the_origin(tmp_path):
    site = Site(tmp_path)
    for time in range(10, 16):
        for by, start in ((USER, time), ("192.0.2.102", time + 0.001)):
            site.ask(start, f"/{time}", 0.047, by=by)
            site.fetch(start + 0.0003, f"/{time}", 0.011, None)
            site.fetch(start + 0.012, f"/{time}", 0.034)
    assert [outcome for outcome, _ in site.outcomes()] == ["miss"] * 12
