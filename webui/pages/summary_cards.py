"""The three cards at the top of a page: the cache's benefit, alarms, and confidence in the results."""

from collections.abc import Sequence
from typing import NamedTuple

from ...analysis.common.formatting import counted, percent
from ...analysis.report.advice import subjects, unchecked
from ...analysis.report.failures import incident_text
from ...analysis.report.summary import Results
from ...analysis.report.text import (
    NEGLIGIBLE_SAVING,
    Level,
    coverage,
    dominant_tunnels,
    failure_statement,
    has_headline,
    has_verdict,
)
from ...analysis.report.text import headline as headline_of
from ...events import Alarm

MAX_LINES = 2  # so that all three cards fit a phone's screen


class Card(NamedTuple):
    level: Level
    headline: str
    lines: Sequence[str]


EMPTY_RANGE = Card("neutral", "No requests", ["Nothing is stored for this time."])


def benefit_card(results: Results, recent: Results | None = None) -> Card:
    card = _with_failures(_benefit(results | (recent or {})), results | (recent or {}))
    if (tunnels := dominant_tunnels(results)) is None:
        return card
    if card.level == "ok":
        card = Card("warning", "Only outside tunnels (estimated)", card.lines)
    return card._replace(lines=[tunnels.text, *card.lines])


def _with_failures(card: Card, results: Results) -> Card:
    """A good verdict never stands without the failure rate."""
    statement = failure_statement(results)
    if not results["requests"]:
        return card
    if statement.level in ("ok", "neutral"):
        return card._replace(lines=[*card.lines, statement.text])
    lines = [statement.text, *card.lines]
    failed = f"{percent(results['failures']['ratio'])} of requests failed"
    is_good = card.level == "ok" and statement.level == "warning"
    return Card(
        "critical" if card.level == "critical" else statement.level,
        f"Yes, but {failed}" if is_good else failed,
        lines,
    )


def _benefit(results: Results) -> Card:
    if not has_verdict(results):
        return Card(
            "neutral",
            "No verdict",
            [each.text for each in headline_of(results) if each.topic == "No verdict"],
        )
    by_topic = {each.topic: each for each in headline_of(results)}
    time, size = by_topic["Time"], by_topic["Bytes"]
    levels: dict[tuple[str, str], tuple[Level, str]] = {
        ("ok", "ok"): ("ok", "Yes"),
        ("ok", "neutral"): ("ok", "Yes, it saves time"),
        ("ok", "critical"): ("warning", "It saves time, but costs bytes"),
        ("neutral", "ok"): ("ok", "Yes, it saves bytes"),
        ("neutral", "neutral"): ("neutral", "Hardly" if results["rtt_saved"] is not None else "Not known"),
        ("neutral", "critical"): ("warning", "No, it costs bytes"),
    }
    level, headline = levels.get((time.level, size.level), ("critical", "No, users wait longer"))
    if results["estimated"] and headline != "Not known":
        headline += " (estimated)"
    lines = [each.text.replace("Not known", f"{each.topic} saved is not known") for each in (time, size)]
    return Card(level, headline, lines)


def recent_benefit_card(results: Results, recent: Results) -> Card:
    """`recent` holds the results of the last few minutes only."""
    if not results["requests"] and not results["capture"]["packets"]:
        return Card("neutral", "Waiting for traffic", ["No request has been seen yet."])
    if recent["requests"] == results["requests"] or not (has_headline(results) or has_headline(recent)):
        return benefit_card(results)
    now = benefit_card(results, recent) if recent["requests"] else Card("neutral", "No requests lately", [])
    if (saved := results["rtt_saved"]) is None or not has_verdict(results):
        return now
    change = f"{percent(abs(saved))} {'less' if saved > 0 else 'longer'}"
    change = change if abs(saved) > NEGLIGIBLE_SAVING else "about as long"
    before = f"Since the start, users have waited {change}{' (estimated)' * bool(results['estimated'])}."
    return now._replace(lines=[*now.lines, before])


def is_open(alarm: Alarm) -> bool:
    """A raised alarm does not clear for lack of data."""
    return alarm.state == "raised" or (alarm.state == "no_data" and alarm.previous == "raised")


def alarm_card(
    results: Results, alarms: Sequence[Alarm] = (), problems: Sequence[str] = (), is_present: bool = False
) -> Card:
    """For the present it gives the raised alarms, and for a span of time its incidents."""
    raised = sorted(
        filter(is_open, alarms if is_present else ()), key=lambda each: each.severity != "critical"
    )
    harms = [each for each in results["findings"] if each["severity"] == "harm"]
    stale = [
        each.text for each in headline_of(results) if each.topic == "Staleness" and each.level == "critical"
    ]
    incidents = [] if is_present else results["incidents"]
    lines = [
        *(f"{each.rule}: {each.message}" for each in raised),
        *map(incident_text, incidents[::-1]),
        *problems,
        *(each["title"] + (f": {subjects(each)}." if each["subjects"] else ".") for each in harms),
        *stale,
    ]
    counts = {"alarm": raised, "incident": incidents, "fault": problems, "harmful finding": harms}
    if headline := ", ".join(counted(len(each), name) for name, each in counts.items() if each):
        return Card("critical" if raised or problems or incidents else "warning", headline, _shortened(lines))
    if stale:
        return Card("warning", "Some stale answers", lines)
    if not has_verdict(results):
        return Card("neutral", "Not known", ["There is too little to judge."])
    if limit := unchecked(results):
        return Card("neutral", "Not known", [*["No alarm is raised."] * bool(alarms), limit])
    text = "No alarm is raised, and no harm was found." if alarms else "No harm was found."
    return Card("ok", "No", [text])


def confidence_card(results: Results, problems: Sequence[str] = ()) -> Card:
    seen = list(coverage(results))
    caveats = [
        each.text for each in headline_of(results) if each.topic in ("From a log", "Estimated", "Caution")
    ]
    caveats += [each.text for each in seen if each.level == "critical" and each.topic != "Judged"]
    basis = [f"{each.topic}: {each.text}" for each in seen if each.topic in ("Judged", "Capture")]
    if not has_verdict(results):
        level: Level = "critical" if results["requests"] and not has_headline(results) else "neutral"
        headline = "Too little was seen" if results["requests"] else "No numbers yet"
        return Card(level, headline, _shortened(caveats or basis))
    if problems:
        caveats.insert(0, "The monitor has a fault, so it may be missing traffic.")
    return Card("warning", "With care", _shortened(caveats)) if caveats else Card("ok", "Yes", basis)


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= MAX_LINES + 1:
        return lines
    return [*lines[:MAX_LINES], f"And {len(lines) - MAX_LINES:,} more, below."]
