"""Decides whether each figure of a site, or of all traffic, is better, worse, unchanged or unknown."""

from typing import Any

from .estimate import Estimate, estimate
from .figures import FIGURES
from .samples import Sampler
from .saved_report import Group

MIN_REQUESTS = 20  # comparable on each side, for any verdict
MIN_REQUESTS_UNCHANGED = 100
MIN_SHARE_UNCHANGED = 0.25  # of one side's requests: the other may have any amount of other traffic
MAX_JUDGED_FACTOR = 2  # between the shares of hits that could be judged stale or fresh

# Why a verdict is unknown
NOT_MEASURED = "not measured"
NOT_COMPARABLE = "not comparable"
TOO_FEW = "not enough to tell"
MORE_FAILURES = "more failed"

Change = dict[str, Any]  # one figure in the JSON output


def changes(before: Sampler, after: Sampler, site: str | None, error_rate: float) -> dict[str, Change]:
    found = {name: _change(name, before, after, site, error_rate) for name in FIGURES}
    if found["failure_ratio"]["verdict"] == "worse":
        for change in found.values():
            if change["verdict"] == "better":
                change.update(verdict="unknown", reason=MORE_FAILURES)
    return found


def _change(name: str, before: Sampler, after: Sampler, site: str | None, error_rate: float) -> Change:
    old, new = before.sample(name, site), after.sample(name, site)
    change: Change = {
        "before": old.value,
        "after": new.value,
        **dict.fromkeys(("change", "like_for_like", "mix", "interval", "comparable")),
        "verdict": "unknown",
    }
    if old.value is None or new.value is None:
        return change | {"reason": NOT_MEASURED}
    # A log times and sizes its responses in its own way.
    is_log_against_wire = (before.report.evidence == "log") != (after.report.evidence == "log")
    if is_log_against_wire and name not in ("hit_ratio", "failure_ratio"):
        return change | {"reason": NOT_COMPARABLE}
    change["change"] = new.value - old.value
    found = estimate(old, new, FIGURES[name].step, error_rate)
    if found is None:
        return change | {"reason": NOT_COMPARABLE if old.strata and new.strata else TOO_FEW}
    reason = _staleness_reason(before.group(site), after.group(site)) if name == "stale_ratio" else None
    verdict, reason = ("unknown", reason) if reason else _verdict(name, found)
    return change | {
        "like_for_like": found.change,
        "mix": change["change"] - found.change,
        "interval": [found.change - found.margin, found.change + found.margin],
        "comparable": dict(zip(("before", "after"), found.shares, strict=True)),
        "verdict": verdict,
        "reason": reason,
    }


def _verdict(name: str, found: Estimate) -> tuple[str, str | None]:
    if found.support < MIN_REQUESTS:
        return "unknown", TOO_FEW
    figure = FIGURES[name]
    harm = figure.worse * found.change
    threshold = max(found.margin, figure.smallest_change(found.level))
    if harm > threshold:
        return "worse", None
    if -harm > threshold:
        # A failed request is never a hit, but it may be quick and small.
        is_from_failures = figure.unit != "percent" and -harm - found.failure_gain <= threshold
        return ("unknown", MORE_FAILURES) if is_from_failures else ("better", None)
    is_precise = abs(found.change) + found.margin <= figure.tolerance(found.level)
    if is_precise and found.support >= MIN_REQUESTS_UNCHANGED and max(found.shares) >= MIN_SHARE_UNCHANGED:
        return "unchanged", None
    return "unknown", TOO_FEW


def _staleness_reason(*groups: Group | None) -> str | None:
    """A stale hit counts only if it is proven, so less evidence would look like less staleness."""
    judged = [(group.hits_judged, group.hits) for group in groups if group]
    if min(count for count, _ in judged) < MIN_REQUESTS:
        return TOO_FEW
    shares = [count / max(count, hits) for count, hits in judged]
    return NOT_COMPARABLE if max(shares) > MAX_JUDGED_FACTOR * min(shares) else None
