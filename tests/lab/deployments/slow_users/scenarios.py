"""Links of limited bandwidth on either side of the tap, a long one, and a cache that sends slowly itself."""

import random
import sys
from functools import partial

from ... import topologies
from ...addresses import CACHE_A, USERS
from ...harness.network import BRIDGE
from ...harness.scenario import Scenario
from ...servers.nginx import Nginx
from ...servers.origin import Origin
from ...traffic import catalog
from ...traffic.workloads import Burst, Request
from ...waiting import wait_until

# By user, in turn
MEGABITS = (2, 8, 1000)
ONE_WAY_DELAY_S = 0.025
_USERS = 6
_USERS_PORT = "to-users"


def _shape(host, interface):
    """Gives each user a link of their own, for what leaves by this interface."""
    commands = [f"qdisc add dev {interface} root handle 1: htb"]
    for number, address in enumerate(USERS[:_USERS], 1):
        rate = MEGABITS[(number - 1) % len(MEGABITS)]
        commands += [
            f"class add dev {interface} parent 1: classid 1:{number} htb rate {rate}mbit quantum 1514",
            f"filter add dev {interface} parent 1: protocol ip u32 match ip dst {address} flowid 1:{number}",
        ]
    host.run("tc", "-batch", "-", stdin="\n".join(commands) + "\n")


def slow_after_the_tap(lab, topology):
    """The tap sees each response leave at once, and only the ACKs show the link."""
    topology(lab)
    _shape(lab.network.switch, _USERS_PORT)


def slow_before_the_tap(lab, topology):
    """The tap sees the segments spaced out, and each acknowledged at once."""
    topology(lab)
    sender = (lab.proxies[0] if lab.proxies else lab.origin).host
    sender.configure("link set dev eth0 gso_max_segs 1")  # or the queue would release whole batches at once
    _shape(sender, "eth0")


def distant(lab, topology):
    topology(lab)
    add_delay(lab, _USERS_PORT, ONE_WAY_DELAY_S)


def add_delay(lab, port, one_way_s):
    """Puts a delay line between the switch and one of its ports."""
    switch, output = lab.network.switch, lab.folder / "delay-line"
    switch.configure(
        f"link set dev {port} nomaster",
        "link add name to-line type veth peer name line",
        *(f"link set dev {name} addrgenmode none" for name in ("to-line", "line")),
        f"link set dev to-line master {BRIDGE} up",
        "link set dev line up",
    )
    program = sys.executable, "-m", f"{__package__}.delay_line"
    switch.start(*program, one_way_s, port, "line", output=output)
    wait_until(lambda: "ready" in output.read_text(), "the delay line")


def nginx_limiting_its_rate(lab):
    lab.origin = Origin(lab)
    settings = "limit_rate 200k;", "sendfile on;", "tcp_nopush on;", "sendfile_max_chunk 16k;"
    lab.proxies.append(Nginx(lab, "nginx", lab.network.add_host("nginx", CACHE_A), *settings))
    lab.client_routes = [lab.proxies[-1].client_route()]


def pages_and_downloads(seed=1):
    """One request in four is for a large document."""
    rng = random.Random(seed)

    def burst(at_s):
        site = rng.choice(catalog.SITES[:2])
        pages = [page for page in catalog.pages(site) if page.changes_after_s is None]
        document = rng.choice(catalog.downloads(site)[:3] if rng.random() < 0.25 else pages[:10])
        return Burst(at_s, site.name, [Request(document.path)], then_close=rng.random() < 0.15)

    return [[burst((slot + rng.random()) / 4) for slot in range(16)] for _ in range(_USERS)]


def _scenario(link, topology, *programs):
    return Scenario(
        partial(link, topology=topology),
        (*programs, "tc"),
        ("hit", "miss"),
        pages_and_downloads,
        control=partial(link, topology=topologies.no_cache),
    )


SCENARIOS = {
    "nginx-slow-users": _scenario(slow_after_the_tap, topologies.nginx_stock, "nginx"),
    "varnish-slow-uplink": _scenario(
        slow_before_the_tap, topologies.varnish_revalidating, "varnishd", "varnishncsa"
    ),
    "nginx-distant-users": _scenario(distant, topologies.nginx_stock, "nginx"),
    "nginx-rate-limit": _scenario(slow_after_the_tap, nginx_limiting_its_rate, "nginx"),
}
