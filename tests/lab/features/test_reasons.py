"""Each avoidable reason for a miss, on real caches: one site has every fault, and another has none."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.cli.running import output_of, records_of

from .. import topologies
from ..harness.lab import running
from ..scenarios import SCENARIOS
from ..traffic import catalog
from ..traffic.workloads import Burst, Request, wasteful_requests

pytestmark = pytest.mark.lab

FAULTY, HEALTHY, PURGED = catalog.SITES
ROUNDS = 6
EVERYWHERE = {"no_store", "private", "credentials", "expired", "vary", "query_variant", "unstable_validator"}
# Squid stores a response without its cookie. Varnish ignores reloads, widens ranges and guesses lifetimes.
AVOIDABLE = {
    "squid": EVERYWHERE | {"reload", "refetched", "partial", "no_lifetime"},
    "varnish": EVERYWHERE | {"set_cookie", "request_cookie"},
}
_PURGING_VCL = """
sub vcl_recv {
    if (req.method == "PURGE") { return (purge); }
    if (req.method == "BAN") { ban("req.url ~ ^" + req.url); return (synth(200)); }
}
"""
TOPOLOGIES = {
    "squid": partial(topologies.squid_refusing_one_url, settings=["acl purging method PURGE"]),
    "varnish": partial(topologies.varnish_revalidating, vcl=_PURGING_VCL),
}


def _healthy(number):
    documents = catalog.wasteful(HEALTHY)
    return [
        Request(documents["languages"].path, headers={"Accept-Language": f"l{number}"}),
        Request(documents["no_store"].path if number == 0 else documents["reload"].path),
        Request(documents["query_variant"].path + "?v=1"),
        Request(documents["vary"].path, headers={"Accept-Language": "en"}),
        Request(catalog.form(HEALTHY).path, "POST", body="a=1"),
    ]


def _purging(cache):
    """One URL is purged after each fetch. On Varnish, another is banned by its prefix."""
    purged, banned = (document.path for document in catalog.downloads(PURGED)[:2])
    requests = [Request(purged), Request(purged), Request(purged, "PURGE")]
    if cache == "varnish":
        requests += [Request(banned), Request(banned[:-2], "BAN")]
    return [Burst(1.3 * number, PURGED.name, requests) for number in range(ROUNDS)]


def _plan(cache):
    faulty = [Burst(1.3 * number, FAULTY.name, wasteful_requests(FAULTY, number)) for number in range(ROUNDS)]
    healthy = [Burst(1.3 * number, HEALTHY.name, _healthy(number)) for number in range(ROUNDS)]
    return [faulty, healthy, _purging(cache)]


def _record(name, folder):
    capture = folder / f"{name}.pcap"
    with running(TOPOLOGIES[name]) as lab:
        pcap = lab.folder / "traffic.pcap"
        with lab.tap.recording(pcap):
            lab.drive(_plan(name))
        capture.write_bytes(pcap.read_bytes())
    return capture


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    for name in TOPOLOGIES:
        if skip_reason := SCENARIOS[name].skip_reason():
            pytest.skip(skip_reason)
    record = partial(_record, folder=tmp_path_factory.mktemp("reasons"))
    with ThreadPoolExecutor() as pool:
        return dict(zip(TOPOLOGIES, pool.map(record, TOPOLOGIES), strict=True))


@pytest.mark.parametrize("cache", TOPOLOGIES)
def test_each_fault_is_found_where_it_is_and_nowhere_else(captures, cache):
    found = {
        (each["reason"], each["site"], each["path"].partition("?")[0].rpartition("/")[2])
        for each in records_of("trace", captures[cache])
        if each["avoidable"]
    }
    assert found == {(reason, FAULTY.name, reason) for reason in AVOIDABLE[cache]}


@pytest.mark.parametrize("cache", TOPOLOGIES)
def test_one_users_traffic_gets_no_advice_to_share_and_a_healthy_site_gets_none(captures, cache):
    findings = json.loads(output_of("advise", "--json", captures[cache]))["findings"]
    assert {site for each in findings for site in each["subjects"]} == {FAULTY.name}
    assert {each["kind"] for each in findings}.isdisjoint(
        ("private", "no_store", "set_cookie", "no_lifetime")
    )


@pytest.mark.parametrize("cache", TOPOLOGIES)
def test_unavoidable_misses_have_reasons_too(captures, cache):
    fetched = [each for each in records_of("trace", captures[cache]) if each["site"] == HEALTHY.name]
    assert {each["reason"] for each in fetched} == {None, "first_request", "vary", "no_store", "method"}
    assert not any(each["avoidable"] for each in fetched)


@pytest.mark.parametrize("cache", TOPOLOGIES)
def test_a_purged_copy_was_not_evicted(captures, cache):
    purged, banned = (document.path for document in catalog.downloads(PURGED)[:2])
    records = [each for each in records_of("trace", captures[cache]) if each["site"] == PURGED.name]
    reasons = [each["reason"] for each in records if each["path"] == purged]
    assert reasons == ["first_request", None] + ["purged", None] * (ROUNDS - 1)
    if cache == "varnish":
        reasons = [each["reason"] for each in records if each["path"] == banned]
        assert reasons == ["first_request"] + ["unknown"] * (ROUNDS - 1)
