"""One proof: record, advise, paste, record again, compare."""

import json
import random
import subprocess
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import pytest

from tests.cli.running import COMMAND

from .. import addresses
from ..deployments.slow_users.scenarios import add_delay
from ..harness.lab import running
from ..harness.scenario import Scenario
from ..programs.faulty_origin import content_of
from ..servers.origin import Origin
from ..servers.resolver import Resolver
from ..traffic import catalog
from ..traffic.workloads import Burst, Request

SITE, OTHER_SITE = catalog.SITES[1].name, catalog.SITES[0].name
USERS = 8
TOLERANCE = 5  # points


@dataclass(frozen=True)
class Case:
    kind: str | None  # of the finding whose snippets are pasted; None if there must be no advice
    traffic: Callable
    settings: dict = field(default_factory=dict)
    gains: str = "hit_ratio"  # the figure that must really improve
    origin_delay_s: float = 0  # each way
    later_settings: dict | None = None  # as a snippet's comment tells the operator to make them


def visits(request_for, rounds=12, gap_s=0.2, together=False, sites=(SITE,), cookies=False):
    """Each user makes a request in each round, and also asks for personal pages and for a product by its id.

    `request_for` gets a random generator, the user and the round.
    """

    def plan(seed):
        rng, users = random.Random(seed), []
        for user in range(USERS):
            own = {"X-Lab-User": str(user), "User-Agent": f"browser/{user}"}
            cookie, token = {"Cookie": f"session={user}"}, {"Authorization": f"Bearer {user}"}
            bursts = []
            for number in range(rounds):
                request = request_for(rng, user, number)
                request = Request(request) if isinstance(request, str) else request
                request.headers = own | (cookie if cookies else {}) | request.headers
                # Apart, so that a first fetch has mostly ended before the next user asks.
                at_s = (number + (0 if together else user / USERS)) * gap_s
                bursts.append(Burst(at_s, sites[user % len(sites)], [request]))
            last = [Request("/account", headers=own | cookie), Request("/api/me", headers=own | token)]
            last.append(Request(f"/item?id={user % 4}", headers=own))
            users.append([*bursts, Burst(rounds * gap_s + user * 0.09, sites[0], last)])
        return users

    return plan


def cachetap(*arguments):
    """In a process of its own, as several proofs run at once."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=True)
    return done.stdout


def require(*programs):
    if skip_reason := Scenario(None, programs, ()).skip_reason():
        pytest.skip(skip_reason)


def _record(cache_type, case, capture, seed, snippets=()):
    """Returns the responses that users got, from an empty store."""
    with running(lambda lab: None) as lab:
        lab.origin = Origin(lab, program="faulty_origin")
        lab.origin.write("fixes.json", json.dumps([each for each in snippets if each["target"] == "origin"]))
        if cache_type.is_forward_proxy:
            Resolver(lab)
        if case.origin_delay_s:
            add_delay(lab, "to-origin", case.origin_delay_s)
        settings = (snippets and case.later_settings) or case.settings
        own = [each for each in snippets if each["target"] != "origin"]
        assert all(each["target"] == cache_type.software for each in own)
        cache = cache_type(lab, "cache", lab.network.add_host("cache", addresses.CACHE_A), settings, own)
        cache.start()
        lab.client_routes = [cache.client_route()]
        with lab.tap.recording(capture):
            return lab.drive(case.traffic(seed))


def wrong_responses(responses):
    """Those that were another URL's or another user's, or set another user's cookie."""

    def is_right(response):
        target, sent = "/" + response["url"].split("/", 3)[3], response["headers"]
        is_own_cookie = response.get("set-cookie") in (None, f"visit={sent['X-Lab-User']}")
        return is_own_cookie and response.get("x-lab-content") == content_of(target, sent)

    return [each for each in responses if not is_right(each)]


def prove(cache_type, case, folder):
    """A busy machine can upset the figures, so those get a second try. A wrong response never does."""
    if shortfalls := _shortfalls(cache_type, case, folder):
        warnings.warn(f"trying {case.kind} on {cache_type.software} again: {shortfalls}", stacklevel=1)
        assert _shortfalls(cache_type, case, folder) == []


def _shortfalls(cache_type, case, folder):
    before, after, saved = folder / "before.pcap", folder / "after.pcap", folder / "before.json"
    wrong_before = wrong_responses(_record(cache_type, case, before, 1))
    saved.write_text(cachetap("report", "--json", before))
    report = json.loads(saved.read_text())
    assert set(report["software"].values()) == {cache_type.software}
    findings = {each["kind"]: each for each in report["findings"]}
    assert bool(wrong_before) == ("private_shared" in findings)
    if case.kind is None:
        _record(cache_type, case, after, 2)
        verdict = json.loads(cachetap("compare", "--json", before, after))["verdict"]
        return [*findings, *{verdict} - {"unchanged"}]

    finding, printed = findings[case.kind], cachetap("advise", before)
    assert finding["snippets"]
    for snippet in finding["snippets"]:
        assert "".join(f"\n    {line}" for line in snippet["text"].split("\n")) in printed
    assert wrong_responses(_record(cache_type, case, after, 2, finding["snippets"])) == []

    comparison = json.loads(cachetap("compare", "--json", saved, after))
    changes = _changes(report, finding["predicted"], comparison["overall"])
    print(cache_type.software, case.kind, changes)
    shortfalls = [(name, pair) for name, pair in changes.items() if abs(pair[0] - pair[1]) > TOLERANCE]
    if case.kind not in [each["kind"] for each in comparison["findings"]["gone"]]:
        shortfalls.append("the finding is not gone")
    if comparison["overall"][case.gains]["verdict"] != ("worse" if wrong_before else "better"):
        shortfalls.append(comparison["overall"][case.gains])
    return shortfalls


def _changes(report, predicted, measured):
    """In points of the figure with no cache, or of the present one if that is higher."""
    time, size = report["time"], report["bytes"]
    points = {
        "hit_ratio": 0.01,
        "wait": max(time["rtt_baseline"], time["rtt"]) / time["requests"] / 100,
        "origin_bytes": max(size["origins_baseline"], size["origins"]) / report["requests_judged"] / 100,
    }
    return {
        name: [
            round(each / point, 2)
            for each in (predicted[name]["after"] - predicted[name]["before"], measured[name]["change"])
        ]
        for name, point in points.items()
    }
