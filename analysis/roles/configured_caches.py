"""The caches and origins that the operator names, for when the traffic cannot show them."""

import ipaddress
from collections.abc import Iterable

from ...events import InputError

AddressPattern = tuple[str, int | None]  # an address, and a port or None for any


class ConfiguredCaches:
    """A cache is written ADDRESS[:PORT][=SENDING_ADDRESS,...], and an origin ADDRESS[:PORT]."""

    def __init__(self, caches: Iterable[str] = (), origins: Iterable[str] = ()) -> None:
        self.caches: dict[AddressPattern, list[str]] = {}
        for text in caches:
            listens, _, sends = text.partition("=")
            senders = [_address(each, text) for each in sends.split(",") if sends]
            self.caches.setdefault(_pattern(listens, text), []).extend(senders)
        self.origins = {_pattern(text, text) for text in origins}

    def senders_of(self, endpoint: tuple[str, int]) -> list[str] | None:
        """The extra addresses that a configured cache sends from. None if it is not configured."""
        if not self.caches or self.is_origin(endpoint):
            return None
        return self.caches.get(endpoint, self.caches.get((endpoint[0], None)))

    def is_origin(self, endpoint: tuple[str, int]) -> bool:
        return endpoint in self.origins or (endpoint[0], None) in self.origins


def _pattern(text: str, option_value: str) -> AddressPattern:
    host, colon, port = text.strip().rpartition(":")
    if not colon or (":" in host and not host.endswith("]")):
        return _address(text, option_value), None
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536):
        raise InputError(f"in {option_value!r}, {port!r} is not a port")
    return _address(host, option_value), int(port)


def _address(text: str, option_value: str) -> str:
    try:
        return str(ipaddress.ip_address(text.strip().strip("[]")))
    except ValueError:
        where = "" if text == option_value else f"in {option_value!r}, "
        raise InputError(f"{where}{text!r} is not an IP address (a capture holds no host names)") from None
