"""python -m tests.lab list | record SCENARIO... OUT_DIR"""

import argparse
import signal
import sys
from pathlib import Path

from .errors import LabError
from .recording import record
from .scenarios import SCENARIOS


def _parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.lab", description="Record real caches at work.")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="name the scenarios, and show which cannot run here")
    recorder = commands.add_parser("record", help="write each scenario's capture, truth and logs")
    recorder.add_argument(
        "names", nargs="+", choices=[*SCENARIOS, "all"], metavar="SCENARIO", help="or 'all'"
    )
    recorder.add_argument("folder", type=Path, metavar="OUT_DIR")
    recorder.add_argument("--seed", type=int, default=1, help="picks the requests (default: 1)")
    return parser.parse_args()


def _record(names, folder, seed):
    for name in names:
        if skip_reason := SCENARIOS[name].skip_reason():
            raise LabError(f"{name}: {skip_reason}")
    for name in names:
        recording = record(name, folder, seed)
        print(f"{recording.capture}: {recording.truth()['summary']['outcomes']}", flush=True)


def main():
    arguments = _parse_arguments()
    if arguments.command == "list":
        for name, scenario in SCENARIOS.items():
            print(f"{name:20}{scenario.skip_reason() or ''}".rstrip())
        return
    # By default SIGTERM would end the process with its namespaces still in place.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _record(
            list(SCENARIOS) if "all" in arguments.names else arguments.names, arguments.folder, arguments.seed
        )
    except LabError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted")


if __name__ == "__main__":
    main()
