"""nginx with little more than `proxy_cache` on: it adds no header, and sends the upstream's name as Host."""

import shutil
from collections import defaultdict

from ..traffic import catalog
from ..traffic.client_routes import ClientRoute
from .base import LogEntry, Server

_CONFIG = """\
daemon off;
user www-data;
pid {folder}/nginx.pid;
error_log stderr;
events {{ worker_connections 1000; }}
http {{
    log_format cache '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
                     '"$http_referer" "$http_user_agent" $upstream_cache_status';
    log_format joinable '$msec $remote_addr $remote_port $request_method $request_uri '
                        '$upstream_cache_status $request_id';
    access_log {folder}/access.log cache;
    access_log {folder}/joinable.log joinable;
    client_body_temp_path {folder}/body;
    proxy_temp_path {folder}/proxy;
    proxy_cache_path {folder}/store keys_zone=store:1m;
    proxy_cache store;
    {settings}
    {sites}
}}
"""
_SITE = """
    upstream backend{number} {{ {upstream} }}
    server {{
        listen {listen};
        server_name {name};
        {locations}
    }}
"""
_UPSTREAM = "server {address}:{port};"
_LOCATIONS = "location / {{ proxy_pass http://backend{number}; }}"

# In this order, the first status found among a request's slices is the status of the whole request.
_OUTCOMES = {
    "MISS": "miss",
    "EXPIRED": "miss",
    "BYPASS": "miss",
    "-": "miss",
    "REVALIDATED": "revalidated",
    "STALE": "hit",
    "UPDATING": "hit",
    "HIT": "hit",
}


class Nginx(Server):
    """`upstream` and `locations` are formatted with each site's `number`, `name`, `address` and `port`."""

    def __init__(self, lab, name, host, *settings, tls=False, upstream=_UPSTREAM, locations=_LOCATIONS):
        super().__init__(lab, name, host)
        shutil.chown(self.folder, "www-data")
        self._tls = tls
        self._port = catalog.TLS_PORT if tls else 80
        listen = f"{host.address}:{self._port}"
        if tls:
            listen += " ssl http2"
            settings += (f"ssl_certificate {lab.certificate};", f"ssl_certificate_key {lab.certificate};")
        settings += tuple(self.log_setup("nginx"))
        site_config = _SITE.replace("{upstream}", upstream).replace("{locations}", locations)
        sites = [
            site_config.format(number=number, name=site, address=address, port=port, listen=listen)
            for number, (site, (address, port)) in enumerate(lab.origin.endpoints.items())
        ]
        config = _CONFIG.format(folder=self.folder, settings="\n    ".join(settings), sites="".join(sites))
        self.serve("nginx", "-c", self.write("nginx.conf", config), port=self._port)

    def client_route(self, **protocol):
        return ClientRoute(self.host.address, self._port, tls=self._tls, **protocol)

    def restart_empty(self):
        self.process.terminate()  # SIGKILL would leave the worker serving
        self.process.wait(30)
        shutil.rmtree(self.folder / "store")
        self.serve_again()

    def entries(self):
        entries = []
        for lines in self._lines_by_request():
            _, (ended, client, port, method, url, _) = lines[-1]
            statuses = [fields[-1] for _, fields in lines]
            outcome = next(outcome for status, outcome in _OUTCOMES.items() if status in statuses)
            # The request's own line is written last, but has the status of its first slice.
            cache_status = "+".join([statuses[-1], *statuses[:-1]])
            entries.append(
                LogEntry(
                    self.host.address, float(ended), client, int(port), method, url, outcome, cache_status
                )
            )
        return entries

    def access_log(self):
        """Without the lines for subrequests, which operators do not log."""
        numbers = sorted(lines[-1][0] for lines in self._lines_by_request())
        all_lines = self.read_lines("access.log")
        return "".join(f"{all_lines[number]}\n" for number in numbers)

    def _lines_by_request(self):
        """Numbered lines. With `log_subrequest` a request has one for each slice."""
        requests = defaultdict(list)
        for number, line in enumerate(self.read_lines("joinable.log")):
            *fields, request_id = line.split()
            requests[request_id].append((number, fields))
        return requests.values()
