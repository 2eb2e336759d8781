"""Lets a plug-in metric keep a name that the report came to use after the plug-in was written."""

from typing import Any

from ..metrics.definitions import METRICS

# The text and the pages read these keys, so such a metric takes its own only as the JSON is written.
ADDED_KEYS = ("failures", "groups", "incidents", "previous", "period_seconds")


def metric_key(name: str) -> str:
    """The key that holds a metric's value in the results."""
    return f"metric:{name}" if name in ADDED_KEYS else name


def for_json(results: dict[str, Any]) -> dict[str, Any]:
    names = {metric_key(name): name for name in ADDED_KEYS if name in METRICS}
    if not names:
        return results
    renamed = {key: value for key, value in results.items() if key not in names}
    for key in ("caches", "sites"):
        if key in results:
            renamed[key] = {name: for_json(group) for name, group in results[key].items()}
    return renamed | {name: results[key] for key, name in names.items() if key in results}
