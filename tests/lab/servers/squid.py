"""Squid as a forward or intercepting proxy."""

import shutil

from .. import addresses
from ..traffic.client_routes import ClientRoute
from .base import LogEntry, Server

HTTP_PORT = 3128
INTERCEPT_PORT = 3129
ICP_PORT = 3130
HTCP_PORT = 4827

_CONFIG = """\
http_port {http_port}
visible_hostname {hostname}
http_access allow all
icp_access allow all
htcp_access allow all
dns_nameservers {resolver}
hosts_file none
negative_dns_ttl 1 second
cache_mem 32 MB
max_filedescriptors 1024
cache_effective_user proxy
pid_filename none
netdb_filename none
coredump_dir {folder}
cache_log {folder}/cache.log
strip_query_terms off
access_log stdio:{folder}/access.log squid
logformat joinable %ts.%03tu %>a %>p %rm %ru %Ss %Sh %<la %<lp %<p %err_code
access_log stdio:{folder}/joinable.log joinable
pinger_enable off
digest_generation off
# The adaptive timeout falls to 5 ms on so fast a network, and a busy machine would miss that.
icp_query_timeout 500
# Squid does not query its peers about a site that seems near, and every site here does.
minimum_direct_rtt 0
minimum_direct_hops 0
{settings}
"""

# Squid's shared memory files have fixed names. A private /dev/shm keeps Squids apart and goes when they do.
_WITH_PRIVATE_SHM = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh")


def peer(address, relation, query_port=0, options="no-digest no-netdb-exchange"):
    return f"cache_peer {addresses.CACHE_NAMES[address]} {relation} {HTTP_PORT} {query_port} {options}"


class Squid(Server):
    def __init__(self, lab, name, host, *settings, disk=False):
        super().__init__(lab, name, host)
        # Its log daemon would hold lines back.
        settings += (self.log_setup("squid")[0].replace("daemon:", "stdio:"),)
        if disk:
            (self.folder / "store/00/00").mkdir(parents=True)
            settings += (f"cache_dir ufs {self.folder}/store 32 1 1",)
        for folder in (self.folder, *self.folder.rglob("*")):
            shutil.chown(folder, "proxy")
        config = _CONFIG.format(
            http_port=HTTP_PORT,
            hostname=addresses.CACHE_NAMES[host.address],
            resolver=addresses.RESOLVER,
            folder=self.folder,
            settings="\n".join(settings),
        )
        self.serve(
            *_WITH_PRIVATE_SHM, "squid", "-N", "-d1", "-f", self.write("squid.conf", config), port=HTTP_PORT
        )

    def client_routes(self):
        return [ClientRoute(address, HTTP_PORT, forward_proxy=True) for address in self.host.addresses]

    def restart_empty(self):
        """For a Squid with no disk store."""
        self.process.kill()  # after SIGTERM it would refuse connections for seconds
        self.process.wait()
        self.serve_again()

    def entries(self):
        entries = []
        for line in self.read_lines("joinable.log"):
            ended, client, port, method, url, result, route, source, source_port, to_port, error = (
                line.split()
            )
            if result.startswith("UDP_") or url.startswith("error:"):
                continue
            outcome = _outcome(method, result, route, error)
            forwarded_from = (source, int(source_port)) if to_port == str(HTTP_PORT) else None
            entries.append(
                LogEntry(
                    self.host.address,
                    float(ended),
                    client,
                    int(port),
                    method,
                    url,
                    outcome,
                    f"{result}/{route}",
                    forwarded_from,
                )
            )
        return entries

    def access_log(self):
        return (self.folder / "access.log").read_text()


def _outcome(method, result, route, error):
    if method == "CONNECT":
        return "tunnel"
    if error != "-":
        return "error"
    if "REFRESH_UNMODIFIED" in result:
        return "revalidated"
    if "REFRESH_FAIL_OLD" in result:  # the stale copy, served because the origin failed
        return "hit"
    # A request collapsed onto an in-flight fetch is logged as a miss with no upstream.
    return "hit" if "_HIT" in result or route == "HIER_NONE" else "miss"
