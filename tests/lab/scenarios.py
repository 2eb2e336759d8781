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

_BASIC = ("hit", "miss")
_WITH_REVALIDATION = (*_BASIC, "revalidated")
_WITH_TUNNELS = (*_WITH_REVALIDATION, "tunnel")
_WITH_PEER_HITS = (*_WITH_TUNNELS, "peer_hit")


@dataclass(frozen=True)
class Scenario:
    topology: Callable
    programs: tuple
    outcomes: tuple
    workload: Callable = workloads.browsing
    modules: tuple = ()
    # Called with the lab after the traffic, while the tap still records.
    after_traffic: Callable | None = None
    # Without the key log, the recording shows no client request.
    needs_keylog: bool = False

    def skip_reason(self):
        """Return why this machine cannot run the scenario, or None."""
        if os.geteuid() != 0:
            return "the lab needs root to make network namespaces"
        missing = [name for name in (*_BASIC_PROGRAMS, *self.programs) if not shutil.which(name)]
        missing += [
            f"the Python package {name}" for name in self.modules if not importlib.util.find_spec(name)
        ]
        return f"the lab needs {', '.join(missing)}" if missing else None


def _until_netdb_exchange(lab):
    # Squid first requests a peer's netdb 20 to 40 s after it starts, and no setting changes that.
    wait_until(
        lambda: any("/squid-internal-dynamic/netdb" in proxy.access_log() for proxy in lab.proxies),
        "a netdb exchange",
        timeout_s=60,
    )


def _behind_haproxy(**options):
    return Scenario(
        partial(topologies.varnish_behind_haproxy, **options), (*_VARNISH, "haproxy"), _WITH_REVALIDATION
    )


SCENARIOS = {
    "squid": Scenario(topologies.squid_alone, _SQUID, _WITH_TUNNELS),
    "squid-siblings": Scenario(topologies.squid_icp_siblings, _SQUID, _WITH_PEER_HITS),
    "squid-parent": Scenario(topologies.squid_icp_siblings_with_parent, _SQUID, _WITH_PEER_HITS),
    "squid-dead-origin": Scenario(
        topologies.squid_alone, _SQUID, (*_BASIC, "error"), workloads.browsing_with_dead_sites
    ),
    "squid-ipv6": Scenario(topologies.squid_dual_stack, _SQUID, _WITH_TUNNELS),
    "squid-htcp": Scenario(topologies.squid_htcp_siblings, _SQUID, _WITH_PEER_HITS),
    "squid-intercept": Scenario(topologies.squid_intercepting, (*_SQUID, "iptables"), _WITH_REVALIDATION),
    "squid-ranges": Scenario(topologies.squid_widening_ranges, _SQUID, _BASIC, workloads.ranges),
    "varnish": Scenario(topologies.varnish_revalidating, _VARNISH, _WITH_REVALIDATION),
    "varnish-loopback": Scenario(topologies.varnish_beside_origin, _VARNISH, _BASIC),
    "varnish-crowd": Scenario(topologies.varnish_with_grace, _VARNISH, _BASIC, workloads.concurrent_requests),
    "varnish-h2c": Scenario(topologies.varnish_h2c, _VARNISH, _WITH_REVALIDATION, modules=("h2",)),
    "haproxy-http": _behind_haproxy(),
    "haproxy-proxy-v1": _behind_haproxy(mode="tcp", proxy_version=1),
    "haproxy-proxy-v2": _behind_haproxy(proxy_version=2),
    "hitch": Scenario(topologies.varnish_behind_hitch, (*_VARNISH, "hitch"), _WITH_REVALIDATION),
    "nginx": Scenario(topologies.nginx_stock, _NGINX, _BASIC),
    "nginx-slice": Scenario(topologies.nginx_slicing, _NGINX, _BASIC, workloads.ranges),
    "nginx-crowd": Scenario(topologies.nginx_collapsing, _NGINX, _BASIC, workloads.concurrent_requests),
    "nginx-tls": Scenario(
        topologies.nginx_tls, _NGINX, _WITH_REVALIDATION, modules=("h2",), needs_keylog=True
    ),
    "squid-digests": Scenario(
        topologies.squid_digest_siblings,
        _SQUID,
        (*_BASIC, "peer_hit"),
        workloads.browsing_in_shifts,
        after_traffic=_until_netdb_exchange,
    ),
}
