"""Runs a scenario from start to end, and writes its files."""

import gzip
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from . import topologies
from .harness.lab import running
from .scenarios import SCENARIOS
from .verification import truth


@dataclass(frozen=True)
class Recording:
    folder: Path
    name: str

    def file(self, suffix):
        return self.folder / f"{self.name}.{suffix}"

    @property
    def capture(self):
        return self.file("pcap.gz")

    @property
    def keylog(self):
        return self.file("keylog")

    def truth(self):
        return json.loads(self.file("truth.json").read_text())

    def origin_fetches(self):
        return [json.loads(line) for line in self.file("origin.jsonl").read_text().splitlines()]


def record(name, folder, seed=1):
    scenario = SCENARIOS[name]
    plan = scenario.workload(seed)
    recording = Recording(folder.resolve(), name)
    folder.mkdir(parents=True, exist_ok=True)

    with running(scenario.topology) as lab, running(scenario.control or topologies.no_cache) as control_lab:
        pcap = lab.folder / "traffic.pcap"
        # The control runs at the same time, so that whatever else loads the machine slows both alike.
        with lab.tap.recording(pcap), ThreadPoolExecutor(1) as pool:
            control = pool.submit(control_lab.drive, plan)
            responses = lab.drive(plan)
            if scenario.after_traffic:
                scenario.after_traffic(lab)

        requests = truth.classify(lab, responses)
        fetches = lab.origin.fetches()
        _write_truth(recording, truth.summarise(requests, control.result(), fetches), requests)
        recording.capture.write_bytes(gzip.compress(pcap.read_bytes(), mtime=0))
        recording.file("origin.jsonl").write_text("".join(f"{json.dumps(fetch)}\n" for fetch in fetches))
        _copy_logs(lab, recording)
    return recording


def _write_truth(recording, summary, requests):
    # One request a line, for grep and for diffs.
    lines = ",\n".join(json.dumps(request) for request in requests)
    text = f'{{"summary": {json.dumps(summary, indent=2)},\n"requests": [\n{lines}\n]}}\n'
    recording.file("truth.json").write_text(text)


def _copy_logs(lab, recording):
    for proxy in lab.proxies:
        if (log := proxy.access_log()) is not None:
            recording.file(f"{proxy.name}.log").write_text(log)
        if (log := proxy.header_log()) is not None:
            recording.file(f"{proxy.name}.headers.jsonl").write_text(log)
    if lab.keylog.exists():
        shutil.copyfile(lab.keylog, recording.keylog)
