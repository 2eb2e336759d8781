"""What `whatif mesh` predicts from two Squids that ignore each other, against the same two with ICP."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.cli.running import output_of

from .. import topologies
from ..addresses import CACHE_A, CACHE_B
from ..harness.lab import running
from ..scenarios import SCENARIOS
from ..servers.origin import Origin
from ..servers.resolver import Resolver
from ..servers.squid import Squid
from ..traffic import catalog, workloads
from ..traffic.workloads import Burst, Request
from ..verification import truth

pytestmark = pytest.mark.lab

TOLERANCE = 0.03


def _independent_squids(lab):
    lab.origin = Origin(lab)
    Resolver(lab)
    for name, address in (("squid-a", CACHE_A), ("squid-b", CACHE_B)):
        lab.proxies.append(Squid(lab, name, lab.network.add_host(name, address)))
        lab.client_routes += lab.proxies[-1].client_routes()


def _plan():
    """Browsing, and six more users who share a longer tail of documents, where a peer has more to offer."""
    rng = random.Random(1)
    tail = [each for each in catalog.DOCUMENTS.values() if each.cache_control == "max-age=3600"]
    tail = [each for each in tail if each.size < 100_000 and not (each.varies or each.varies_needlessly)]
    readers = [
        [
            Burst((slot + rng.random()) / 8, document.site, [Request(document.path)])
            for slot, document in enumerate(rng.choices(tail, k=40))
        ]
        for _ in range(6)
    ]
    return [*workloads.browsing(), *readers]


def _play(plan, topology, capture):
    """Record the plan, and return the hit ratio by the caches' and the origin's own logs."""
    with running(topology) as lab:
        pcap = lab.folder / "traffic.pcap"
        with lab.tap.recording(pcap):
            responses = lab.drive(plan)
        outcomes = [request["outcome"] for request in truth.classify(lab, responses)]
        capture.write_bytes(pcap.read_bytes())
    counted = [outcome for outcome in outcomes if outcome not in ("tunnel", "error")]
    return sum(outcome in ("hit", "peer_hit") for outcome in counted) / len(counted)


def test_the_hit_ratio_with_icp_is_predicted_from_caches_that_do_not_cooperate(tmp_path):
    if skip_reason := SCENARIOS["squid-siblings"].skip_reason():
        pytest.skip(skip_reason)
    captures = [tmp_path / "apart.pcap", tmp_path / "together.pcap"]
    play = partial(_play, _plan())
    with ThreadPoolExecutor(2) as pool:
        apart, together = pool.map(play, [_independent_squids, topologies.squid_icp_siblings], captures)

    study = json.loads(output_of("whatif", "mesh", "--json", "--size", "32MB", captures[0]))
    predicted = {each["scheme"]: each["hit_ratio"] for each in study["results"]}
    print(f"Squid: {apart:.3f} apart, {together:.3f} with ICP. Predicted: {predicted}")

    assert study["caches"] == 2
    assert together - apart > TOLERANCE, "to predict no change must not be enough"
    assert predicted["none"] == pytest.approx(apart, abs=TOLERANCE)
    assert predicted["icp"] == pytest.approx(together, abs=TOLERANCE)
