"""Counts false alarms in simulated weeks, and times true ones: python -m benchmarks.false_alarms [SEED...]"""

import sys
import tempfile
from pathlib import Path

from tests.analysis.incidents.simulation import DAY, FAULTS, PROFILES, SHOP, START, Fault, lines, run_check

NOON = 14 * 3600


def checked(logged):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "access.log")
        with path.open("w") as file:
            file.writelines(logged)
        return [each for each in run_check(path)[0] if each.state == "raised"]


def weeks(seed):
    for name, sites in PROFILES.items():
        logged = lines(sites, seed, 0, 7 * DAY)
        raised = checked(logged)
        print(f"seed {seed}, {name}: {len(logged):,} requests, {len(raised)} false alarms", flush=True)
        for alarm in raised:
            print(f"    {alarm.rule}: {alarm.message}")


def delays(seed):
    for name, changes in FAULTS.items():
        fault = Fault(NOON + 3, NOON + 903, **changes)
        raised = checked(lines([SHOP], seed, NOON - 3600, NOON + 1800, fault, has_bursts=False))
        times = ", ".join(f"{each.rule} after {each.ts - START - fault.start:.0f} s" for each in raised)
        print(f"seed {seed}, {name}: {times or 'no alarm'}", flush=True)


if __name__ == "__main__":
    for each in map(int, sys.argv[1:] or ["1"]):
        delays(each)
        weeks(each)
