"""The default rules on simulated logs. `benchmarks.false_alarms` runs whole weeks."""

import re

import pytest

from .simulation import BLOG, CLUB, DAY, FAULTS, NEWS, SHOP, START, Fault, lines, run_check

NOON = 14 * 3600
BUSY_SHOP = SHOP._replace(views=2.0, pages=300, lifetime=30)


def alarms_of(tmp_path, logged, **tables):
    path = tmp_path / "access.log"
    path.write_text("".join(logged))
    return run_check(path, **tables)


def with_fault(fault, sites=(BUSY_SHOP,), seconds=240):
    return lines(
        sites, 1, NOON - 900, NOON + seconds + 300, Fault(NOON + 3, NOON + 3 + seconds, **fault), False
    )


@pytest.mark.parametrize(
    ("name", "severity", "says"),
    [
        ("origin 503", "critical", r"origin 10\.0\.1\.1:80 answers 503"),
        ("origin down", "critical", r"origin 10\.0\.1\.1:80 is down"),
        ("origin hangs", "critical", r"origin 10\.0\.1\.1:80 gives no response"),
        (
            "origin slow",
            "warning",
            r"Origin 10\.0\.1\.1:80: .*response time rose from \d+\.?\d* ms to 1\.\d s",
        ),
        (
            "cookie",
            "warning",
            r"^shop\.example: .* /product/\* began to send Set-Cookie \(\d+ requests, such as /product/",
        ),
        ("no-store", "warning", r"^shop\.example: .* /product/\* began to send Cache-Control: no-store"),
        ("crawler", "warning", r'/search .* by client 10\.7\.7\.7 \("examplebot/2\.1"\)'),
        ("traffic stops", "warning", "Traffic stopped at 14:00:10 UTC"),
    ],
)
def test_a_fault_is_one_alarm_within_a_minute_that_lasts_as_long_and_explains_itself(
    tmp_path, name, severity, says
):
    (raised, cleared), (incident,) = alarms_of(tmp_path, with_fault(FAULTS[name]))
    assert (raised.state, raised.severity, cleared.state, cleared.rule) == (
        "raised",
        severity,
        "ok",
        raised.rule,
    )
    assert 0 < raised.ts - START - NOON <= 60
    assert re.search(says, raised.message)
    assert 240 <= incident.end - START - NOON <= 270
    assert incident.end <= cleared.ts <= incident.end + 120
    assert cleared.message.startswith("It ended at 14:04:")


def test_a_cold_restart_is_named(tmp_path):
    (raised, *_), _ = alarms_of(tmp_path, with_fault(FAULTS["cold restart"], [SHOP]))
    assert raised.ts - START - NOON <= 60
    assert "as after a restart with an empty cache" in raised.message


def test_an_origin_of_several_sites_is_one_notification(tmp_path):
    sites = [
        BUSY_SHOP._replace(name=f"{name}.example", lifetime=lifetime)
        for name, lifetime in (("a", 30), ("b", 200))
    ]
    alarms, (incident,) = alarms_of(tmp_path, with_fault(FAULTS["origin 503"], sites))
    assert [each.state for each in alarms] == ["raised", "ok"]
    assert incident.causes["origin"] == ("10.0.1.1:80",)


def test_an_outage_ends_with_its_failures_though_a_quiet_site_and_the_hit_ratio_lag(tmp_path):
    alarms, (incident,) = alarms_of(tmp_path, with_fault(FAULTS["origin 503"], [SHOP, BLOG], seconds=600))
    assert incident.end - START - NOON == 610
    assert [each.ts - incident.end for each in alarms[1:]] == [60]


def test_a_small_site_is_named_though_the_totals_hardly_move(tmp_path):
    def respond(request, response):
        return response._replace(status=500) if request.site.name == "small.example" else response

    small = BLOG._replace(name="small.example", views=0.1, lifetime=5)
    (raised, *_), _ = alarms_of(tmp_path, with_fault({"respond": respond}, [BUSY_SHOP, small]))
    assert (raised.rule, raised.by, raised.group) == ("users_failing", "site", "small.example")


def test_a_second_origin_that_fails_later_is_an_incident_of_its_own(tmp_path):
    def respond(request, response):
        is_down = request.site.name == "shop.example" or request.time > NOON + 200
        return response._replace(status=503) if is_down else response

    news = NEWS._replace(views=2.0)
    _, incidents = alarms_of(tmp_path, with_fault({"respond": respond}, [BUSY_SHOP, news], 400))
    assert [each.causes["origin"] for each in incidents] == [("10.0.1.1:80",), ("10.0.1.2:80",)]


def test_a_warning_that_turns_critical_is_sent_again_and_both_end(tmp_path):
    def respond(request, response):
        return response._replace(seconds=response.seconds + (1.5 if request.time < NOON + 120 else 60))

    alarms, (_,) = alarms_of(tmp_path, with_fault({"respond": respond}))
    states = [(each.state, each.severity) for each in alarms]
    assert states == [("raised", "warning"), ("raised", "critical"), ("ok", "warning"), ("ok", "critical")]


def test_a_failure_of_a_few_seconds_is_no_alarm(tmp_path):
    assert alarms_of(tmp_path, with_fault(FAULTS["origin 503"], seconds=5)) == ([], [])


def test_rules_can_be_left_out(tmp_path):
    logged = with_fault(FAULTS["origin slow"])
    assert alarms_of(tmp_path, logged, incidents={"rules": ["users_failing"]}) == ([], [])
    alarms, incidents = alarms_of(tmp_path, logged, alarms={"no_default_rules": True})
    assert (alarms, len(incidents)) == ([], 1)


@pytest.mark.parametrize(("sites", "seconds"), [([NEWS._replace(views=0.1)], DAY / 2), ([BLOG, CLUB], DAY)])
def test_healthy_traffic_raises_nothing(tmp_path, sites, seconds):
    assert alarms_of(tmp_path, lines(sites, 2, 0, seconds), period={"seconds": 300}) == ([], [])
