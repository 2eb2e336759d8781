"""HAProxy with a cache section."""

from .caches import Cache


class Haproxy(Cache):
    software = "haproxy"
    config = """\
global
    maxconn 200
    nbthread 1
    log stdout format raw local0
defaults
    mode http
    log global
    option httplog
    timeout connect 5s
    timeout client 30s
    timeout server 30s
cache store
§cache
frontend web
    bind §address:80
§connections
    use_backend %[req.hdr(host)]
§sites
"""
    places = (
        ("cache section", "cache"),
        ("frontend and the backend", "connections"),
        ("that backend", "reuse"),
        ("cache-use line", "before_lookup"),
        ("above your own http-response", "above"),
        ("cache-store line", "before_storing"),
    )

    def __init__(self, lab, name, host, settings, snippets=()):
        super().__init__(lab, name, host, {"cache": "total-max-size 64"} | settings, snippets)

    def paste(self, where, text):
        if "lower values" in where:
            own = dict(line.split() for part in self.slots["cache"] for line in part.split("\n"))
            for name, value in map(str.split, text.split("\n")):
                own[name] = max(int(value), int(own.get(name, 0)))
            self.slots["cache"] = [f"{name} {value}" for name, value in own.items()]
        else:
            super().paste(where, text)

    def sites(self):
        return "\n".join(
            f"backend {name}\n§connections\n§reuse\n§above\n§own\n"
            "§before_lookup\nhttp-request cache-use store\n"
            "§before_storing\nhttp-response cache-store store\n"
            f"server origin {address}:{port}"
            for name, (address, port) in self.lab.origin.endpoints.items()
        )

    def check(self):
        self.host.run("haproxy", "-c", "-dW", "-f", self.path)  # -dW: a warning fails too

    def start(self):
        self.serve("haproxy", "-db", "-f", self.path, port=self.port)
