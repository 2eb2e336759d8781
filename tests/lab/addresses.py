"""The address plan. Only ranges reserved for documentation, so a recording can be published."""

INSIDE = "192.0.2.0/24"
OUTSIDE = "203.0.113.0/24"

FRONT = "192.0.2.10"
CACHE_A = "192.0.2.11"
CACHE_B = "192.0.2.12"
PARENT = "192.0.2.13"
RESOLVER = "192.0.2.53"
USERS = [f"192.0.2.{host}" for host in range(101, 113)]

# A second address of cache A, for a cache that does not send from where it listens.
CACHE_A_OUTBOUND = "203.0.113.2"

# Squid recognises a request for its own digest by name, so caches need names.
CACHE_NAMES = {CACHE_A: "cache-a.example", CACHE_B: "cache-b.example", PARENT: "parent.example"}


def is_ipv6(address):
    return ":" in address


def ipv6_address_for(address):
    """Return the IPv6 address of the dual-stack host that has this IPv4 address."""
    subnet = 1 if address.startswith("192.0.2.") else 2
    return f"2001:db8:{subnet}::{address.rsplit('.', 1)[1]}"
