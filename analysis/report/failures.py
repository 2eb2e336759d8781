"""The report's sentences about failures, incidents and the time before."""

from collections.abc import Callable
from typing import Any

import msgspec

from ...events import Incident
from ..common.formatting import counted, duration, percent, size
from ..incidents.text import clock, ending
from ..metrics.definitions import ratio
from .summary import Results

NOTABLE_SHARE = 0.01  # of requests: with more failures, no verdict is good
SERIOUS_SHARE = 0.05


def failure_text(results: Results) -> str:
    failures = results["failures"]
    kinds = {"5xx": "with a 5xx", "reset": "reset", "abandoned": "abandoned"}
    text = "No request failed."
    if failures["requests"]:
        parts = ", ".join(f"{failures[name]:,} {label}" for name, label in kinds.items() if failures[name])
        text = f"{percent(failures['ratio'])} of requests failed: {parts}."
        text += " They count as saving nothing." * (failures["ratio"] >= NOTABLE_SHARE)
    if count := failures["still_open"]:
        mean = duration(failures["open_wait"] / count)
        text += f" {counted(count, 'request is', 'requests are')} still waiting, for {mean} on average."
    if count := failures["stale_on_error"]:
        text += f" Stored copies saved {counted(count, 'request')} from an origin's failure."
    return text


def failing_origins(results: Results) -> str:
    """Names the origin with the most failed fetches, if they are many."""

    def failed(row: dict[str, Any]) -> float:
        return float((row["origin_failure_ratio"] or 0) * row["origin_requests"])

    worst = max(results.get("groups", {}).get("origin", ()), key=failed, default=None)
    if worst is None or (worst["origin_failure_ratio"] or 0) < SERIOUS_SHARE or failed(worst) < 3:
        return ""
    kinds = {"origin_5xx": "5xx", "origin_refused": "refused", "origin_timeouts": "timed out"}
    parts = ", ".join(f"{worst[name]:,} {label}" for name, label in kinds.items() if worst[name])
    text = f"{percent(worst['origin_failure_ratio'])} of fetches from the origin {worst['name']} failed"
    return f" {text}{parts and f': {parts}'}."


def incident_text(incident: dict[str, Any]) -> str:
    event = msgspec.convert(incident, Incident)
    return f"{event.message} {ending(event) or f'It was still going on at {clock(event.ts)}.'}"


def changes(results: Results) -> list[tuple[str, str, str]]:
    """For a report with a `previous`: each figure's label, its value, and its value then."""
    figures: dict[str, Callable[[Results], str]] = {
        "Time covered": lambda each: duration(each["end"] - each["start"]),
        "Requests": lambda each: f"{each['requests']:,}",
        "Failed": lambda each: percent(each["failures"]["ratio"]),
        "Hit ratio": lambda each: percent(each["hit_ratio"]),
        "Waiting saved": lambda each: "~" * ("rtt_saved" in each["estimated"]) + percent(each["rtt_saved"]),
        "Mean wait": lambda each: duration(ratio(each["time"]["rtt"] or 0, each["time"]["requests"])),
        "Origin traffic": lambda each: (
            "~" * ("bandwidth_saved" in each["estimated"]) + size(each["bytes"]["origins"])
        ),
        "Incidents": lambda each: f"{len(each['incidents']):,}",
    }
    previous = results.get("previous")
    return [(label, show(results), show(previous)) for label, show in figures.items()] if previous else []
