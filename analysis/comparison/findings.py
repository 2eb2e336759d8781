"""Matches two reports' findings by kind, and sets what a finding predicted beside what was measured."""

from typing import Any

from ..findings.ranking import MOST_SERIOUS
from .saved_report import Finding, Prediction, Report
from .verdicts import Change

PREDICTED_FIGURES = ("hit_ratio", "wait", "origin_bytes")


def compare_findings(
    before: Report, after: Report, overall: dict[str, Change], is_comparable: bool
) -> dict[str, list[dict[str, Any]]]:
    """Unless `is_comparable`, a finding on one side says nothing of the other, and is `not_compared`."""
    old, new = _by_kind(before), _by_kind(after)
    gone = [
        _entry(each, []) | {"predicted": _predicted(each, overall)}
        for kind, each in old.items()
        if kind not in new
    ]
    came = [_entry([], each) for kind, each in new.items() if kind not in old]
    # One leak is proof, however few the requests.
    new_leaks = [each for each in came if each["kind"] == MOST_SERIOUS and before.evidence == after.evidence]
    came_surely = came if is_comparable else new_leaks
    # Requests that fail give no evidence, so a finding may have gone for that reason alone.
    are_gone = is_comparable and overall["failure_ratio"]["verdict"] != "worse"
    return {
        "gone": gone if are_gone else [],
        "new": came_surely,
        "remaining": [_entry(old[kind], each) for kind, each in new.items() if kind in old],
        "not_compared": [each for each in came if each not in came_surely] + ([] if are_gone else gone),
    }


def _by_kind(report: Report) -> dict[str, list[Finding]]:
    """Earlier releases and plug-ins give one finding for each site."""
    kinds: dict[str, list[Finding]] = {}
    for finding in report.findings:
        kinds.setdefault(finding.kind, []).append(finding)
    return kinds


def _entry(before: list[Finding], after: list[Finding]) -> dict[str, Any]:
    latest = after or before
    subjects = (subject for each in latest for subject in (each.subject, *(each.subjects or ())))
    return {
        "kind": latest[0].kind,
        "title": latest[0].title,
        "severity": "harm" if any(each.severity == "harm" for each in latest) else latest[0].severity,
        "subjects": list(dict.fromkeys(filter(None, subjects))),
        "text": latest[0].text,
        "requests_before": sum(each.requests for each in before) if before else None,
        "requests_after": sum(each.requests for each in after) if after else None,
    }


def _predicted(findings: list[Finding], overall: dict[str, Change]) -> dict[str, Any] | None:
    prediction = next((each.predicted for each in findings if each.predicted), None)
    if prediction is None:
        return None
    figures = {name: _beside(prediction, name, overall[name]) for name in PREDICTED_FIGURES}
    return {**figures, "method": prediction.method}


def _beside(prediction: Prediction, name: str, measured: Change) -> dict[str, Any] | None:
    predicted = getattr(prediction, name)
    if predicted is None or predicted.before is None or predicted.after is None:
        return None
    return {
        "before": predicted.before,
        "after": predicted.after,
        "change": predicted.after - predicted.before,
        "measured": measured["like_for_like"],
        "interval": measured["interval"],
    }
