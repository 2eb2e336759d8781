"""Replaces clients' addresses in records with pseudonyms, which only the key's holder can compute."""

import hmac
import ipaddress
import re
import secrets
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, replace

from ...events import InputError
from .json_records import Fields

MIN_KEY_BYTES = 16  # with a key that can be guessed, all IPv4 addresses can be tried
MAX_KEY_BYTES = 4096
PSEUDONYM_DIGITS = 16  # no two of ten million clients are likely to share one

_WITH_PORT = re.compile(r"\[(.*)\](?::\d+)?|([^:]*):\d+")
_CLIENT_FIELDS = ("client", "proxied_client")
_SERVER_FIELDS = ("server", "cache")
_FREE_TEXT = ("url", "target", "path", "request", "response")


def load_key(path: str | None) -> bytes:
    """Reads a secret key from a file. With no path, returns a random one."""
    if path is None:
        return secrets.token_bytes(32)
    hint = "Make one with: openssl rand -hex 32 > FILE"
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_KEY_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}. {hint}") from None
    key = data.removeprefix(b"\xef\xbb\xbf").strip()  # as an editor may save it
    if len(key) < MIN_KEY_BYTES or len(data) > MAX_KEY_BYTES:
        raise InputError(f"the key in {path} must have {MIN_KEY_BYTES} to {MAX_KEY_BYTES:,} bytes. {hint}")
    return key


class Pseudonyms:
    def __init__(self, key: bytes) -> None:
        self.key = key
        self.of = lru_cache(maxsize=65_536)(self._derive)

    def _derive(self, address: str) -> str:
        digest = hmac.digest(self.key, _canonical(address).encode(errors="replace"), "sha256")
        return f"client-{digest.hex()[:PSEUDONYM_DIGITS]}"

    def apply(self, record: Fields) -> None:
        """Pseudonymises the record in place. The events that it was made from do not change.

        The senders of a chain's fetches are caches, and keep their addresses, unless they use the client's.
        """
        hops = [record, *record.get("chain", ())]
        own = {_canonical(record[name]) for name in _CLIENT_FIELDS if record.get(name)}
        servers = {_canonical(hop[name]) for hop in hops for name in _SERVER_FIELDS if hop.get(name)}
        senders = {_canonical(hop["client"]) for hop in hops[1:] if hop["client"]}
        kept = (servers | senders) - own - (set(map(_canonical, _forwarded(record))) - servers)
        private = {each for hop in hops for each in _addresses(hop) if _canonical(each) not in kept}
        pseudonyms = {each: self.of(each) for each in private}
        # Some applications put the client's address in a URL or a header. An origin's stays there.
        in_text = {
            form: name
            for each, name in pseudonyms.items()
            for form in (each, _canonical(each))
            if _is_address(form) and _canonical(each) not in servers
        }
        for hop in hops:
            for name in _CLIENT_FIELDS:
                if name in hop:
                    hop[name] = pseudonyms.get(hop[name], hop[name])
            if members := _forwarded(hop):
                listed = ", ".join(pseudonyms.get(each, each) for each in members)
                hop["request"] = replace(hop["request"], forwarded_for=listed)
            for name in _FREE_TEXT:
                if name in hop:
                    hop[name] = _scrubbed(hop[name], in_text)


def _addresses(hop: Fields) -> Iterator[str]:
    found = (*(hop.get(name) for name in _CLIENT_FIELDS), *_forwarded(hop))
    return (each for each in found if each and each not in ("-", "unknown"))


def _forwarded(hop: Fields) -> list[str]:
    listed = hop.get("request") and hop["request"].forwarded_for
    return [each.strip() for each in listed.split(",")] if listed else []


def _scrubbed(value: Any, names: dict[str, str]) -> Any:
    if isinstance(value, Struct):
        texts = {name: each for name, each in asdict(value).items() if isinstance(each, str)}
        if not any(address in "\n".join(texts.values()) for address in names):
            return value
        return replace(value, **{name: _scrubbed(each, names) for name, each in texts.items()})
    for address, name in names.items():
        if value and address in value:
            digit = "0-9a-fA-F" if ":" in address else "0-9"
            value = re.sub(rf"(?:(?<![{digit}])|(?<=%\w\w)){re.escape(address)}(?![{digit}])", name, value)
    return value


@lru_cache(maxsize=65_536)
def _canonical(address: str) -> str:
    """Returns the canonical form of an address, with no port."""
    match = _WITH_PORT.fullmatch(address)
    host = (match[1] or match[2] or "") if match else address
    if not _is_address(host):
        return address.lower()
    parsed = ipaddress.ip_address(host)
    return str(getattr(parsed, "ipv4_mapped", None) or parsed)


@lru_cache(maxsize=65_536)
def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True
