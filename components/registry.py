"""Finds a component's class by its type name. A module is imported only when a stack uses it."""

from collections.abc import Mapping

from ..events import InputError
from ..events.plugins.registry import installed, load_object
from .base import Component
from .permissions import require_permission

ENTRY_POINT_GROUP = "cachetap.components"

BUILT_IN = {
    "files": ".sources.files:Files",
    "interfaces": ".sources.interfaces:Interfaces",
    "replay": ".sources.replay:Replay",
    "follow": ".follow.source:Follow",
    "logs": ".logs.component:Logs",
    "no_logs": ".logs.component:NoLogs",
    "decode": ".stages.protocols:Decode",
    "http": ".stages.protocols:Http",
    "tls": ".stages.tls:Tls",
    "icp": ".stages.protocols:Icp",
    "htcp": ".stages.protocols:Htcp",
    "dns": ".stages.protocols:Dns",
    "own_probes": ".probes.probe_filter:OwnProbes",
    "roles": ".stages.roles:Roles",
    "match": ".stages.match:Match",
    "probe": ".probes.component:Prober",
    "baseline": ".stages.baseline:BaselineStage",
    "reasons": ".stages.miss_reasons:MissReasonsStage",
    "staleness": ".stages.staleness:StalenessStage",
    "faults": ".stages.faults:FaultsStage",
    "metrics": ".stages.metrics:Metrics",
    "groups": ".stages.groups:Groups",
    "incidents": ".alarms.incidents:Incidents",
    "archive": ".archive.component:Archive",
    "stored": ".archive.source:Stored",
    "checkpoint": ".follow.checkpoint:Checkpoint",
    "summary": ".stages.metrics:SummaryStage",
    "period": ".series.component:Period",
    "window": ".series.component:Window",
    "history": ".series.history:HistoryStage",
    "alarms": ".alarms.component:Alarms",
    "notify": ".alarms.notify:Notify",
    "status": ".alarms.nagios:Status",
    "exclusions": ".exclusions.component:Exclude",
    "send": ".sensors.send:Send",
    "send_logs": ".follow.send_logs:SendLogs",
    "receive": ".sensors.receive:Receive",
    "select": ".stages.select:Select",
    "trace": ".sinks.trace_files:TraceFiles",
    "write": ".sinks.write:Write",
    "tables": ".stages.whatif:CsvTablesStage",
    "whatif": ".stages.whatif:WhatIf",
}

# Entry points whose paths are known already. The search for the others is slow.
known_plug_ins: dict[str, str] = {}


def type_names() -> list[str]:
    return [*BUILT_IN, *sorted(installed(ENTRY_POINT_GROUP).keys() - BUILT_IN.keys())]


def component_class(name: str, more: Mapping[str, str] = {}) -> type[Component] | None:
    """`name` is a built-in type, a plug-in's entry point, or an import path (`package.module:Class`)."""
    path = BUILT_IN.get(name) or more.get(name) or known_plug_ins.get(name)
    path = path or (name if ":" in name else installed(ENTRY_POINT_GROUP).get(name))
    if path is None:
        return None
    found = imported(path) if path == name else load_object(path, __package__)
    if not (isinstance(found, type) and issubclass(found, Component)):
        raise InputError(f"{path} is not a subclass of cachetap.components.Component")
    return found


def imported(path: str) -> object:
    """What a stack file names by its import path."""
    require_permission(f"run the code {path}")
    return load_object(path)
