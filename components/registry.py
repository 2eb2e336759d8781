"""Finds a component's class by its type name. A module is imported only when a stack uses it."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module

from ..events import InputError
from .base import Component
from .permissions import claim

ENTRY_POINT_GROUP = "cachetap.components"

BUILT_IN = {
    "files": ".sources.files:Files",
    "interfaces": ".sources.interfaces:Interfaces",
    "replay": ".sources.replay:Replay",
    "logs": ".logs.component:Logs",
    "no_logs": ".logs.component:NoLogs",
    "decode": ".stages.protocols:Decode",
    "http": ".stages.protocols:Http",
    "tls": ".stages.tls:Tls",
    "icp": ".stages.protocols:Icp",
    "htcp": ".stages.protocols:Htcp",
    "dns": ".stages.protocols:Dns",
    "own_probes": ".probes.probe_filter:OwnProbes",
    "roles": ".stages.chains:Roles",
    "match": ".stages.chains:Match",
    "probe": ".probes.component:Prober",
    "baseline": ".stages.chains:Baseline",
    "reasons": ".stages.miss_reasons:Reasons",
    "staleness": ".stages.chains:Staleness",
    "faults": ".stages.faults:FindFaults",
    "metrics": ".stages.metrics:Metrics",
    "summary": ".stages.metrics:Summarise",
    "period": ".series.component:Period",
    "window": ".series.component:Window",
    "history": ".series.history:KeepHistory",
    "alarms": ".alarms.component:Alarms",
    "notify": ".alarms.notify:Notify",
    "status": ".alarms.nagios:Status",
    "exclusions": ".exclusions.component:Exclude",
    "send": ".sensors.send:Send",
    "receive": ".sensors.receive:Receive",
    "select": ".stages.select:Select",
    "trace": ".sinks.trace_files:TraceFiles",
    "write": ".sinks.write:Write",
    "tables": ".stages.whatif:Tables",
    "whatif": ".stages.whatif:WhatIf",
}

# Entry points whose paths are known already. The search for the others reads every installed package's files.
known_plug_ins: dict[str, str] = {}


def type_names() -> list[str]:
    return [*BUILT_IN, *sorted(_plug_ins().keys() - BUILT_IN.keys())]


def component_class(name: str, more: Mapping[str, str] = {}) -> type[Component] | None:
    """`name` is a built-in type, a plug-in's entry point, or an import path (`package.module:Class`)."""
    path = BUILT_IN.get(name) or more.get(name) or known_plug_ins.get(name)
    path = path or (name if ":" in name else _plug_ins().get(name))
    if path is None:
        return None
    found = imported(path) if path == name else _load(path)
    if not (isinstance(found, type) and issubclass(found, Component)):
        raise InputError(f"{path} is not a subclass of cachetap.components.Component")
    return found


def imported(path: str) -> object:
    """What a stack file names by its import path."""
    claim(f"run the code {path}")
    return _load(path)


def _load(path: str) -> object:
    module, _, attribute = path.partition(":")
    try:
        return getattr(import_module(module, __package__), attribute)
    except Exception as error:  # it runs the user's code
        is_absent = isinstance(error, ModuleNotFoundError)
        fix = ". Install it, or add its folder to PYTHONPATH." if is_absent else ""
        raise InputError(f"cannot import {path}: {error}{fix}") from None


@cache
def _plug_ins() -> dict[str, str]:
    from importlib.metadata import entry_points  # slow to import

    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
