"""Summarises alarms as a Nagios plug-in does: one line, and an exit code."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from ...analysis.common.formatting import counted
from ...analysis.incidents.rules import RULES
from ...analysis.series.values import OVERALL_METRICS
from ...events import Alarm, Readings, Sample
from ..base import Component
from ..support.output import Output, printable

OK, WARNING, CRITICAL, UNKNOWN = range(4)
STATUS_NAMES = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
MAX_LISTED = 3  # NRPE cuts long lines short
MAX_STATES = 100_000
CLEARED = " It cleared later."
ALWAYS_SHOWN = ("requests", "hit_ratio", "rtt_saved", "bandwidth_saved", "failure_ratio")


class CheckResult(NamedTuple):
    code: int
    text: str
    performance: str = ""

    def line(self) -> str:
        message = self.text.replace("|", r"\x7c")  # a bar would start the performance data
        text = f"CACHETAP {STATUS_NAMES[self.code]} - {message}"
        return printable(f"{text} | {self.performance}" if self.performance else text, sys.stdout.encoding)


def check_result(
    alarms: Sequence[Alarm], values: Mapping[str, float | None], problems: Sequence[str] = ()
) -> CheckResult:
    """`alarms` has one state for each rule and group, and `values` the overall metrics."""
    performance = " ".join(_performance(alarms, values))
    raised = sorted(
        (each for each in alarms if each.state == "raised"), key=lambda a: a.severity != "critical"
    )
    if raised or problems:
        code = CRITICAL if raised and raised[0].severity == "critical" else WARNING
        return CheckResult(code, _listed([*map(_describe, raised), *problems]), performance)
    passed = {alarm.rule for alarm in alarms if alarm.state == "ok"}
    without_data = {alarm.rule: alarm for alarm in alarms if alarm.rule not in passed}
    # A log has no packets, so a capture-health rule with no data does not make the result UNKNOWN.
    if required := [
        alarm for alarm in without_data.values() if not passed or alarm.metric not in OVERALL_METRICS
    ]:
        return CheckResult(UNKNOWN, _listed([*map(_describe, required)]), performance)
    if not passed:
        return CheckResult(
            UNKNOWN, "no rule has been judged: there is none, or no period has ended", performance
        )
    note = f", no data for {', '.join(without_data)}" if without_data else ""
    return CheckResult(OK, f"{counted(len(passed), 'rule')} passed{note}", performance)


def _describe(alarm: Alarm) -> str:
    return f"{alarm.rule}: {alarm.message}{f' {alarm.url}' if alarm.url else ''}"


def _listed(texts: list[str]) -> str:
    more = [f"And {len(texts) - MAX_LISTED:,} more."] if len(texts) > MAX_LISTED else []
    return " ".join(texts[:MAX_LISTED] + more)


def _performance(alarms: Sequence[Alarm], values: Mapping[str, float | None]) -> Iterable[str]:
    for metric in dict.fromkeys(
        [*ALWAYS_SHOWN, *(alarm.metric for alarm in alarms if alarm.rule not in RULES)]
    ):
        if (value := values.get(metric)) is not None:
            label = (
                metric
                if metric.isidentifier()
                else "'{}'".format(metric.replace("'", "''").replace("=", "_"))
            )
            yield f"{label}={f'{value:z.6f}'.rstrip('0').rstrip('.')}"  # the format has no exponents


class Status(Component):
    """Prints one line in the manner of a Nagios plug-in, for the worst state that each rule reached."""

    takes = (Alarm, Readings, Sample)
    code = UNKNOWN

    def start(self) -> None:
        self.worst: dict[tuple[str, str | None], Alarm] = {}
        self.values: dict[str, float | None] = {}

    def process(self, batch: Sequence[Alarm | Readings | Sample]) -> None:
        for event in batch:
            if isinstance(event, Alarm):
                self._keep(event)
            elif isinstance(event, Readings):
                for alarm in event.alarms:
                    self._keep(alarm)
            elif event.by == "all":
                self.values[event.metric] = event.value

    def finish(self) -> None:
        found = check_result(list(self.worst.values()), self.values)
        Output("-").write(f"{found.line()}\n".encode(sys.stdout.encoding))
        self.code = found.code

    def _keep(self, alarm: Alarm) -> None:
        key = (alarm.rule, alarm.group)
        if key not in self.worst and len(self.worst) >= MAX_STATES:
            key = (alarm.rule, None)  # the rule's worst state still counts
        kept = self.worst.get(key)
        if kept is None or kept.state == "no_data" or alarm.state == "raised":
            self.worst[key] = alarm
        elif kept.state == "raised" and alarm.state == "ok" and not kept.message.endswith(CLEARED):
            self.worst[key] = msgspec.structs.replace(kept, message=kept.message + CLEARED)
