"""Matches a URL that a user typed against those in the traffic."""

from difflib import get_close_matches
from urllib.parse import unquote

from ...events import InputError, Transaction
from ...events.urls import split_url

MAX_CANDIDATES = 2_000  # comparing them all takes about a second at worst
MAX_COMPARED = 200  # characters of each
SUGGESTIONS = 5


class UrlSearch:
    """Finds the requests for one URL, and remembers similar URLs to suggest.

    The scheme, a default port, the host's case and escapes do not matter. A bare path matches every site.
    """

    def __init__(self, typed: str) -> None:
        typed = typed.strip().partition("#")[0]
        if not typed:
            raise InputError("the URL is empty")
        is_bare = typed.startswith("/")
        _, site, path = split_url(typed) or split_url(f"http://{typed}") or ("", "", typed)
        self.site = None if is_bare else _normalised_site(site)
        self.path = unquote(path)
        self.name = _file_name(self.path)
        self.same_name: dict[str, str] = {}
        self.others: dict[str, str] = {}

    def matches(self, request: Transaction) -> bool:
        if request.url is None:
            return False
        site = _normalised_site(request.site or "")
        path = "/" if request.method == "CONNECT" else unquote(request.path or "")
        if path == self.path and (site == self.site or (self.site is None and request.method != "CONNECT")):
            return True
        candidates = self.same_name if _file_name(path) == self.name else self.others
        if len(candidates) < MAX_CANDIDATES:
            candidates.setdefault((path if self.site is None else site + path)[:MAX_COMPARED], request.url)
        return False

    def near(self) -> list[str]:
        """The URLs seen that are most like the typed one, the closest first."""
        wanted = ((self.site or "") + self.path)[:MAX_COMPARED]
        found = [
            candidates[text]
            for candidates, cutoff in ((self.same_name, 0.0), (self.others, 0.7))
            for text in get_close_matches(wanted, candidates, SUGGESTIONS, cutoff)
        ]
        return found[:SUGGESTIONS]


def _normalised_site(site: str) -> str:
    return site.lower().removesuffix(":80").removesuffix(":443")


def _file_name(path: str) -> str:
    return path.partition("?")[0].rstrip("/").rpartition("/")[2].lower()
