"""Which listening addresses share a store. Caches are named by address, so a dual-stack one has two names."""

from collections import Counter

from ...events import Chain
from ..common.bounded_table import BoundedTable
from ..replay.replayer import MAX_CACHES


class Stores:
    """An IPv4 and an IPv6 listener on one port are one cache if they alone fetch from the same address."""

    def __init__(self, counters: Counter[str]) -> None:
        # By the address of its fetches and its own port: the first listener's name, or "" if it is not alone
        self.listeners = BoundedTable[str](MAX_CACHES, counters, "reason_cache")
        self.aliases = BoundedTable[str](MAX_CACHES, counters, "reason_cache")

    def add_fetch(self, chain: Chain) -> None:
        if chain.server is None or chain.peers:
            return
        key, name = (chain.server.client, chain.cache.port), chain.cache.name
        first = self.listeners.get(key)
        if first is None:
            self.listeners.put(key, name)
        elif first and first != name and self.name_of(name) != first:
            if first.startswith("[") == name.startswith("[") or self.aliases.get(first) is not None:
                self.listeners.put(key, "")  # several caches share the address, as behind a NAT
            else:
                self.aliases.put(name, first)
                self.aliases.put(first, first)

    def name_of(self, listener: str) -> str:
        return (self.aliases.get(listener) or listener) if self.aliases.young else listener
