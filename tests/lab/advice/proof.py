"""One proof: record, advise, paste, record again, compare."""

import json
import random
import subprocess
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
TOLERANCE = 0.05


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
    before, after = folder / "before.pcap", folder / "after.pcap"
    wrong_before = wrong_responses(_record(cache_type, case, before, 1))
    (folder / "before.json").write_text(cachetap("report", "--json", before))
    report = json.loads((folder / "before.json").read_text())
    assert set(report["software"].values()) == {cache_type.software}
    findings = {each["kind"]: each for each in report["findings"]}
    assert bool(wrong_before) == ("private_shared" in findings)
    if case.kind is None:
        assert findings == {}
        _record(cache_type, case, after, 2)
        assert (
            json.loads(cachetap("compare", "--json", "--fail-if-worse", before, after))["verdict"]
            == "unchanged"
        )
        return

    assert case.kind in findings
    finding, printed = findings[case.kind], cachetap("advise", before)
    assert finding["snippets"]
    for snippet in finding["snippets"]:
        assert "".join(f"\n    {line}" for line in snippet["text"].split("\n")) in printed
    assert wrong_responses(_record(cache_type, case, after, 2, finding["snippets"])) == []

    comparison = json.loads(cachetap("compare", "--json", folder / "before.json", after))
    assert case.kind in [each["kind"] for each in comparison["findings"]["gone"]]
    assert comparison["overall"][case.gains]["verdict"] == ("worse" if wrong_before else "better")
    # In points of what there would be with no cache, as the report's savings are. A cache may cost more.
    scales = {
        "hit_ratio": 1,
        "wait": max(report["time"]["rtt_baseline"], report["time"]["rtt"]) / report["time"]["requests"],
        "origin_bytes": max(report["bytes"]["origins_baseline"], report["bytes"]["origins"])
        / report["requests_judged"],
    }
    changes = {}
    for name, scale in scales.items():
        predicted = finding["predicted"][name]
        changes[name] = (
            (predicted["after"] - predicted["before"]) / scale,
            comparison["overall"][name]["change"] / scale,
        )
    print(
        cache_type.software,
        case.kind,
        {name: [round(100 * each, 1) for each in pair] for name, pair in changes.items()},
    )
    assert {name: pair for name, pair in changes.items() if abs(pair[0] - pair[1]) > TOLERANCE} == {}
