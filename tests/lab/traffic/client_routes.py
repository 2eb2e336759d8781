"""The address and protocol by which a user reaches the sites."""

from dataclasses import dataclass

from . import catalog


@dataclass(frozen=True)
class ClientRoute:
    # None: straight to each site's own address.
    address: str | None = None
    port: int = 80
    forward_proxy: bool = False
    tls: bool = False
    http2: bool = False
    # Reach HTTP/2 by an Upgrade header, not by prior knowledge.
    upgrade: bool = False

    def destination(self, site_name):
        """Return the address and port to connect to for this site, or None if it cannot be reached."""
        if self.address:
            return self.address, self.port
        return next(((site.address, self.port) for site in catalog.SITES if site.name == site_name), None)


DIRECT = ClientRoute()
