"""What the operator tells us about roles, where the traffic cannot."""

import ipaddress
from collections.abc import Iterable

from ...events import InputError

Place = tuple[str, int | None]  # None stands for any port


class ConfiguredCaches:
    """A cache is written ADDRESS[:PORT][=SENDING_ADDRESS,...], and an origin ADDRESS[:PORT]."""

    def __init__(self, caches: Iterable[str] = (), origins: Iterable[str] = ()) -> None:
        self.caches: dict[Place, list[str]] = {}
        for text in caches:
            listens, _, sends = text.partition("=")
            senders = [_address(each, text) for each in sends.split(",") if sends]
            self.caches.setdefault(_place(listens, text), []).extend(senders)
        self.origins = {_place(text, text) for text in origins}

    def senders_of(self, endpoint: tuple[str, int]) -> list[str] | None:
        """The further addresses that a declared cache sends from. None if it is not declared."""
        if not self.caches or self.is_origin(endpoint):
            return None
        return self.caches.get(endpoint, self.caches.get((endpoint[0], None)))

    def is_origin(self, endpoint: tuple[str, int]) -> bool:
        return endpoint in self.origins or (endpoint[0], None) in self.origins


def _place(text: str, whole: str) -> Place:
    host, colon, port = text.strip().rpartition(":")
    if not colon or (":" in host and not host.endswith("]")):
        return _address(text, whole), None
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536):
        raise InputError(f"in {whole!r}, {port!r} is not a port")
    return _address(host, whole), int(port)


def _address(text: str, whole: str) -> str:
    try:
        return str(ipaddress.ip_address(text.strip().strip("[]")))
    except ValueError:
        where = "" if text == whole else f"in {whole!r}, "
        raise InputError(f"{where}{text!r} is not an IP address (a capture holds no host names)") from None
