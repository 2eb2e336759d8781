"""Both pages, in a real browser."""

import json
import re
import subprocess
import sys
from urllib.request import urlopen

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.wait import WebDriverWait

from cachetap.analysis.report.hidden_origins import STATUS_HEADER
from cachetap.events import Alarm, Health, Measure, Tally
from cachetap.events.status import Sensors, SensorState
from cachetap.webui.pages.rendering import MAX_TEXT
from tests.capture.running import tcp_frames
from tests.cli.running import COMMAND, ROOT, SAMPLE, cachetap, output_of, proxied
from tests.packets import Connection, merge, pcap, request, response
from tests.webui.browser import chromium
from tests.webui.serving import serving

HOSTILE = ["<img>'\"&amp;.example", "<script>alert(1)<.example", "\x1b[31m.example", "w" * 240 + ".example"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def hostile(tmp_path):
    path = tmp_path / "hostile.pcap"
    path.write_bytes(pcap(proxied([*HOSTILE, *(f"site{n}.example" for n in range(12))])))
    return path


def update(served, *events):
    served.web.process(events)
    served.web.snapshots.snapshot_expiry = 0.0


def shows(browser, text):
    """Pages are cached briefly, so one refresh may not be enough."""
    return any(browser.refresh() or text in browser.text() for _ in range(500))


@pytest.mark.parametrize(("width", "script"), [(1280, True), (360, False)])
def test_hostile_traffic_stays_text_on_both_pages(browser, hostile, tmp_path, width, script):
    report = tmp_path / "report.html"
    output_of("report", "--html", report, hostile)
    with serving(hostile) as served:
        for url in (report.as_uri(), f"{served.url}/", f"{served.url}/?span=year"):
            browser.open(url, width, script=script)
            assert "Yes" in browser.text("#summary")
            source = browser.driver.page_source
            assert "&lt;script&gt;alert(1)" in source
            assert "\x1b" not in source
            assert not browser.find("img, main script")
            assert browser.find("#time svg")
            assert (browser.console_errors(), browser.requests(), browser.overflow()) == ([], {url}, 0)
        assert '<noscript><meta http-equiv="refresh"' in served.get("/").text


def test_a_refresh_keeps_the_scroll_position_and_reports_a_stopped_monitor(browser, hostile):
    with serving(hostile) as served:
        browser.open(served.url)
        browser.find("#more-site summary")[0].click()
        place = "return document.getElementById('groups').getBoundingClientRect().top"
        before = browser.run(place)
        update(served, Measure(20.0, "10.0.0.2:3128", "new.example", Tally(hit=99)))
        update(served, Alarm(20.0, "mine", "rtt_saved", "all", None, "raised", "ok", "<b>", threshold=-0.1))
        update(served, Sensors((SensorState("<i>edge", "failing", "It is silent."),)))
        assert shows(browser, "<i>edge")
        assert "new.example" in browser.text("#groups")
        assert "mine: <b>" in browser.text("#summary")
        assert browser.find("#more-site[open]")
        assert browser.run(place) == pytest.approx(before, abs=2)
        assert browser.console_errors() == []
    browser.refresh()
    assert "no longer answers" in browser.text("#offline")


def test_the_first_card_is_about_the_last_minutes():
    with serving() as served:
        later = served.web.snapshots.timeline.end + 400
        update(
            served, Measure(later, "cache", "site", Tally(miss=30, rtt_count=30, rtt=900, rtt_baseline=300))
        )
        page = served.get("/").text
        assert served.get("/?span=decade").status == 400
    assert "No, users wait longer" in page
    assert "Since the start, users have waited 50% less" in page


def test_with_no_traffic_the_page_says_what_to_try(tmp_path):
    (tmp_path / "empty.pcap").write_bytes(pcap(proxied([])[:1]))
    with serving(tmp_path / "empty.pcap") as served:
        assert all("Capture both sides" in served.get(path).text for path in ("/", "/?span=day"))


def test_with_a_silent_log_the_page_does_not_speak_of_packets(tmp_path):
    (tmp_path / "empty.pcap").write_bytes(pcap([]))
    with serving(tmp_path / "empty.pcap") as served:
        update(served, Health("follow", {}))
        page = served.get("/").text
    assert "names the log that the cache writes" in page
    assert "Capture both sides" not in page


def test_a_new_token_is_adopted(tmp_path):
    (tmp_path / "token").write_text("t" * 16)
    with serving() as served:
        assert served.web.adopt(served.web.Options(listen="127.0.0.1:0", token_file=str(tmp_path / "token")))
        assert served.get("/").status == 401
        assert served.get("/", Authorization=f"Bearer {'t' * 16}").status == 200


def test_a_log_gives_a_page_and_json_at_once(tmp_path):
    out = tmp_path / "out.html"
    results = json.loads(output_of("report", "--json", "--html", out, ROOT / "samples" / "nginx.nginx.log"))
    assert f"{results['requests']} requests" in out.read_text()
    assert "own claims" in out.read_text()
    assert list(tmp_path.iterdir()) == [out]


def test_the_line_to_paste_for_a_hidden_origin_is_shown_as_code(tmp_path):
    (tmp_path / "a.pcap").write_bytes(pcap(tcp_frames((">", request()), ("<", response()))))
    output_of("report", "--html", tmp_path / "out.html", tmp_path / "a.pcap")
    assert f"<code>{STATUS_HEADER}</code>" in (tmp_path / "out.html").read_text()


def test_a_capture_is_never_written_over(hostile):
    before = hostile.read_bytes()
    assert "one of the inputs" in cachetap("report", "--html", hostile, hostile).stderr
    assert "not a page" in cachetap("report", "--html", hostile, SAMPLE).stderr
    assert hostile.read_bytes() == before


def test_a_plain_report_does_without_jinja():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "demo"]
    assert "jinja2" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_the_demo_serves_a_filled_page_until_stopped():
    with subprocess.Popen([*COMMAND, "demo", "--serve", "--listen", "0"], stderr=subprocess.PIPE) as demo:
        try:
            url = next(line for line in demo.stderr if b"Serving" in line).split()[2].decode()
            with urlopen(url, timeout=20) as response:
                assert b"318 requests" in response.read()
        finally:
            demo.terminate()
    assert demo.returncode == 0


@pytest.mark.parametrize("has_clipboard", [True, False], ids=["secure context", "plain HTTP"])
def test_a_snippet_is_copied_whole_from_both_pages(browser, tmp_path, has_clipboard):
    capture, report = tmp_path / "marketing.pcap", tmp_path / "report.html"
    user = Connection("10.0.0.1", "10.0.0.2").open(1.0)
    origin = Connection("10.0.0.2", "10.0.1.1").open(1.0)
    for time in range(2, 12):
        sent = request(f"/?utm_source={time}&utm_{'x' * 30}=1&utm_{'y' * 30}=1", host="example.org")
        user.client.send(time, sent)
        origin.client.send(time + 0.001, sent)
        origin.server.send(time + 0.1, response(body=b"page", cache_control="max-age=60"))
        user.server.send(time + 0.101, response(body=b"page", cache_control="max-age=60", server="nginx"))
    capture.write_bytes(pcap(merge(user.frames, origin.frames)))
    [finding] = json.loads(output_of("report", "--json", "--html", report, capture))["findings"]
    [snippet] = finding["snippets"]
    assert len(snippet["text"]) > MAX_TEXT
    with serving(capture) as served:
        for url in (report.as_uri(), f"{served.url}/"):
            browser.open(url, 360)
            if not has_clipboard:
                browser.run("Object.defineProperty(navigator, 'clipboard', {value: undefined})")
            [button] = browser.find("button.copy")
            button.click()
            WebDriverWait(browser.driver, 5).until(lambda _, button=button: button.text == "Copied")
            assert (browser.console_errors(), browser.overflow()) == ([], 0)
            browser.run("document.body.append(document.createElement('textarea'))")
            [box] = browser.find("textarea")
            box.send_keys(Keys.CONTROL, "v")
            assert box.get_attribute("value").rstrip("\n") == snippet["text"]


def test_a_logs_page_gives_no_all_clear_and_has_no_empty_chart(browser, tmp_path):
    """The capture of this traffic shows stale hits. The log has no times."""
    report = tmp_path / "report.html"
    output_of("report", "--html", report, SAMPLE.with_name("nginx.nginx.log"))
    browser.open(report.as_uri())
    assert "it saves bytes (estimated)" in browser.text("#summary")
    assert "Not known\nThis log does not show stale hits" in browser.text("#summary")
    assert "Origin traffic saved (estimated)" in browser.text("#time")
    assert not browser.find(".chart-empty")
    assert len(browser.find("#table-most-missed tbody tr")) == 10
    assert not re.search("packet|interface|TCP|No harm", browser.text())


def test_a_handful_of_requests_gets_no_verdict(browser, tmp_path):
    capture, report = tmp_path / "few.pcap", tmp_path / "report.html"
    capture.write_bytes(pcap(proxied(["a.example", "b.example"])))
    output_of("report", "--html", report, capture)
    browser.open(report.as_uri())
    assert "No verdict\nOnly 4 requests could be judged" in browser.text("#summary")
    assert not browser.find("#summary .ok, .tiles")
