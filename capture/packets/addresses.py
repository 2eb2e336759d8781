"""Formats IP addresses."""

import socket
from functools import lru_cache


@lru_cache(maxsize=65536)
def format_address(packed: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)
