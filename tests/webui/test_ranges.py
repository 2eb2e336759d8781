"""Time ranges, incidents and sorting: on the API, and on the page in a real browser."""

import json

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.wait import WebDriverWait

from cachetap.events import Sample
from tests.analysis.incidents.outage import START, capture
from tests.cli.running import cachetap, proxied
from tests.packets import pcap
from tests.webui.browser import chromium
from tests.webui.serving import serving


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def restarted(tmp_path_factory):
    """A monitor with no traffic of its own, after one whose origin failed in its third minute of five."""
    folder = tmp_path_factory.mktemp("state")
    archive = {"state": str(folder)}
    with serving(capture(folder / "a.pcap", "503", seconds=300, until=180), archive=archive):
        pass
    (folder / "empty.pcap").write_bytes(pcap(proxied([])[:1]))
    with serving(folder / "empty.pcap", archive=archive) as served:
        yield served


@pytest.mark.parametrize(
    ("query", "requests", "failed", "incidents"),
    [
        (f"since={START + 120}&until={START + 180}", 240, 60, 1),
        ("since=2023-11-14T22:14&until=22:16", 480, 0, 0),
        ("since=-2m", 480, 0, 0),
        ("since=+2m", 720, 60, 1),
        ("until=%2B1m", 240, 0, 0),
        ("since=1&until=2", 0, 0, 0),
    ],
)
def test_the_api_reports_on_the_range(restarted, query, requests, failed, incidents):
    results = json.loads(restarted.get(f"/api/report?{query}").text)
    assert (results["requests"], results["failures"]["requests"], len(results["incidents"])) == (
        requests,
        failed,
        incidents,
    )


@pytest.mark.parametrize(
    "query", ["since=yesterday", "since=5&until=4", "since=<script>", "until=" + "9" * 500]
)
def test_a_bad_range_is_refused(restarted, query):
    for path in ("/api/report", "/"):
        response = restarted.get(f"{path}?{query}")
        assert response.status == 400
        assert "not a time" in response.text or "must be earlier" in response.text
    assert "'<script>'" not in response.text


def test_an_incident_of_an_earlier_run_leads_to_its_time(restarted, browser):
    browser.open(restarted.url)
    assert "answers 503" in browser.text("#incidents")
    assert "It ended at 22:17:00 UTC, after 60.0 s" in browser.text("#incidents")
    browser.find("#incidents a")[0].click()
    assert "25% of requests failed" in browser.text("#summary")
    assert "shop.example/product/* 60 100% 0%" in browser.text("#by-prefix")
    assert "Status not cacheable 60" in browser.text("#misses")
    since, until = browser.find("#range input")
    assert since.get_attribute("value") == "2023-11-14 22:16:00"
    since.clear(), until.clear()
    since.send_keys("22:17", Keys.ENTER)
    WebDriverWait(browser.driver, 10).until(lambda driver: "22%3A17" in driver.current_url)
    assert "No request failed" in browser.text("#summary")
    assert (browser.text("#incidents"), browser.console_errors()) == ("", [])
    browser.open(f"{restarted.url}/?since=22:16", width=360)
    assert browser.overflow() == 0


def test_users_who_gave_up_count_at_once_and_in_their_own_minute(tmp_path):
    """Their fetches stay open, so their chains come only at the end."""
    path = capture(tmp_path / "a.pcap", "abandoned", seconds=300, until=175)
    seen = []

    def during(served):
        if not seen and served.stack["files"].watermark > START + 250:
            assert served.stack["archive"].worker.drain(10)
            seen.append(json.loads(served.get(f"/api/report?since={START + 120}&until={START + 180}").text))

    with serving(path, during, files={"pace": 150}, roles={"hold_seconds": 2}) as served:
        after = json.loads(served.get(f"/api/report?since={START + 120}&until={START + 180}").text)
    for results in (seen[0], after):
        assert results["failures"]["abandoned"] == 55
        assert sum(each["failures"] for each in results["groups"]["prefix"]) == 55


def test_a_table_sorts_by_any_column_and_stays_so_over_a_refresh(tmp_path, browser):
    hosts = [f"site{number:02}.example" for number in range(12)]
    (tmp_path / "a.pcap").write_bytes(pcap(proxied(hosts + hosts[-1:])))
    with serving(tmp_path / "a.pcap") as served:
        browser.open(served.url)

        def first_after_click(column):
            browser.find("#by-site button.sort")[column].click()
            return browser.text("#by-site tbody th")

        assert [first_after_click(each) for each in (0, 0, 0, 1, 1)] == [
            hosts[0],
            hosts[-1],
            hosts[0],
            hosts[-1],
            hosts[0],
        ]
        first_after_click(0), first_after_click(0)
        browser.run("shown.clear()")
        browser.refresh()
        assert browser.text("#by-site tbody th") == hosts[-1]
        assert browser.console_errors() == []


def test_a_raised_alarm_shows_its_present_value_and_its_link(tmp_path):
    alarms = {"rules": ["rtt>1 name=slow"], "page_url": "https://tap.example/"}
    with serving(capture(tmp_path / "a.pcap", "503"), alarms=alarms) as served:
        for ts, value in ((START + 240, 2.0), (START + 300, 3.5)):
            served.stack["alarms"].process([Sample(ts, 60, "rtt", "all", None, value)])
            served.stack["alarms"].advance(ts)
        line = cachetap("check", "--url", served.url).stdout
        states = {each["rule"]: each for each in json.loads(served.get("/api/alarms").text)["alarms"]}
        assert "rtt is 3.5, above 1." in served.get("/").text
    assert "slow: rtt is 3.5, above 1." in line
    assert f"(threshold 5.0%). https://tap.example/?since={START + 120}" in line
    assert (states["slow"]["ts"], states["slow"]["value"]) == (START + 240, 3.5)
    assert states["users_failing"]["value"] == pytest.approx(0.25, abs=0.02)
    assert states["origin_slow"]["state"] == "ok"
