"""What the monitor said of each incident, against what the users got and what the cache logged."""

import json
import re
from collections import Counter
from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlsplit

import pytest

from tests.cli.running import output_of

from . import endpoints, pace
from .faults import FAULTS
from .pace import STEP_S
from .run import Case
from .shop import CRAWLER, CRAWLER_AGENT, ORIGIN, PATIENCE_S, SECTIONS, SITE, SLOW_DELAY_S, section_of

pytestmark = [pytest.mark.lab, pytest.mark.timeout(300 + 60 * STEP_S)]

COLLECTED = Case("nginx", "origin-503", has_collector=True)
HARMLESS = Case("stock-squid", "cookie", is_harmless=True)
INCIDENTS = [
    COLLECTED if (cache, fault) == COLLECTED[:2] else Case(cache, fault)
    for fault in FAULTS
    for cache in ("nginx", "squid")
]

MAX_STEPS_TO_RAISE = 6
STEPS_TO_END = 6
CLOSING_S = 0.2  # from a user giving up to its FIN
_THE_ORIGIN = rf"[Oo]rigin {re.escape(ORIGIN)}:80"
_HIT_RATIO_FELL = rf"{SITE}: hit ratio fell from \d+% to \d+% at "
# Both are true of a flood of misses, and either rule may be the first to have enough evidence.
_MORE_MISSES = rf"{_HIT_RATIO_FELL}|{SITE}: origin load rose from \S+/s to \S+/s at "
# The severity, and patterns for what, where and why
EXPECTED = {
    "cookie": ("warning", _HIT_RATIO_FELL, r"\. /product/\* began to send Set-Cookie \("),
    "no-store": ("warning", _HIT_RATIO_FELL, r"\. /product/\* began to send Cache-Control: no-store \("),
    "origin-503": ("critical", "Users get 503", f"{_THE_ORIGIN} answers 503"),
    "origin-down": ("critical", "Users get 50[234]", f"{_THE_ORIGIN} is unreachable: it refuses connections"),
    "origin-hangs": ("critical", "Users (give up|are still) waiting", f"{_THE_ORIGIN} gives no response"),
    "origin-slow": (
        "warning",
        rf"{_THE_ORIGIN}: typical origin response time rose from \S+ ms to",
        "Users wait",
    ),
    "crawler": (
        "warning",
        _MORE_MISSES,
        re.escape(f'/search is being asked for new URLs by client {CRAWLER} ("{CRAWLER_AGENT}")'),
    ),
    "cold-restart": ("warning", _MORE_MISSES, r"/static/\* .* as after a restart with an empty"),
}
# A log does not say why a connection failed, and Squid's names the origin by its host.
IN_LOGS = {"is unreachable: it refuses connections": "is down or times out", _THE_ORIGIN: r"[Oo]rigin \S+"}
STALE_RESULTS = ("STALE", "TCP_REFRESH_FAIL_OLD/HIER_DIRECT")


def cases(chosen):
    return pytest.mark.parametrize("case", chosen, ids=str)


def of_faults(*names):
    return cases([case for case in INCIDENTS if case.fault in names])


def assert_explains(message, fault, in_log=False):
    for pattern in EXPECTED[fault][1:]:
        for old, new in IN_LOGS.items() if in_log else ():
            pattern = pattern.replace(old, new)
        assert re.search(pattern, message)


def raised_and_ok(notifications):
    assert [each["state"] for each in notifications] == ["raised", "ok"], notifications
    return notifications


def assert_raised_in_time(ts, run):
    assert run.began < ts <= run.first_effect() + MAX_STEPS_TO_RAISE * STEP_S


# First, so that the browser starts while the traffic runs.
@cases(INCIDENTS)
def test_after_a_restart_the_page_lists_it_and_shows_its_time(browser, run, case):
    browser.open(run.page)
    [incident] = browser.find("#incidents .incident")
    assert_explains(incident.text, case.fault)
    assert "It ended at" in incident.text
    assert not browser.find("#by-prefix")  # this monitor has seen no traffic

    incident.find_element("link text", "Show this time").click()
    link = {name: float(value) for name, value in parse_qsl(urlsplit(browser.driver.current_url).query)}
    assert run.began - STEP_S <= link["since"] <= run.first_effect() + 2 * STEP_S
    assert link["until"] >= run.last_effect() - 2 * STEP_S
    since = link["since"] // pace.STORED_PERIOD_S * pace.STORED_PERIOD_S
    until = -(-link["until"] // pace.STORED_PERIOD_S) * pace.STORED_PERIOD_S
    assert_page_covers(browser, run, since, until)
    assert_explains(browser.text("#summary"), case.fault)
    assert not browser.console_errors()


def assert_page_covers(browser, run, since, until):
    """A request that was open at either end of the range may be counted or not."""
    sent = [each for each in run.users.requests if each.result != "refused"]
    touching = [each for each in sent if each.ended >= since - CLOSING_S and each.sent < until]
    within = [each for each in touching if each.sent >= since and each.ended < min(until, run.seen_until)]

    def assert_counts(shown, is_counted):
        assert sum(map(is_counted, within)) <= shown <= sum(map(is_counted, touching))

    top = browser.text("#top")
    assert f"from {datetime.fromtimestamp(since, UTC):%Y-%m-%d %H:%M:%S} UTC" in top
    requests = int(re.search(r"([\d,]+) requests to 1 cache", top)[1].replace(",", ""))
    assert_counts(requests, lambda each: True)

    prefixes, failures = table(browser, "prefix"), 0
    assert sorted(section_of(name.removeprefix(SITE)) for name in prefixes) == sorted(SECTIONS)
    for name, row in prefixes.items():
        section = section_of(name.removeprefix(SITE))
        assert_counts(row["Requests"], lambda each, section=section: section_of(each.path) == section)
        failures += round(row["Requests"] * row["Failed"])
    assert_counts(failures, lambda each: each.has_failed)

    headline = browser.text("#summary .headline")
    origin = table(browser, "origin")[f"{ORIGIN}:80"]
    fault = run.case.fault
    if EXPECTED[fault][0] == "critical":
        shown = float(re.search(r"([\d.]+)% of requests failed", headline)[1])
        assert shown == pytest.approx(100 * failures / requests, abs=1)
        if run.case[:2] == ("nginx", "origin-hangs"):  # it waits on, and is answered in the end
            assert origin["First byte"] * origin["Fetches"] > PATIENCE_S * failures
        else:
            column = {"origin-503": "5xx", "origin-down": "Refused", "origin-hangs": "Timed out"}[fault]
            assert origin[column] >= 0.9 * failures
    else:
        fetches = [ts for ts, _ in run.origin.fetches if since <= ts < until]
        assert origin["Fetches"] == pytest.approx(len(fetches), abs=len(touching) - len(within) + 2)
        hits = float(browser.find("#key-metrics .value")[2].text.strip("~% ")) / 100
        assert hits == pytest.approx(1 - len(fetches) / requests, abs=0.05)


def table(browser, name):
    """By each row's heading, its numbers by column."""
    head, *rows = browser.run(
        f"return [...document.querySelectorAll('#by-{name} tr')]"
        ".map(row => [...row.cells].map(cell => cell.dataset.value ?? cell.textContent.trim()))"
    )
    return {
        row[0]: {key: float(x or "nan") for key, x in zip(head[1:], row[1:], strict=True)} for row in rows
    }


@cases(INCIDENTS)
def test_one_notification_says_in_time_what_where_and_why(run, case):
    raised, _ = raised_and_ok(run.notifications)
    delays = [round(raised[key] - run.first_effect(), 1) for key in ("ts", "arrived")]
    print(f"{case}: raised after {delays[0]} s, received after {delays[1]} s: {raised['message']}")
    assert raised["severity"] == EXPECTED[case.fault][0]
    assert_explains(raised["message"], case.fault)
    assert_raised_in_time(raised["ts"], run)
    assert raised["arrived"] <= run.first_effect() + 60
    [incident] = run.report["incidents"]
    assert raised["url"].endswith(f"/?since={incident['start']:.0f}")


@cases(INCIDENTS)
def test_it_stays_raised_while_the_fault_lasts_and_then_ends(run):
    _, ok = raised_and_ok(run.notifications)
    [incident] = run.report["incidents"]
    assert incident["end"] == pytest.approx(run.last_effect(), abs=2 * STEP_S)
    assert run.last_effect() < ok["ts"] <= run.last_effect() + (STEPS_TO_END + 3) * STEP_S
    assert f"It ended at {datetime.fromtimestamp(incident['end'], UTC):%H:%M:%S} UTC" in ok["message"]


@cases(INCIDENTS)
def test_the_failures_counted_are_those_that_users_had(run, case):
    results = Counter(each.result for each in run.users.requests if each.has_failed)
    had = {name: results[name] for name in ("reset", "abandoned")}
    had["5xx"] = sum(count for result, count in results.items() if isinstance(result, int))
    assert {name: run.report["failures"][name] for name in had} == had
    if EXPECTED[case.fault][0] == "critical":
        assert results.total() > 100
    elif case.fault != "cold-restart":
        assert not results


@of_faults("origin-slow")
def test_a_slow_origin_is_given_its_true_response_time(run):
    _, ok = raised_and_ok(run.notifications)
    number, unit = re.search(r"rose from \S+ ms to (\S+) (m?s)", ok["message"]).groups()
    assert float(number) / (1000 if unit == "ms" else 1) == pytest.approx(SLOW_DELAY_S, rel=0.4)


@of_faults("origin-503", "origin-down")
def test_stale_answers_in_place_of_failures_are_those_that_the_cache_logged(run):
    logged = sum(entry.cache_status in STALE_RESULTS for entry in run.cache.entries())
    assert run.report["failures"]["stale_on_error"] == logged > 20


# nginx logs nothing while its origin hangs, and status 200 afterwards.
@cases([case for case in INCIDENTS if case[:2] != ("nginx", "origin-hangs")])
def test_the_caches_log_gives_the_same_incident(run, case, tmp_path):
    log = tmp_path / "access.log"
    log.write_text(run.log)
    [incident] = json.loads(output_of("report", "--json", *pace.RULE_FLAGS, log))["incidents"]
    if case[:2] == ("squid", "cookie"):  # its log does not show Set-Cookie
        assert re.search(rf"{_HIT_RATIO_FELL}.*/product/\*", incident["message"])
    else:
        assert_explains(incident["message"], case.fault, in_log=True)
    assert_raised_in_time(incident["raised"], run)
    assert incident["end"] == pytest.approx(run.last_effect(), abs=2 * STEP_S)


@cases([COLLECTED])
def test_a_collector_raises_it_from_what_a_sensor_sends(run, case):
    raised, ok = raised_and_ok(run.collector_notifications)
    assert_explains(raised["message"], case.fault)
    assert_raised_in_time(raised["ts"], run)
    assert ok["ts"] > run.last_effect()


@cases(INCIDENTS)
def test_restarting_the_monitor_is_no_incident(run):
    assert json.loads(endpoints.get(run.monitor.host, "/healthz")[2])["status"] == "ok"
    # The users have stopped, and in real time that has lasted long enough to be noticed.
    assert [each for each in run.notifications_after_restart if each["rule"] != "no_traffic"] == []
    assert "behind the history" not in run.monitor.log.read_text()


@cases([HARMLESS])
def test_a_cookie_is_no_incident_on_a_squid_that_stores_it(run):
    products = [each for each in run.cache.entries() if "/product/" in each.url]
    outcomes = Counter(each.outcome for each in products if run.first_effect() < each.ended < run.undone)
    assert outcomes["hit"] > 2 * outcomes["miss"] > 0
    assert run.report["requests"] > 0.9 * len(run.users.requests)
    assert (run.notifications, run.report["incidents"]) == ([], [])
