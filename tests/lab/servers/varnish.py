"""Varnish with its built-in policy. The VCL picks each site's backend, and a topology may add to it."""

from ..traffic.client_routes import ClientRoute
from .base import LogEntry, Server

HTTP_PORT = 80
PROXY_PORT = 6086

_COMBINED_WITH_HANDLING = '%h %l %u %t "%r" %s %b "%{Referer}i" "%{User-agent}i" %{Varnish:handling}x'
_CLIENT_FORMAT = (
    "%{Varnish:vxid}x %{VSL:Timestamp:Resp[1]}x %h %{VSL:ReqStart[2]}x %m %U%q %{Varnish:handling}x"
)
# A fetch's Begin record names the client request that caused it. Its first status is the origin's own.
_BACKEND_FORMAT = "%{VSL:Begin[2]}x %{VSL:BerespStatus}x"


class Varnish(Server):
    def __init__(self, lab, name, host, vcl="", backend="", **parameters):
        super().__init__(lab, name, host)
        self._workdir = self.folder / "work"
        parameters = {"thread_pool_min": 20, "thread_pools": 1, "vsl_space": "16M"} | parameters
        log_vcl, self._header_format, _ = self.log_setup("varnish")
        vcl = f"{log_vcl}\n{backends_vcl(lab.origin.endpoints, backend)}{vcl}"
        self.serve(
            *(
                "varnishd",
                "-F",
                "-j",
                "none",
                "-T",
                "none",
                "-n",
                self._workdir,
                "-i",
                name,
                "-s",
                "malloc,32m",
            ),
            *("-a", f"{host.address}:{HTTP_PORT}", "-a", f"{host.address}:{PROXY_PORT},PROXY"),
            *("-f", self.write("lab.vcl", f"vcl 4.1;\n{vcl}")),
            *(f"-p{parameter}={value}" for parameter, value in parameters.items()),
            port=HTTP_PORT,
        )

    def client_route(self, **protocol):
        return ClientRoute(self.host.address, HTTP_PORT, **protocol)

    def entries(self):
        origin_status = dict(line.split() for line in self._format_log("-b", _BACKEND_FORMAT).splitlines())
        entries = []
        for line in self._format_log("-c", _CLIENT_FORMAT).splitlines():
            vxid, ended, client, port, method, url, handling = line.split()
            outcome = _outcome(handling, origin_status.get(vxid))
            entries.append(
                LogEntry(self.host.address, float(ended), client, int(port), method, url, outcome, handling)
            )
        return entries

    def access_log(self):
        return self._format_log("-c", _COMBINED_WITH_HANDLING)

    def header_log(self):
        return self._format_log("-j", self._header_format)

    def _format_log(self, option, line_format):
        return self.host.run("varnishncsa", "-d", "-n", self._workdir, option, "-F", line_format)


def backends_vcl(endpoints, backend):
    backends, choices = [], []
    for number, (site, (address, port)) in enumerate(endpoints.items()):
        backends.append(f'backend site{number} {{ .host = "{address}"; .port = "{port}"; {backend} }}')
        choices.append(f'if (req.http.host == "{site}") {{ set req.backend_hint = site{number}; }}')
    return "\n".join([*backends, "sub vcl_recv {", *choices, "}", ""])


def _outcome(handling, origin_status):
    if handling == "hit":
        return "hit"
    if handling == "synth":
        return "error"
    return "revalidated" if handling == "miss" and origin_status == "304" else "miss"
