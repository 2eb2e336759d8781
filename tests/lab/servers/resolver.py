"""Starts the lab's DNS server."""

from .. import addresses
from ..harness.network import lab_program
from ..traffic import catalog
from .base import Server


class Resolver(Server):
    def __init__(self, lab, program="resolver"):
        super().__init__(lab, "resolver", lab.network.add_host("resolver", addresses.RESOLVER))
        zone = {name: address for name, (address, _) in lab.origin.endpoints.items()}
        zone[catalog.REFUSING_SITE.name] = catalog.REFUSING_SITE.address
        zone |= {name: address for address, name in addresses.CACHE_NAMES.items()}
        records = [f"{name}={address}" for name, address in zone.items()]
        self.serve(*lab_program(program), addresses.RESOLVER, *records, port=53)
