"""Whatever the traffic, every request is accounted for exactly once, and no event is changed."""

import math
import random
from collections import Counter

import pytest

from cachetap.analysis.matching.matcher import Matcher
from cachetap.analysis.roles.classifier import RoleFinder
from cachetap.events import Transaction

from .traffic import CACHE, ORIGIN, PARENT, SIBLING, START, USER, Traffic, date

ADDRESSES = [USER, CACHE, SIBLING, PARENT, ORIGIN]


def random_headers(rng, **choices):
    return {name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.3}


def random_traffic(seed):
    rng = random.Random(seed)
    traffic = Traffic(proxy=seed % 2)
    for _ in range(300):
        time = rng.uniform(0, rng.choice([0.01, 5]))
        traffic.request(
            time,
            rng.choice(["/a", "/b/a", "/a?1", "/c", None]),
            rng.choice([0, 0.001, 0.1, 2]),
            by=rng.choice(ADDRESSES),
            to=rng.choice(ADDRESSES),
            method=rng.choice(["GET", "GET", "GET", "HEAD", "POST", "CONNECT"]),
            status=rng.choice([200, 200, 206, 304, 404, 504, 101, None]),
            body=rng.choice([0, 1000]),
            transfer=rng.choice([0, 0, 1]),
            sends=random_headers(rng, forwarded_for=ADDRESSES, cache_control=["only-if-cached"]),
            gets=random_headers(
                rng,
                last_modified=[date(-1), date(2), "?"],
                date=[date(0), date(10**9)],
                age=["5", "-1", "9" * 999, "²"],
                content_range=["bytes 0-9/99", "bytes 9-0/*", "?"],
                vary=["*", "accept"],
            ),
        )
        if rng.random() < 0.02:
            traffic.gap(time, time + 0.1, rng.choice(ADDRESSES))
    return traffic


@pytest.mark.parametrize("seed", range(40))
def test_no_request_is_lost_or_doubled_and_no_fetch_is_shared(seed):
    traffic = random_traffic(seed)
    chains, figures = traffic.run()
    used = []
    for chain in chains:
        used += [chain.client, *chain.peers, *filter(None, [chain.server])]
        used += [hop.transaction for hop in chain.extra]
    assert len({each.client_port for each in used}) == len(used)
    links = figures["layout"]["links"]
    requests = sum(link["requests"] for link in links if link["sender"] == "clients")
    assert figures["requests"] == len(chains) <= requests <= len(chains) + figures["direct"]["requests"]


@pytest.mark.parametrize("seed", range(4))
def test_roles_and_matching_change_no_event_that_they_received_or_returned(seed):
    transactions = [each for each in random_traffic(seed).events if isinstance(each, Transaction)]
    for each in transactions[::5]:
        each.proxied_client = USER  # a chain's client is then not the transaction's
    snapshots = []

    def watched(events):
        snapshots.extend((event, repr(event)) for event in events)
        return events

    roles, matcher = RoleFinder(Counter(), hold_seconds=0.5), Matcher(Counter())
    roles.add(watched(transactions))
    for now in [*range(START, START + 10), math.inf]:
        matcher.add(watched(roles.advance(now)))
        for events in matcher.advance(roles.watermark):
            watched(events)
    assert {type(event).__name__ for event, _ in snapshots} == {"Transaction", "Hop", "Chain"}
    assert all(repr(event) == before for event, before in snapshots)
