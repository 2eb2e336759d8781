"""A comparison's sentences and table cells, shared by the terminal and the page."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..common.formatting import UNKNOWN, counted, duration, listed, percent, size
from ..report.text import Level, Statement
from .figures import FIGURES
from .findings import PREDICTED_FIGURES
from .result import Comparison, new_harms
from .verdicts import Change

LEVELS: dict[str, Level] = {
    "better": "ok",
    "worse": "critical",
    "mixed": "warning",
    "unchanged": "neutral",
    "unknown": "neutral",
}
MAX_NAMED = 2  # sites in a sentence


class Cells(NamedTuple):
    label: str
    before: str
    after: str
    mix: str
    like_for_like: str  # with the interval's margin
    verdict: str
    level: Level
    change: str  # the two parts of `like_for_like`
    margin: str


def headline(comparison: Comparison) -> Statement:
    verdict = comparison["verdict"]
    if verdict == "unknown":
        return Statement("No verdict", "warning", "There are not enough comparable requests to tell.")
    if verdict == "unchanged":
        text = "Like for like, no figure differs by more than chance or a negligible amount."
        if harms := new_harms(comparison):
            return Statement("No change", "warning", f"{text} But see {counted(len(harms), 'new finding')}.")
        return Statement("No change", "ok", text)
    sentences = (_changed(comparison, each) for each in ("worse", "better"))
    return Statement(verdict.capitalize(), LEVELS[verdict], " ".join(filter(None, sentences)))


def failure_message(comparison: Comparison) -> str:
    """Why `--fail-if-worse` fails, or nothing if it does not."""
    harms = [f"New finding: {each['title']}." for each in new_harms(comparison)]
    return " ".join(filter(None, (_changed(comparison, "worse"), *harms)))


def cells(name: str, change: Change) -> Cells:
    return Cells(
        FIGURES[name].label,
        _value(name, change["before"]),
        _value(name, change["after"]),
        _signed(name, change["mix"]),
        _with_margin(name, change["like_for_like"], change["interval"]),
        change["reason"] or change["verdict"],
        LEVELS[change["verdict"]],
        _signed(name, change["like_for_like"]),
        "" if change["interval"] is None else _margin(name, change["interval"]),
    )


def changed_sites(comparison: Comparison) -> list[tuple[str, dict[str, Change]]]:
    """The sites with a real change, and those figures. The worse come first, and then the busiest."""
    real = (
        (site, {name: each for name, each in changes.items() if each["verdict"] in ("better", "worse")})
        for site, changes in comparison["sites"].items()
    )
    changed = [(site, changes) for site, changes in real if changes]
    return sorted(changed, key=lambda item: all(each["verdict"] == "better" for each in item[1].values()))


def findings(comparison: Comparison) -> Iterator[Statement]:
    for key in ("new", "gone", "remaining", "not_compared"):
        for finding in comparison["findings"][key]:
            is_harm = finding["severity"] == "harm" and key != "not_compared"
            level: Level = "ok" if key == "gone" else "critical" if is_harm else "neutral"
            subjects = f" ({listed(finding['subjects'], MAX_NAMED)})" if finding["subjects"] else ""
            topic = key.capitalize()
            if key == "not_compared":
                topic = "Only after" if finding["requests_before"] is None else "Only before"
            yield Statement(topic, level, f"{finding['title']}{subjects}.{_prediction(finding)}")


def coverage(comparison: Comparison) -> Iterator[Statement]:
    for side in ("before", "after"):
        each = comparison[side]
        text = f"{each['name']}: {counted(each['requests'], 'request')}"
        if each["start"] is not None and each["end"] is not None:
            text += f" in {duration(each['end'] - each['start']).replace('.0 ', ' ')}"
        if shares := comparison["overall"]["hit_ratio"]["comparable"]:
            text += f", {percent(shares[side])} comparable"
        yield Statement(side.capitalize(), "neutral", f"{text}.")
    if comparison["sites"]:
        changed = len(changed_sites(comparison))
        verdicts = (
            {each["verdict"] for each in changes.values()} for changes in comparison["sites"].values()
        )
        unknown = sum(each == {"unknown"} for each in verdicts)
        text = f"{changed:,} of {len(comparison['sites']):,} changed"
        yield Statement(
            "Sites", "neutral", text + (f"; not enough to tell for {unknown:,}." if unknown else ".")
        )
    for note in comparison["notes"]:
        yield Statement("Note", "warning", note)


def _changed(comparison: Comparison, verdict: str) -> str:
    """Names the overall figures with this verdict, or else the sites that have one."""
    parts = [
        f"{FIGURES[name].label.lower()} {_signed(name, change['like_for_like'])}"
        for name, change in comparison["overall"].items()
        if change["verdict"] == verdict
    ]
    if parts:
        return f"Like for like, {verdict} in {', '.join(parts)}."
    sites = [
        site
        for site, changes in comparison["sites"].items()
        if any(each["verdict"] == verdict for each in changes.values())
    ]
    return f"Like for like, {verdict} for {listed(sites, MAX_NAMED)}." if sites else ""


def _prediction(finding: dict[str, Any]) -> str:
    predicted = finding.get("predicted") or {}
    basis = "at best" if predicted.get("method") == "upper_bound" else "predicted"
    return "".join(
        f" {FIGURES[name].label}: {basis} {_signed(name, each['change'])}, "
        f"measured {_with_margin(name, each['measured'], each['interval'])}."
        for name in PREDICTED_FIGURES
        if (each := predicted.get(name))
    )


def _value(name: str, value: float | None) -> str:
    unit = FIGURES[name].unit
    if unit == "percent":
        return percent(value) if value is None or not 0.001 < value < 0.999 else f"{value:.1%}"
    return duration(value) if unit == "seconds" else size(value)


def _amount(name: str, value: float) -> str:
    if FIGURES[name].unit == "percent":
        return f"{value * 100:.1f} pt"
    return _value(name, round(value, 5))


def _signed(name: str, value: float | None) -> str:
    if value is None:
        return UNKNOWN
    amount = _amount(name, abs(value))
    return amount if amount == _amount(name, 0) else ("-" if value < 0 else "+") + amount


def _with_margin(name: str, value: float | None, interval: list[float] | None) -> str:
    if value is None or interval is None:
        return UNKNOWN
    margin = _margin(name, interval)
    unit = margin[margin.index(" ") :]
    return f"{_signed(name, value).removesuffix(unit)} {margin}"


def _margin(name: str, interval: list[float]) -> str:
    return f"+/-{_amount(name, (interval[1] - interval[0]) / 2)}"
