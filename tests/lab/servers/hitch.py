"""hitch: terminates TLS and passes the stream on behind a PROXY v2 header."""

from ..traffic import catalog
from ..traffic.client_routes import ClientRoute
from . import varnish
from .base import Server


class Hitch(Server):
    def __init__(self, lab, name, host, cache):
        super().__init__(lab, name, host)
        self.serve(
            "hitch",
            f"--frontend=[{host.address}]:{catalog.TLS_PORT}",
            f"--backend=[{cache.host.address}]:{varnish.PROXY_PORT}",
            *("--write-proxy-v2", "--alpn-protos=http/1.1", "--user=nobody", "--group=nogroup"),
            "--ocsp-dir=",
            lab.certificate,
            port=catalog.TLS_PORT,
        )

    def client_route(self):
        return ClientRoute(self.host.address, catalog.TLS_PORT, tls=True)
