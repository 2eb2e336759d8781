"""Replaces clients' addresses in records with names that only the key's holder can work out."""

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


def key_from(path: str | None) -> bytes:
    if path is None:
        return secrets.token_bytes(32)
    fix = "Make one with: openssl rand -hex 32 > FILE"
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_KEY_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}. {fix}") from None
    key = data.removeprefix(b"\xef\xbb\xbf").strip()  # as an editor may save it
    if len(key) < MIN_KEY_BYTES or len(data) > MAX_KEY_BYTES:
        raise InputError(f"the key in {path} must have {MIN_KEY_BYTES} to {MAX_KEY_BYTES:,} bytes. {fix}")
    return key


class Pseudonyms:
    def __init__(self, key: bytes) -> None:
        self.key = key
        self.of = lru_cache(maxsize=65_536)(self._derive)

    def _derive(self, address: str) -> str:
        digest = hmac.digest(self.key, _plain(address).encode(errors="replace"), "sha256")
        return f"client-{digest.hex()[:PSEUDONYM_DIGITS]}"

    def apply(self, record: Fields) -> None:
        """The record is changed, but not the events that it was made from.

        Those that send a chain's fetches are caches, and keep their addresses, unless they use the client's.
        """
        parts = [record, *record.get("chain", ())]
        own = {_plain(record[name]) for name in _CLIENT_FIELDS if record[name]}
        servers = {_plain(part[name]) for part in parts for name in _SERVER_FIELDS if part.get(name)}
        senders = {_plain(part["client"]) for part in parts[1:] if part["client"]}
        kept = (servers | senders) - own - (set(map(_plain, _forwarded(record))) - servers)
        named = {each for part in parts for each in _addresses(part) if _plain(each) not in kept}
        hidden = {each: self.of(each) for each in named}
        # Some applications put the client's address in a URL or a header field. An origin's stays there.
        elsewhere = {
            form: name
            for each, name in hidden.items()
            for form in (each, _plain(each))
            if _is_address(form) and _plain(each) not in servers
        }
        for part in parts:
            for name in _CLIENT_FIELDS:
                part[name] = hidden.get(part[name], part[name])
            if members := _forwarded(part):
                listed = ", ".join(hidden.get(each, each) for each in members)
                part["request"] = replace(part["request"], forwarded_for=listed)
            for name in _FREE_TEXT:
                part[name] = _scrubbed(part[name], elsewhere)


def _addresses(part: Fields) -> Iterator[str]:
    found = (*(part[name] for name in _CLIENT_FIELDS), *_forwarded(part))
    return (each for each in found if each and each not in ("-", "unknown"))


def _forwarded(part: Fields) -> list[str]:
    listed = part["request"] and part["request"].forwarded_for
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
def _plain(address: str) -> str:
    """One spelling for each address, with no port."""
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
