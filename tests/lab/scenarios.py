"""The scenarios: a topology, a workload, and the outcomes that a recording of them must contain."""

import importlib.util
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from . import topologies
from .traffic import workloads
from .waiting import wait_until

_BASIC_PROGRAMS = ("ip", "ss", "ethtool", "tcpdump", "openssl")
_SQUID = ("squid", "unshare")
_VARNISH = ("varnishd", "varnishncsa")
_NGINX = ("nginx",)

_STORED = ("hit", "miss")
_CHECKED = (*_STORED, "revalidated")
_PROXIED = (*_CHECKED, "tunnel")
_SHARED = (*_PROXIED, "peer_hit")


@dataclass(frozen=True)
class Scenario:
    topology: Callable
    programs: tuple
    outcomes: tuple
    workload: Callable = workloads.browsing
    modules: tuple = ()
    # Called with the lab after the traffic, while the tap still records.
    linger: Callable | None = None
    # Without the key log, the recording shows no client request.
    needs_keylog: bool = False

    def obstacle(self):
        """Why this machine cannot run the scenario, or None."""
        if os.geteuid() != 0:
            return "the lab needs root to make network namespaces"
        missing = [name for name in (*_BASIC_PROGRAMS, *self.programs) if not shutil.which(name)]
        missing += [
            f"the Python package {name}" for name in self.modules if not importlib.util.find_spec(name)
        ]
        return f"the lab needs {', '.join(missing)}" if missing else None


def _until_netdb_exchange(lab):
    # Squid first asks for a peer's netdb 20 to 40 s after it starts, and no setting changes that.
    wait_until(
        lambda: any("/squid-internal-dynamic/netdb" in proxy.access_log() for proxy in lab.proxies),
        "a netdb exchange",
        timeout_s=60,
    )


def _behind_haproxy(**options):
    return Scenario(partial(topologies.varnish_behind_haproxy, **options), (*_VARNISH, "haproxy"), _CHECKED)


SCENARIOS = {
    "squid": Scenario(topologies.squid_alone, _SQUID, _PROXIED),
    "squid-siblings": Scenario(topologies.squid_icp_siblings, _SQUID, _SHARED),
    "squid-parent": Scenario(topologies.squid_icp_siblings_with_parent, _SQUID, _SHARED),
    "squid-dead-origin": Scenario(
        topologies.squid_alone, _SQUID, (*_STORED, "error"), workloads.browsing_with_dead_sites
    ),
    "squid-ipv6": Scenario(topologies.squid_dual_stack, _SQUID, _PROXIED),
    "squid-htcp": Scenario(topologies.squid_htcp_siblings, _SQUID, _SHARED),
    "squid-intercept": Scenario(topologies.squid_intercepting, (*_SQUID, "iptables"), _CHECKED),
    "squid-ranges": Scenario(topologies.squid_widening_ranges, _SQUID, _STORED, workloads.ranges),
    "varnish": Scenario(topologies.varnish_revalidating, _VARNISH, _CHECKED),
    "varnish-loopback": Scenario(topologies.varnish_beside_origin, _VARNISH, _STORED),
    "varnish-crowd": Scenario(topologies.varnish_with_grace, _VARNISH, _STORED, workloads.crowd),
    "varnish-h2c": Scenario(topologies.varnish_h2c, _VARNISH, _CHECKED, modules=("h2",)),
    "haproxy-http": _behind_haproxy(),
    "haproxy-proxy-v1": _behind_haproxy(mode="tcp", proxy_version=1),
    "haproxy-proxy-v2": _behind_haproxy(proxy_version=2),
    "hitch": Scenario(topologies.varnish_behind_hitch, (*_VARNISH, "hitch"), _CHECKED),
    "nginx": Scenario(topologies.nginx_stock, _NGINX, _STORED),
    "nginx-slice": Scenario(topologies.nginx_slicing, _NGINX, _STORED, workloads.ranges),
    "nginx-crowd": Scenario(topologies.nginx_collapsing, _NGINX, _STORED, workloads.crowd),
    "nginx-tls": Scenario(topologies.nginx_tls, _NGINX, _CHECKED, modules=("h2",), needs_keylog=True),
    "squid-digests": Scenario(
        topologies.squid_digest_siblings,
        _SQUID,
        (*_STORED, "peer_hit"),
        workloads.browsing_in_shifts,
        linger=_until_netdb_exchange,
    ),
}
