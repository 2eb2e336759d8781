"""The first screen: is it helping, is anything alarming, and can the numbers be trusted."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...analysis.common.formatting import counted, percent
from ...analysis.report.summary import Figures
from ...analysis.report.text import SLIGHT, coverage, has_headline
from ...analysis.report.text import headline as headline_of
from ...events import Alarm

MAX_LINES = 2  # so that all three answers fit a phone's screen

Mood = Literal["good", "bad", "wary", "plain"]


class Answer(NamedTuple):
    mood: Mood
    headline: str
    lines: Sequence[str]


def helping(figures: Figures) -> Answer:
    if not has_headline(figures):
        return Answer("plain", "No verdict", [headline_of(figures)[0].text])
    said = {each.topic: each for each in headline_of(figures)}
    time, size = said["Time"], said["Bytes"]
    moods: dict[tuple[str, str], tuple[Mood, str]] = {
        ("good", "good"): ("good", "Yes"),
        ("good", "plain"): ("good", "Yes, it saves time"),
        ("good", "bad"): ("wary", "It saves time, but costs bytes"),
        ("plain", "good"): ("good", "Yes, it saves bytes"),
        ("plain", "plain"): ("plain", "Hardly" if figures["rtt_saved"] is not None else "Not known"),
        ("plain", "bad"): ("wary", "No, it costs bytes"),
    }
    mood, headline = moods.get((time.tone, size.tone), ("bad", "No, users wait longer"))
    lines = [each.text.replace("Not known", f"{each.topic} saved is not known") for each in (time, size)]
    return Answer(mood, headline, lines)


def helping_lately(figures: Figures, lately: Figures) -> Answer:
    """`lately` holds the figures of the last minutes alone."""
    if not figures["requests"] and not figures["capture"]["packets"]:
        return Answer("plain", "Waiting for traffic", ["No request has been seen yet."])
    if lately["requests"] == figures["requests"] or not (has_headline(figures) or has_headline(lately)):
        return helping(figures)
    now = helping(figures | lately) if lately["requests"] else Answer("plain", "No requests lately", [])
    if (saved := figures["rtt_saved"]) is None:
        return now
    change = f"{percent(abs(saved))} {'less' if saved > 0 else 'longer'}"
    before = f"Since the start, users have waited {change if abs(saved) > SLIGHT else 'about as long'}."
    return now._replace(lines=[*now.lines, before])


def is_open(alarm: Alarm) -> bool:
    """A raised alarm does not clear for lack of data."""
    return alarm.state == "raised" or (alarm.state == "no_data" and alarm.previous == "raised")


def alarming(figures: Figures, alarms: Sequence[Alarm] = (), troubles: Sequence[str] = ()) -> Answer:
    raised = sorted(filter(is_open, alarms), key=lambda each: each.severity != "critical")
    harms = [each for each in figures["findings"] if each["severity"] == "harm"]
    stale = [each.text for each in headline_of(figures) if each.topic == "Staleness" and each.tone == "bad"]
    lines = [
        *(f"{each.rule}: {each.message}" for each in raised),
        *troubles,
        *(each["title"] + (f": {each['subject']}." if each["subject"] else ".") for each in harms),
        *stale,
    ]
    counts = {"alarm": raised, "fault": troubles, "harmful finding": harms}
    if headline := ", ".join(counted(len(each), name) for name, each in counts.items() if each):
        return Answer("bad" if raised or troubles else "wary", headline, _few(lines))
    if stale:
        return Answer("wary", "Some stale answers", lines)
    if not has_headline(figures):
        return Answer("plain", "Nothing so far", ["There is too little to judge."])
    quiet = "No alarm is raised, and no harm was found." if alarms else "No harm was found."
    return Answer("good", "No", [quiet])


def trustworthy(figures: Figures, troubles: Sequence[str] = ()) -> Answer:
    seen = list(coverage(figures))
    doubts = [each.text for each in headline_of(figures) if each.topic in ("From a log", "Caution")]
    doubts += [each.text for each in seen if each.tone == "bad" and each.topic != "Judged"]
    basis = [f"{each.topic}: {each.text}" for each in seen if each.topic in ("Judged", "Capture")]
    if not has_headline(figures):
        mood: Mood = "bad" if figures["requests"] else "plain"
        headline = "Too little was seen" if figures["requests"] else "No numbers yet"
        return Answer(mood, headline, _few(doubts or basis))
    if troubles:
        doubts.insert(0, "The monitor has a fault, so it may be missing traffic.")
    return Answer("wary", "With care", _few(doubts)) if doubts else Answer("good", "Yes", basis)


def _few(lines: list[str]) -> list[str]:
    if len(lines) <= MAX_LINES + 1:
        return lines
    return [*lines[:MAX_LINES], f"And {len(lines) - MAX_LINES:,} more, below."]
