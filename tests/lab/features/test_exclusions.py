"""Real caches load the exclusion list and obey it."""

import sys

import pytest

from cachetap.components.exclusions.config_files import NGINX_MAX_KEY, ListFile, nginx_line
from cachetap.events.status import Listing

from .. import topologies
from ..harness.lab import running
from ..scenarios import SCENARIOS
from ..traffic import catalog
from ..traffic.workloads import Burst, Request
from ..waiting import wait_until

pytestmark = pytest.mark.lab

SITE, OTHER_SITE = catalog.SITES[:2]
PRINT_EXCLUDED_HEADER = """
import http.client, sys
connection = http.client.HTTPConnection(sys.argv[1], timeout=10)
connection.request("GET", "/", headers={"Host": sys.argv[2]})
print(connection.getresponse().headers["X-Excluded"])
"""


def require(scenario):
    if skip_reason := SCENARIOS[scenario].skip_reason():
        pytest.skip(skip_reason)


def fetches_for(lab, site, document, times=6):
    """Request one document `times` times, and return how many requests reach the origin."""
    before = len(lab.origin.fetches())
    responses = lab.drive([[Burst(0, site.name, [Request(document.path)] * times)]])
    assert [response["status"] for response in responses] == [200] * times
    return len(lab.origin.fetches()) - before


def test_the_loop_closes_with_squid():
    require("squid")

    def topology(lab):
        (lab.folder / "excluded").touch()
        acl = f'acl excluded dstdomain -n "{lab.folder}/excluded"'
        topologies.squid_alone(lab, [acl, "cache deny excluded"])

    with running(topology) as lab:
        squid, path, output = lab.proxies[0], lab.folder / "excluded", lab.folder / "monitor"
        options = {"window_seconds": 3, "min_requests": 6, "low_water": 0.1, "high_water": 0.3}
        monitor = lab.tap.host.start(
            *(sys.executable, "-m", "cachetap.cli", "monitor", "-i", lab.tap.interface),
            *("--exclude-squid", path, "--exclude-reload", f"kill -HUP {squid.process.pid}"),
            *(f"--set=exclusions.{name}={value}" for name, value in options.items()),
            *("--set=exclusions.reload_seconds=0.1", "--set=roles.hold_seconds=2", "--set=web.enabled=false"),
            output=output,
        )

        def squid_log():
            return (squid.folder / "cache.log").read_text()

        def wait_for_reload(number):
            def has_reloaded():
                assert monitor.poll() is None, output.read_text()
                return squid_log().count("Accepting HTTP") == 1 + number

            wait_until(has_reloaded, f"Squid's reload {number}")

        wait_for_reload(1)
        page = catalog.pages(SITE)[0]
        assert fetches_for(lab, SITE, catalog.form(SITE), 12) == 12
        assert fetches_for(lab, OTHER_SITE, catalog.pages(OTHER_SITE)[0], 12) == 1
        wait_for_reload(2)
        assert path.read_text().splitlines()[3:] == [SITE.name]

        # Its users turn to a page that could be cached. All miss, and yet the gain is seen.
        assert fetches_for(lab, SITE, page, 12) == 12
        wait_for_reload(3)
        assert SITE.name not in path.read_text()
        assert fetches_for(lab, SITE, page) == 1
        assert "empty ACL" not in squid_log().partition("Reconfiguring")[2]
        monitor.terminate()
        assert monitor.wait(10) == 0


@pytest.mark.parametrize("is_empty", [True, False])
def test_nginx_obeys_the_file(is_empty):
    require("nginx")
    long_names = ["a" * (NGINX_MAX_KEY - 8 + more) + ".example" for more in (0, 1)]
    long_names.append(".".join(["a" * 63] * 3 + ["b" * 61]))
    hosts = [] if is_empty else [SITE.name, *long_names, *(f"www.s{n}.example" for n in range(900))]

    def topology(lab):
        path = lab.folder / "excluded"
        ListFile(str(path), nginx_line).write([Listing(host, 0, -1, 100, "test") for host in hosts], False)
        nginx = topologies._add_nginx(
            lab,
            f"map $host $excluded {{ include {path}; }}",
            "proxy_cache_bypass $excluded;",
            "proxy_no_cache $excluded;",
            "add_header X-Excluded $excluded;",
        )
        lab.client_routes = [nginx.client_route()]

    with running(topology) as lab:
        assert fetches_for(lab, SITE, catalog.pages(SITE)[0]) == (1 if is_empty else 6)
        assert fetches_for(lab, OTHER_SITE, catalog.pages(OTHER_SITE)[0]) == 1
        for host in long_names:
            header = lab.users.run(
                sys.executable, "-Sc", PRINT_EXCLUDED_HEADER, lab.client_routes[0].address, host
            )
            assert header.strip() == ("None" if is_empty else "1")
