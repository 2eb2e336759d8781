"""Matches a URL as a person types it against those in the traffic."""

from difflib import get_close_matches
from urllib.parse import unquote

from ...events import InputError, Transaction
from ...events.urls import split_url

MAX_CANDIDATES = 2_000  # comparing them all takes about a second at worst
MAX_COMPARED = 200  # characters of each
SUGGESTIONS = 5


class UrlSearch:
    """The scheme, a default port, the host's case and escapes do not matter. A bare path fits every site."""

    def __init__(self, typed: str) -> None:
        typed = typed.strip().partition("#")[0]
        if not typed:
            raise InputError("the URL is empty")
        is_bare = typed.startswith("/")
        _, site, path = split_url(typed) or split_url(f"http://{typed}") or ("", "", typed)
        self.site = None if is_bare else _plain(site)
        self.path = unquote(path)
        self.name = _name(self.path)
        self.namesakes: dict[str, str] = {}
        self.others: dict[str, str] = {}

    def matches(self, request: Transaction) -> bool:
        if request.url is None:
            return False
        site = _plain(request.site or "")
        path = "/" if request.method == "CONNECT" else unquote(request.path or "")
        if path == self.path and (site == self.site or (self.site is None and request.method != "CONNECT")):
            return True
        candidates = self.namesakes if _name(path) == self.name else self.others
        if len(candidates) < MAX_CANDIDATES:
            candidates.setdefault((path if self.site is None else site + path)[:MAX_COMPARED], request.url)
        return False

    def near(self) -> list[str]:
        """The closest first."""
        wanted = ((self.site or "") + self.path)[:MAX_COMPARED]
        found = [
            candidates[text]
            for candidates, cutoff in ((self.namesakes, 0.0), (self.others, 0.7))
            for text in get_close_matches(wanted, candidates, SUGGESTIONS, cutoff)
        ]
        return found[:SUGGESTIONS]


def _plain(site: str) -> str:
    return site.lower().removesuffix(":80").removesuffix(":443")


def _name(path: str) -> str:
    return path.partition("?")[0].rstrip("/").rpartition("/")[2].lower()
