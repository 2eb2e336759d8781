import json
from typing import get_args

import pytest

from cachetap.analysis.http.software import Software
from cachetap.cli.commands.offline import advise
from tests.cli.running import SAMPLE, cachetap, output_of


def test_it_prints_the_reports_findings_and_nothing_else():
    report, advice = (json.loads(output_of(command, "--json", SAMPLE)) for command in ("report", "advise"))
    keys = ("version", "evidence", "requests", "software", "findings", "most_missed")
    assert advice == {key: report[key] for key in keys}
    text = output_of("advise", SAMPLE)
    assert output_of("report", "--findings", SAMPLE).endswith(text)
    for topic in ("Evidence", "Examples", "Advice", "Expect", "Risk"):
        assert f"\n{topic} " in text


@pytest.mark.parametrize(
    ("name", "software"),
    [
        ("nginx.pcap.gz", "nginx"),
        ("varnish.pcap.gz", "varnish"),
        ("squid-parent.pcap.gz", "squid"),
        ("nginx.nginx.log", "nginx"),
        ("varnish.varnish.log", "varnish"),
        ("squid-siblings.squid-a.log", "squid"),
    ],
)
def test_the_software_is_recognised_unless_it_is_given(name, software):
    def found(*options):
        return set(
            json.loads(output_of("advise", "--json", *options, SAMPLE.with_name(name)))["software"].values()
        )

    assert found() == {software}
    assert found("--cache-software", "HAProxy") == {"haproxy"}


def test_the_flag_takes_every_software_and_names_them():
    [flag] = [each for each in advise.params if each.name == "reasons__software"]
    assert tuple(flag.type.choices) == get_args(Software)
    result = cachetap("advise", "--cache-software", "iis", SAMPLE)
    assert (result.exit_code, "nginx" in result.stderr) == (2, True)


def test_the_monitor_takes_the_software_too():
    options = "--json", "--cache-software", "apache", "--set", "web.enabled=false"
    assert set(json.loads(output_of("monitor", "-r", SAMPLE, *options))["software"].values()) == {"apache"}
