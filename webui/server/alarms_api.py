"""What /api/alarms serves, and `cachetap check --url` reads."""

import msgspec

from ...events import Alarm
from ..snapshot import SnapshotStore

PATH = "/api/alarms"
FORMAT_VERSION = 1


class AlarmStates(msgspec.Struct):
    version: int
    alarms: list[Alarm]
    history: list[Alarm]
    values: dict[str, float | None]
    troubles: list[str]


def alarm_states(snapshots: SnapshotStore) -> dict[str, object]:
    """As plain dicts, because an event's own encoding leaves out the fields that have their defaults."""
    snapshot = snapshots.snapshot()
    return {
        "version": FORMAT_VERSION,
        "alarms": [msgspec.structs.asdict(alarm) for alarm in snapshot.alarms],
        "history": [msgspec.structs.asdict(alarm) for alarm in snapshot.alarm_history],
        "values": {metric: sample.value for metric, sample in snapshot.latest.items()},
        "troubles": snapshots.problems(),
    }
