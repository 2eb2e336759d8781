"""Plain configurations of each cache, with a slot for each place that a snippet's `where` can name."""

import re
import shutil
from collections import defaultdict
from string import Template

from .. import addresses
from ..servers.base import Server
from ..servers.varnish import backends_vcl
from ..traffic.client_routes import ClientRoute


class _Slots(Template):
    delimiter = "§"


class Cache(Server):
    """`settings` are the operator's own lines, by slot."""

    software = ""
    config = ""
    places = ()  # pairs of a pattern for `where`, and its slot
    port, is_forward_proxy, user = 80, False, None

    def __init__(self, lab, name, host, settings, snippets=()):
        super().__init__(lab, name, host)
        if self.user:
            shutil.chown(self.folder, self.user)
        self.slots = defaultdict(list, {slot: [text] for slot, text in settings.items()})
        for snippet in snippets:
            self.paste(snippet["where"], snippet["text"])
        self.path = self.write("config", self.text())

    def paste(self, where, text):
        [slot] = [slot for pattern, slot in self.places if re.search(pattern, where)]
        if "in place of" in where:
            directives = {_directive(line) for line in text.split("\n")}
            kept = [
                line
                for part in self.slots[slot]
                for line in part.split("\n")
                if _directive(line) not in directives
            ]
            self.slots[slot] = kept
        self.slots[slot].append(text)

    def text(self):
        values = defaultdict(str, folder=self.folder, address=self.host.address)
        values |= {slot: "\n".join(parts) for slot, parts in self.slots.items()}
        return _Slots(self.config.replace("§sites", self.sites())).substitute(values)

    def sites(self):
        return ""

    def check(self):
        """Raises LabError unless the cache's own check accepts the configuration."""
        raise NotImplementedError

    def start(self):
        raise NotImplementedError

    def client_route(self):
        return ClientRoute(self.host.address, self.port, self.is_forward_proxy)


def _directive(line):
    return re.split(r"[ =]", line.strip())[0]


class Nginx(Cache):
    software, user = "nginx", "www-data"
    config = """\
daemon off;
user www-data;
pid §folder/nginx.pid;
error_log stderr;
events {}
http {
    access_log §folder/access.log;
    client_body_temp_path §folder/body;
    proxy_temp_path §folder/proxy;
    proxy_cache_path §folder/store keys_zone=store:1m §cache_path;
    proxy_cache store;
    §http
    §sites
}
"""
    places = (
        ("server block", "server"),
        ("In the location|Beside your other", "location"),
        ("upstream block", "upstream"),
        ("http block", "http"),
        ("cache_path line", "cache_path"),
    )

    def sites(self):
        return "\n".join(
            f"upstream backend{number} {{ server {address}:{port}; §upstream }}\n"
            f"server {{ listen §address:80; server_name {name};\n§server\n"
            f"location / {{ proxy_pass http://backend{number};\n§location\n}} }}"
            for number, (name, (address, port)) in enumerate(self.lab.origin.endpoints.items())
        )

    def check(self):
        self.host.run("nginx", "-t", "-e", "stderr", "-c", self.path)

    def start(self):
        self.serve("nginx", "-e", "stderr", "-c", self.path, port=self.port)


class Varnish(Cache):
    software = "varnish"
    config = "vcl 4.1;\nimport std;\n§above\n§sites\n§own\n"
    places = (("above your own subroutines", "above"), ("command line", "storage"))

    def sites(self):
        """The operator's subroutine comes after the snippets, and must still run."""
        return backends_vcl(self.lab.origin.endpoints, "")

    def check(self):
        self.host.run(*self._command(), "-C")

    def start(self):
        self.serve(*self._command(), "-F", "-T", "none", "-a", f"{self.host.address}:80", port=self.port)

    def _command(self):
        options = " ".join(self.slots["storage"] or ["-s malloc,32m"]) + " " + " ".join(self.slots["options"])
        parameters = "-pthread_pool_min=20", "-pthread_pools=1", "-pvsl_space=2M"
        return (
            "varnishd",
            "-j",
            "none",
            "-n",
            self.folder / "work",
            "-f",
            self.path,
            *parameters,
            *options.split(),
        )


class Squid(Cache):
    software, user = "squid", "proxy"
    port, is_forward_proxy = 3128, True
    config = f"""\
§above
http_port 3128
visible_hostname cache.example
http_access allow all
dns_nameservers {addresses.RESOLVER}
hosts_file none
max_filedescriptors 1024
cache_effective_user proxy
pid_filename none
netdb_filename none
coredump_dir §folder
cache_log §folder/cache.log
access_log stdio:§folder/access.log squid
pinger_enable off
digest_generation off
refresh_pattern -i (/cgi-bin/|\\?) 0 0% 0
refresh_pattern . 0 20% 4320
§own
§end
"""
    places = (("above", "above"), ("end of squid.conf", "end"), ("new file", "file"))

    def paste(self, where, text):
        if path := re.search(r"new file, (\S+),", where):
            self.slots["file"] = [path[1], text]
        else:
            super().paste(where, text)

    def check(self):
        self.host.run(*self._command(), "-k", "parse")

    def start(self):
        self.serve(*self._command(), "-N", "-d1", port=self.port)

    def _command(self):
        """Its shared memory files have fixed names, and a snippet's file goes into a private /etc/squid."""
        path, text = self.slots["file"] or ("/etc/squid/unused", "")
        script = (
            'mount -t tmpfs tmpfs /dev/shm && mount -t tmpfs -o mode=755 tmpfs /etc/squid && cp "$0" "$1"'
        )
        private = "unshare", "--mount", "sh", "-c", f'{script} && shift && exec "$@"'
        return *private, self.write("file", text + "\n"), path, "squid", "-f", self.path
