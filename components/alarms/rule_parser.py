"""Parses alarm rules, as tables or in the short form, and rejects those that could never work."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import Any

import msgspec

from ...analysis.alarms.rules import Rule
from ...analysis.groups.table import DIMENSIONS
from ...analysis.metrics.definitions import METRICS
from ...analysis.series.values import ADDED_SERIES, OVERALL_METRICS, default_metrics, series_of
from ...events import InputError
from ..event_fields import plain_reason, suggestion

MAX_RULES = 100
MAX_RULE_LENGTH = 1000
LEVELS = ("above", "below", "clear")
# From 0 to 1; the other non-metric series have no maximum
RATIO_SERIES = ("unknown_ratio", "capture_loss", "failure_ratio", "origin_failure_ratio")
SHORT_FORM = re.compile(r"\s*([^\s<>=]+)\s*([<>])\s*([^\s<>=]+)((?:\s+\w+=\S+)*)\s*")
QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(%|ms|s|m|min|h|d|)")
UNITS = {"": 1, "%": 1, "ms": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
DIVISORS = {"%": 100, "ms": 1000}


def parse_rules(source: Iterable[str | dict[str, Any]], defaults: Iterable[Rule]) -> list[Rule]:
    """A rule with a default rule's name replaces it. Every invalid rule is reported."""
    rules: dict[str, Rule] = {}
    errors = []
    for number, each in enumerate(source, 1):
        if number > MAX_RULES:
            raise InputError(f"there are more than {MAX_RULES} rules")
        try:
            rule = _rule(_table(each) if isinstance(each, str) else each)
            if rules.setdefault(rule.name, rule) is not rule:
                raise InputError("another rule has that name. Give each its own.")
        except InputError as error:
            label = each if isinstance(each, str) else each.get("name", number)
            errors.append(f"rule {label!r:.80}: {error}")
    if errors:
        raise InputError(" Also, ".join(errors))
    return list(({rule.name: rule for rule in defaults} | rules).values())


def _table(text: str) -> dict[str, Any]:
    match = SHORT_FORM.fullmatch(text) if len(text) <= MAX_RULE_LENGTH else None
    if match is None:
        raise InputError(
            "write METRIC<LEVEL or METRIC>LEVEL and then any KEY=VALUE, all in quotes, "
            "such as 'rtt_saved<0.2 by=site'."
        )
    metric, sign, level, rest = match.groups()
    pairs = (word.partition("=") for word in rest.split())
    table = {"name": f"{metric}{sign}{level}{rest}", "metric": metric}
    return table | {"below" if sign == "<" else "above": level} | {key: value for key, _, value in pairs}


def _rule(source: dict[str, Any]) -> Rule:
    table: dict[str, Any] = {"name": source.get("metric")}
    for key, value in source.items():
        if key not in Rule.__struct_fields__:
            raise InputError(f"there is no key {key!r}. {suggestion(key, Rule.__struct_fields__)}")
        table[key] = _quantity(key, value) if key in LEVELS or key.endswith("_seconds") else value
    if not table.get("metric"):
        raise InputError('it needs a metric, such as metric = "rtt_saved".')
    if not str(table["name"]).strip():
        raise InputError("its name is empty.")
    if table.get("by", "all") not in (groupings := ("all", *DIMENSIONS)):
        raise InputError(f"by is never {table['by']!r}. {suggestion(str(table['by']), groupings)}")
    if table.get("severity", "warning") not in ("warning", "critical"):
        raise InputError('severity should be "warning" or "critical".')
    if isinstance(table.get("group"), str):
        group = table["group"].strip()
        table["group"] = group if table.get("by") in ("prefix", "user_agent") else group.lower()
    try:
        rule = msgspec.convert(table, Rule, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{plain_reason(error).replace(' - at $.', ' for ')}.") from None
    _check_series(rule)
    _check_levels(rule)
    return rule


def _quantity(key: str, value: object) -> float:
    match = QUANTITY.fullmatch(str(value).strip().replace("\N{MINUS SIGN}", "-"))
    try:
        number = float(match[1]) * UNITS[match[2]] / DIVISORS.get(match[2], 1) if match else math.nan
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{key} should be a number such as 0.2, 20%, 50ms or 5m, not {value!r:.40}.")
    return number


def _check_series(rule: Rule) -> None:
    known = list(default_metrics())
    # A name that is unlike any known one, or extends one as rtt_p95 does, may be a user-defined series.
    if rule.metric not in (*known, *ADDED_SERIES) and not rule.metric.startswith(
        tuple(f"{name}_" for name in known if "_" in name)
    ):
        for close in difflib.get_close_matches(rule.metric.lower(), known, n=1, cutoff=0.85):
            raise InputError(f"there is no metric {rule.metric!r}. Did you mean {close!r}?")
    if rule.by == "all" and rule.group is not None:
        raise InputError('a group needs by, as in by = "site".')
    if rule.by not in ("all", "cache", "site") and rule.metric not in series_of(rule.by):
        names = ", ".join(series_of(rule.by))
        raise InputError(f"{rule.metric} is not measured by {rule.by}. These are: {names}.")
    if rule.by == "prefix" and rule.group is not None and rule.group.startswith("/"):
        raise InputError(f"a prefix begins with its site, as in shop.example{rule.group}.")
    if rule.by != "all" and rule.metric in OVERALL_METRICS:
        raise InputError(f"{rule.metric} is not measured by {rule.by}. Leave out by.")


def _check_levels(rule: Rule) -> None:
    if (rule.above is None) == (rule.below is None):
        raise InputError("it needs either above or below. For both, write two rules.")
    if rule.is_beyond(rule.clear_level, rule.level):
        raise InputError(f"clear may not be {rule.side} {rule.level:g}, where the alarm is raised.")
    if rule.compare_seconds is not None:
        if rule.is_beyond(0, rule.level):
            raise InputError(
                f"with compare_seconds the level is a change, and no change at all is {rule.side} "
                f"{rule.level:g}. Did you mean {-rule.level:g}?"
            )
        return
    if rule.metric not in (*default_metrics(), *RATIO_SERIES):
        return
    if rule.metric in METRICS:
        metric = METRICS[rule.metric]
        (lowest, highest), is_fraction = metric.valid_range, metric.unit == "percent"
    else:
        is_fraction = rule.metric in RATIO_SERIES
        lowest, highest = 0, 1 if is_fraction else math.inf
    for level in (rule.level, rule.clear_level):
        if level > highest and is_fraction:
            raise InputError(f"{rule.metric} is a fraction, at most {highest:g}. Did you mean {level:g}%?")
        if level > highest:
            raise InputError(f"{rule.metric} is never above {highest:g}.")
        if level < lowest:
            raise InputError(f"{rule.metric} is never {f'below {lowest:g}' if lowest else 'negative'}.")
    if not rule.is_beyond(lowest if rule.above is None else highest, rule.level):
        raise InputError(f"{rule.metric} is never {rule.side} {rule.level:g}.")
