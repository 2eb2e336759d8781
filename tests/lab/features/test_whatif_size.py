"""The size study predicts, from a recording of one Squid, what a Squid of another size achieves."""

import json
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.cli.running import output_of

from .. import topologies
from ..harness.lab import running
from ..scenarios import SCENARIOS
from ..traffic import catalog
from ..traffic.workloads import Burst, Request

pytestmark = pytest.mark.lab

RECORDED_MB, OTHER_MB = 4, 1


def _plan():
    """Zipf-like requests for many small objects, and for pages of every kind."""
    rng = random.Random(1)
    site = catalog.SITES[0]
    paths = [f"{catalog.wasteful(site)['query_variant'].path}?n={number}" for number in range(600)]
    paths += [page.path for page in catalog.pages(site)]
    rng.shuffle(paths)
    weights = [rank**-0.8 for rank in range(1, len(paths) + 1)]
    return [
        [Burst(0, site.name, [Request(path) for path in rng.choices(paths, weights, k=600)])]
        for _ in range(4)
    ]


def _squid_on_disk(megabytes, lab):
    """A full `cache_mem` is not LRU: between its purges, once a second, it drops whatever was just used."""
    store = lab.folder / "sized-store"
    (store / "00/00").mkdir(parents=True)
    for folder in (store, *store.rglob("*")):
        shutil.chown(folder, "proxy")
    settings = [
        f"cache_dir ufs {store} {megabytes} 1 1",
        "cache_mem 0",
        "cache_swap_low 99",
        "cache_swap_high 100",
    ]
    topologies.squid_alone(lab, settings)


def _hit_ratio(megabytes, folder):
    with running(partial(_squid_on_disk, megabytes)) as lab:
        pcap = lab.folder / "traffic.pcap"
        with lab.tap.recording(pcap):
            lab.drive(_plan())
        (folder / f"{megabytes}.pcap").write_bytes(pcap.read_bytes())
        outcomes = [entry.outcome for entry in lab.log_entries()]
    return outcomes.count("hit") / len(outcomes)


def test_the_hit_ratio_at_another_size_is_predicted_within_three_points(tmp_path):
    if skip_reason := SCENARIOS["squid"].skip_reason():
        pytest.skip(skip_reason)
    with ThreadPoolExecutor() as pool:
        real = list(pool.map(partial(_hit_ratio, folder=tmp_path), (RECORDED_MB, OTHER_MB)))
    flags = f"--policy lru --size {RECORDED_MB}MiB --size {OTHER_MB}MiB --overhead 300 --page 4KiB --json"
    study = json.loads(output_of("whatif", "size", tmp_path / f"{RECORDED_MB}.pcap", *flags.split()))
    predicted = [row["hit_ratio"] for row in study["results"]]
    print(f"predicted {predicted}, real {real}")
    assert real[1] < real[0] - 0.1, "the smaller Squid must evict"
    assert predicted == pytest.approx(real, abs=0.03)
