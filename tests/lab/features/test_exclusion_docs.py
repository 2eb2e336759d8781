"""The snippets of docs/how-to/exclude-sites.md work as printed, with real caches and a monitor without root.

systemd does not run here. systemd-socket-activate stands in for it, with the values in the installed units.
"""

import re
import shlex
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from cachetap.components.exclusions.config_files import ListFile, nginx_line, squid_line
from cachetap.events.status import Listing
from tests.cli.running import COMMAND, ROOT

from ..addresses import CACHE_A, INSIDE, OUTSIDE
from ..deployments.gateways.servers import PORTS, Uwsgi
from ..harness import live
from ..harness.lab import running
from ..harness.private_mounts import PrivateMounts
from ..servers.nginx import Nginx
from ..servers.origin import Origin
from ..servers.resolver import Resolver
from ..servers.squid import Squid
from ..traffic import catalog
from ..waiting import wait_until
from .test_exclusions import fetches_for, require

pytestmark = pytest.mark.lab

PAGE = (ROOT / "docs/how-to/exclude-sites.md").read_text()
LISTED, OTHER, THIRD = catalog.SITES
FILES = {"squid": ("excluded", squid_line), "nginx": ("excluded.map", nginx_line)}
CACHED, NOT_CACHED = 1, 3  # fetches for three requests
QUICK = {"window_seconds": 3, "min_requests": 6, "low_water": 0.1, "high_water": 0.3, "reload_seconds": 0.1}
SETTINGS = [
    *(f"--set=exclusions.{name}={value}" for name, value in QUICK.items()),
    *("--set=roles.hold_seconds=2", "--set=web.enabled=false"),
]


def snippets(heading, language):
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.MULTILINE | re.DOTALL)


SQUID_RULES, SQUID_PROTECTION = snippets("Squid", "squid")
NGINX_HTTP, NGINX_EXAMPLE, NGINX_PROTECTION = snippets("nginx", "nginx")


def with_repeats(own_lines):
    """Do as the page says: beside each of the operator's directives, repeat the line of the same name."""
    ours = {line.split()[0]: line for line in NGINX_HTTP.splitlines()}
    return " ".join(f"{line} {ours[line.split()[0]]}" for line in own_lines)


def setting(unit, name):
    return re.search(rf"^{name}=(.*)", unit, re.MULTILINE)[1]


class Operator:
    """Follows the page on the cache's machine."""

    def __init__(self, lab):
        self.lab, self.log = lab, lab.folder / "monitor.log"
        self.host = PrivateMounts(lab).on(lab.network.add_host("cache", CACHE_A))
        self.host.configure("link set dev eth0 down", "link set dev eth0 name eth1 up")
        self.host.configure(*(f"route replace {subnet} dev eth1" for subnet in (INSIDE, OUTSIDE)))
        lab.origin = Origin(lab)
        self.shell(*snippets("Set it up", "sh"))

    def shell(self, script):
        return self.host.run("bash", "-ec", 'sudo() { "$@"; }; systemctl() { :; }\n' + script)

    def write_list(self, cache, *hosts):
        name, line_for = FILES[cache]
        ListFile(str(self.lab.folder / name), line_for).write(
            [Listing(h, 0, -1, 9, "") for h in hosts], False
        )
        self.host.run("cp", self.lab.folder / name, "/var/lib/cachetap/")

    def start_squid(self, *lines):
        Resolver(self.lab)
        self.cache = Squid(self.lab, "squid", self.host, *lines, "pid_filename /run/squid.pid")
        self.host.run("cp", self.cache.folder / "squid.conf", "/etc/squid/")
        self.lab.client_routes = self.cache.client_routes()

    def start_nginx(self, *lines, location="proxy_pass http://backend{number};", server=""):
        self.host.run("mkdir", "/var/lib/nginx", "/var/log/nginx")
        locations = server + " location / {{ " + location + " }}"
        self.cache = Nginx(self.lab, "nginx", self.host, *lines, locations=locations)
        self.host.run("cp", self.cache.folder / "nginx.conf", "/etc/nginx/")
        self.lab.client_routes = [self.cache.client_route()]

    def start_socket(self):
        unit, service = (
            self.host.run("cat", f"/etc/systemd/system/cachetap-reload{end}")
            for end in (".socket", "@.service")
        )
        path, output = setting(unit, "ListenStream"), self.lab.folder / "socket.log"
        command = shlex.split(setting(service, "ExecStart"))
        self.host.start("systemd-socket-activate", "--accept", "--inetd", "-l", path, *command, output=output)
        wait_until(lambda: "Listening" in output.read_text(), "the socket")
        self.host.run("chown", setting(unit, "SocketUser"), path)
        self.host.run("chmod", setting(unit, "SocketMode"), path)

    def start_monitor(self, python, *arguments):
        self.monitor = self.host.start(*python, *COMMAND, *arguments, *SETTINGS, output=self.log)

    @contextmanager
    def reloading(self):
        """After the block, wait until the cache has reloaded."""
        if isinstance(self.cache, Squid):
            log = self.cache.folder / "cache.log"
            before = log.read_text().count("Accepting HTTP")
            yield
            wait_until(lambda: log.read_text().count("Accepting HTTP") > before, "Squid to reload")
        else:
            pid = self.cache.process.pid
            children = Path(f"/proc/{pid}/task/{pid}/children")
            worker = wait_until(children.read_text, "nginx's worker").split()[0]
            yield
            wait_until(lambda: worker not in children.read_text().split(), "nginx's old worker to end")

    def fetches(self, *sites, page=0):
        return [fetches_for(self.lab, site, catalog.pages(site)[page], 3) for site in sites]


@pytest.fixture
def operator():
    require("squid")
    require("nginx-uwsgi")
    if not shutil.which("systemd-socket-activate"):
        pytest.skip("the lab needs systemd-socket-activate")
    with running(lambda lab: None) as lab:
        yield Operator(lab)


@pytest.fixture(scope="module")
def python():
    with tempfile.TemporaryDirectory() as folder:
        yield live.public_python(Path(folder))


@pytest.mark.parametrize(
    ("own_rules", "third"),
    [
        ([], CACHED),
        (["cache allow all"], CACHED),
        (["cache allow two"], NOT_CACHED),
        (["cache allow two", "cache deny all"], NOT_CACHED),
    ],
)
def test_squid_excludes_the_listed_site_and_keeps_its_own_rules(operator, own_rules, third):
    operator.write_list("squid", LISTED.name)
    operator.start_squid(SQUID_RULES, f"acl two dstdomain {LISTED.name} {OTHER.name}", *own_rules)
    assert operator.fetches(LISTED, OTHER, THIRD) == [NOT_CACHED, CACHED, third]


@pytest.mark.parametrize("cache", FILES)
def test_a_protected_site_is_cached_though_listed(operator, cache):
    operator.write_list(cache, LISTED.name, OTHER.name)
    if cache == "squid":
        protection = SQUID_PROTECTION.replace("www.example.com", OTHER.name)
        operator.start_squid(SQUID_RULES.splitlines()[0], protection)
    else:
        protection = NGINX_PROTECTION.replace("www.example.com", OTHER.name)
        operator.start_nginx(protection, *NGINX_HTTP.splitlines()[1:])
    assert operator.fetches(LISTED, OTHER, THIRD) == [NOT_CACHED, CACHED, CACHED]


@pytest.mark.parametrize("has_own_directives", [False, True])
@pytest.mark.parametrize("module", ["proxy", *PORTS])
def test_nginx_neither_serves_nor_stores_a_listed_site(operator, module, has_own_directives):
    lines, location, server = [NGINX_HTTP], "proxy_pass http://backend{number};", ""
    if module != "proxy":
        address = Uwsgi(operator.lab).host.address
        location = f"include /etc/nginx/{module}_params; {module}_pass {address}:{PORTS[module]};"
        lines += [
            f"{module}_cache_path /var/lib/nginx/store keys_zone={module}:1m;",
            f"{module}_cache {module}; {module}_cache_key $host$request_uri;",
        ]
    if has_own_directives:
        location += NGINX_EXAMPLE if module == "proxy" else with_repeats([f"{module}_cache_bypass $arg_new;"])
        server = with_repeats([f"{module}_no_cache $is_third;"])
        lines += [f"map $host $is_third {{ {THIRD.name} 1; }}"]
    operator.write_list("nginx")
    operator.start_nginx(*lines, location=location, server=server)
    assert operator.fetches(LISTED) == [CACHED]

    def reload_with(*hosts):
        operator.write_list("nginx", *hosts)
        with operator.reloading():
            operator.shell("sudo nginx -s reload")

    reload_with(LISTED.name)
    assert operator.fetches(LISTED, OTHER) == [NOT_CACHED, CACHED]
    assert operator.fetches(LISTED, THIRD, page=2) == [NOT_CACHED, NOT_CACHED if server else CACHED]
    reload_with()
    assert operator.fetches(LISTED, page=2) == [CACHED]  # a stored copy would need no fetch
    found = operator.shell(snippets("nginx", "sh")[1])
    assert ("$is_third;" in found) == has_own_directives


def as_the_unit_runs_it(operator):
    """A command prefix for the unit's user, capability and read-only file system, and its arguments."""
    unit = (ROOT / "deploy/cachetap.service").read_text()
    sample = (ROOT / "deploy/cachetap.toml").read_text()
    sample = re.sub(r"^# (squid_file|nginx_file|reload_socket)", r"\1", sample, flags=re.MULTILINE)
    operator.host.run("install", "-D", "/dev/stdin", "/etc/cachetap/cachetap.toml", stdin=sample)
    user = setting(unit, "User")
    read_only = 'mount -o remount,bind,ro /run && mount -o remount,bind,ro /etc && exec "$@"'
    prefix = [
        *("unshare", "--mount", "sh", "-c", read_only, "sh"),
        *("setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups", "--no-new-privs"),
        *("--inh-caps=+net_raw", "--ambient-caps=+net_raw", "--bounding-set=-all,+net_raw"),
    ]
    return prefix, shlex.split(setting(unit, "ExecStart"))[1:]


@pytest.mark.parametrize(("heading", "is_unit"), [("Squid", False), ("nginx", False), ("Squid", True)])
def test_a_monitor_without_root_has_the_cache_load_the_list(operator, python, heading, is_unit):
    cache = heading.lower()
    commands, _, arguments = snippets(heading, "sh")[0].partition("sudo cachetap ")
    prefix, arguments = [], shlex.split(arguments.replace("\\\n", ""))
    if is_unit:
        prefix, arguments = as_the_unit_runs_it(operator)
    operator.shell(commands)
    operator.write_list(cache)
    if cache == "squid":
        operator.start_squid(SQUID_RULES, "cache allow all")
    else:
        operator.start_nginx(NGINX_HTTP, location="proxy_pass http://backend{number};" + NGINX_EXAMPLE)
    operator.start_socket()
    with operator.reloading():
        operator.start_monitor([*python, *prefix], *arguments)
    status = Path(f"/proc/{operator.monitor.pid}/status").read_text()
    assert (
        set(re.search(r"Uid:(.*)", status)[1].split()) == {operator.shell("id -u cachetap").strip()} != {"0"}
    )

    with operator.reloading():
        assert fetches_for(operator.lab, LISTED, catalog.form(LISTED), 12) == 12
    assert operator.fetches(LISTED, OTHER) == [NOT_CACHED, CACHED]
    operator.monitor.terminate()
    assert operator.monitor.wait(10) == 0
    assert "has not loaded" not in operator.log.read_text()


@pytest.mark.parametrize(
    ("reload", "message"),
    [
        ("--exclude-reload=nginx -s reload", "use --exclude-reload-socket"),
        ("--exclude-reload-socket=/run/cachetap-reload.sock", "Check that cachetap-reload.socket is started"),
    ],
)
def test_a_reload_that_cannot_work_is_reported_before_the_list_changes(operator, python, reload, message):
    operator.write_list("nginx")
    operator.start_nginx(NGINX_HTTP)
    arguments = ("-i", "eth1", "--user", "cachetap", "--exclude-nginx", "/var/lib/cachetap/excluded.map")
    operator.start_monitor(python, "monitor", *arguments, reload)
    wait_until(lambda: "has not loaded" in operator.log.read_text(), "the failure", 15)
    assert message in operator.log.read_text()


@pytest.mark.parametrize("mode", ["755", "1777"])
def test_a_list_that_cannot_be_replaced_stops_the_monitor_though_it_is_current(operator, python, mode):
    operator.write_list("squid")
    operator.shell(f"chown root /var/lib/cachetap; chmod {mode} /var/lib/cachetap")
    arguments = ("-i", "eth1", "--user", "cachetap", "--exclude-squid", "/var/lib/cachetap/excluded")
    operator.start_monitor(python, "monitor", *arguments)
    assert operator.monitor.wait(30) == 1
    assert "may not replace it in /var/lib/cachetap" in operator.log.read_text()
