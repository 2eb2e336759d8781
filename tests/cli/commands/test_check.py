import json
import re
import socket

import pytest

from cachetap.components.alarms.nagios import check_result
from cachetap.events import Alarm
from tests.packets import Connection, merge, pcap, request, response
from tests.webui.serving import serving

from ..running import ROOT, SAMPLE, cachetap, output_of

NGINX = ROOT / "samples" / "nginx.pcap.gz"


def check(*arguments):
    result = cachetap("check", *arguments)
    (line,) = result.stdout.splitlines()
    assert line.startswith(f"CACHETAP {['OK', 'WARNING', 'CRITICAL', 'UNKNOWN'][result.exit_code]} - ")
    return line.removeprefix("CACHETAP ")


@pytest.mark.parametrize("period", [1, 60])
def test_a_short_capture_is_evaluated_whole(period):
    text, data = check(NGINX, "--rule", "requests<300", "--set", f"period.seconds={period}").split(" | ")
    assert text == "OK - 8 rules passed"
    values, report = (
        dict(pair.split("=") for pair in data.split()),
        json.loads(output_of("report", "--json", NGINX)),
    )
    for metric in ("requests", "hit_ratio", "rtt_saved"):
        assert float(values[metric]) == pytest.approx(report[metric], abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "start"),
    [
        ("hit_ratio<90%", "WARNING - hit_ratio<90%: hit_ratio is 0.6667, below 0.9."),
        ("hit_ratio<0.9 name=few hold_seconds=1h severity=critical", "CRITICAL - few: "),
        ("requests>1 name=n by=site group=news.example", "WARNING - n: requests of site news.example is"),
        ("hit_ratio<0.9 name=n min_count=999", "UNKNOWN - n: hit_ratio has no data: 318 samples of the 999"),
        ("hit_ration<0.9", "UNKNOWN - rule 'hit_ration<0.9': there is no metric"),
    ],
)
def test_the_status_line_for_each_kind_of_rule(rule, start):
    assert check(NGINX, "--rule", rule).startswith(start)


@pytest.mark.parametrize(
    "arguments", [[], ["--nonsense"], ["absent.pcap"], [NGINX, "--url", "x"], ["--url", "ftp://x"]]
)
def test_every_error_is_unknown(arguments):
    assert check(*arguments).startswith("UNKNOWN")


def test_the_configuration_in_the_manual_works(tmp_path):
    config = tmp_path / "alarms.toml"
    config.write_text(
        "\n".join(re.findall(r"```toml\n(.*?)```", (ROOT / "docs/how-to/alarms.md").read_text(), re.S))
    )
    assert "no value from 24.0 h before" in check(NGINX, "--config", config)


def test_a_site_cannot_forge_performance_data():
    alarm = Alarm(0, "r", "rtt", "site", "x", "raised", None, "a|b=1\nc")
    assert check_result([alarm], {"rtt": 2e-6}).line() == r"CACHETAP WARNING - r: a\x7cb=1\nc | rtt=0.000002"


def test_checking_a_monitor_needs_its_token_and_matches_checking_the_file(tmp_path):
    token, rule = tmp_path / "token", "rtt>1ms severity=critical"
    token.write_text("0123456789abcdef\n")
    with serving(
        web={"token_file": str(token)}, alarms={"rules": [rule]}, period={"seconds": 86400}
    ) as served:
        assert "--token-file" in check("--url", served.url)
        line = check("--url", served.url, "--token-file", token)
    assert line.startswith("CRITICAL")
    assert line == check(SAMPLE, "--rule", rule)


def test_a_monitor_that_is_down_is_unknown():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        assert check("--url", "{}:{}".format(*not_listening.getsockname())).endswith("Connection refused")


def test_a_cache_that_was_slow_for_a_while_is_critical(tmp_path):
    user = Connection("10.0.0.1", "10.0.0.2", server_port=3128).open(1.0)
    origin = Connection("10.0.0.2", "10.0.1.1").open(1.0)
    for time in range(5, 1500, 5):
        user.client.send(time, request(f"http://a.example/{time}", host="a.example"))
        origin.client.send(time + 0.001, request(f"/{time}", host="a.example"))
        origin.server.send(time + 0.1, response(body=b"x"))
        user.server.send(time + (0.5 if 600 < time < 900 else 0.101), response(body=b"x", via="1.1 proxy"))
    capture = tmp_path / "slow.pcap"
    capture.write_bytes(pcap(merge(user.frames, origin.frames)))
    assert re.match(r"CRITICAL - slow_cache: .* It cleared later\. \|", check(capture))
    assert check(capture, "--until", "+9m").startswith("OK")
