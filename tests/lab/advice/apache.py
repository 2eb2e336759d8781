"""Apache httpd with mod_proxy and mod_cache_disk."""

from .caches import Cache

_MODULES = ("mpm_event", "authz_core", "proxy", "proxy_http", "cache", "cache_disk", "headers", "setenvif")


class Apache(Cache):
    software, user = "apache", "www-data"
    config = (
        "".join(f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n" for name in _MODULES)
        + """\
ServerRoot §folder
DefaultRuntimeDir §folder
PidFile apache.pid
ServerName cache.example
Listen §address:80
User www-data
Group www-data
StartServers 1
ServerLimit 1
ThreadsPerChild 50
MaxRequestWorkers 50
ErrorLog error.log
CustomLog access.log "%h %l %u %t \\"%r\\" %>s %b %v \\"%{cache-status}e\\" us=%D"
CacheRoot §folder
§root
§sites
"""
    )
    places = (
        ("Beside CacheRoot", "root"),
        ("top of each VirtualHost", "top"),
        ("the VirtualHost", "end"),
        ("ProxyPass line", "proxy_pass"),
    )

    def paste(self, where, text):
        if "any disablereuse" in where:
            self.slots["proxy_pass"] = []
        super().paste(where, text)

    def sites(self):
        return "\n".join(
            f"<VirtualHost *:80>\n§top\nServerName {name}\nCacheEnable disk /\n"
            f"ProxyPass / http://{address}:{port}/ §proxy_pass\n§own\n§end\n</VirtualHost>"
            for name, (address, port) in self.lab.origin.endpoints.items()
        )

    def check(self):
        self.host.run("apache2", "-t", "-f", self.path)

    def start(self):
        # In a session of its own, because it signals its whole process group when it stops.
        self.serve("setsid", "apache2", "-DFOREGROUND", "-f", self.path, port=self.port)
