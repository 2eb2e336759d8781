"""In each cache, what `log-format` prints gives a log that needs no flags and has no secrets."""

import re

import pytest

from cachetap.analysis.http.software import SOFTWARE_NAMES
from cachetap.analysis.snippets.log_formats import log_setup
from tests.cli.running import output_of, records_of

from .. import addresses
from ..harness.lab import running
from ..servers.base import HEADER_LOG
from ..servers.origin import Origin
from ..servers.resolver import Resolver
from ..traffic.workloads import Burst, Request
from ..waiting import wait_until
from .proof import SITE, require
from .test_config_checks import CACHES

pytestmark = pytest.mark.lab

AGENT = 'a "quoted\\" name'
REQUESTS = [
    *[Request("/page/1?a=b", headers={"User-Agent": AGENT})] * 2,
    Request("/tracked/1"),
    Request("/account", headers={"Cookie": "session=hunter2"}),
    Request("/api/me", headers={"Authorization": "Bearer hunter2"}),
]


def _configured(software, lab):
    """Returns the cache, and a function that reads its log."""
    cache_type = CACHES[software][0]
    cache = cache_type(lab, "cache", lab.network.add_host("cache", addresses.CACHE_A), {})
    parts, log = cache.log_setup(software), cache.folder / HEADER_LOG
    if software == "traffic_server":
        cache.write("logging.yaml", "logging:\n  formats:\n{}\n  logs:\n{}\n".format(*parts))
    elif software == "haproxy":
        config = cache.text().replace("log stdout", f"log stdout {parts[0]}").replace("option httplog", "")
        cache.write("config", config.replace("    use_backend", f"{parts[1]}\n    use_backend"))
        log = cache.folder / "output"
    else:
        slot = {"nginx": "http", "varnish": "above", "squid": "end", "apache": "root"}[software]
        cache.slots[slot] += parts[:1] if software == "varnish" else parts
        cache.write("config", cache.text())
    if software == "varnish":
        file = cache.write("format", f"{parts[1]}\n")
        command = [str(file) if word.endswith(".format") else word for word in parts[2].split()]
        return cache, lambda: cache.host.run(*command[:-3], "-d", "-n", cache.folder / "work")
    return cache, lambda: log.read_text() if log.exists() else ""


@pytest.mark.parametrize("software", SOFTWARE_NAMES)
def test_the_log_has_the_headers_and_no_secrets(software, tmp_path):
    require(CACHES[software][1])
    printed = output_of("log-format", software)
    assert all(f":\n{part.text}\n" in printed for part in log_setup(software).parts)
    with running(lambda lab: None) as lab:
        lab.origin = Origin(lab, program="faulty_origin")
        lab.origin.write("fixes.json", "[]")
        cache, read_log = _configured(software, lab)
        if cache.is_forward_proxy:
            Resolver(lab)
        cache.check()
        cache.start()
        lab.client_routes = [cache.client_route()]
        lab.drive([[Burst(0.1 * number, SITE, [each]) for number, each in enumerate(REQUESTS)]])
        wait_until(lambda: read_log().count(SITE) >= len(REQUESTS), "the log")
        text = "".join(line for line in read_log().splitlines(keepends=True) if SITE in line)
    assert not re.search("hunter2|visit=", text)
    (tmp_path / "cache.log").write_text(text)
    miss, hit, tracked, account, api = records_of("trace", tmp_path / "cache.log")
    assert (miss["url"], miss["reason"], hit["outcome"]) == (
        f"http://{SITE}/page/1?a=b",
        "first_request",
        "hit",
    )
    assert miss["request"]["user_agent"].replace("\\", "") == AGENT.replace("\\", "")
    assert "max-age" in hit["response"]["cache_control"]
    assert 0.06 < miss["rtt"] < 5  # the origin takes 70 ms
    assert [
        (
            each["response"].get("set_cookie"),
            each["request"].get("cookie"),
            each["request"].get("authorization"),
        )
        for each in (miss, tracked, account, api)
    ] == [(None, None, None), (True, None, None), (None, True, None), (None, None, True)]
