"""Matches a URL, prefix or glob that a user typed against those in the traffic."""

import re
from difflib import get_close_matches
from itertools import islice
from typing import Literal
from urllib.parse import unquote

from ...events import InputError, Transaction
from ...events.urls import split_url

MAX_CANDIDATES = 2_000  # comparing them all takes about a second at worst
MAX_COMPARED = 200  # characters of each
SUGGESTIONS = 5

Glob = list[str]  # the literal parts, with any text between them


class UrlSearch:
    """Finds the requests for one URL or a pattern, and remembers similar URLs to suggest.

    The scheme, a default port, the host's case and escapes do not matter. A bare path matches every site.
    In a pattern, `*` stands for any text, and so does the end of one that ends with a slash.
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
        self.globs = _globs(typed, self.site, path)
        self.same_name: dict[str, str] = {}
        self.others: dict[str, str] = {}

    def match(self, request: Transaction) -> Literal["exact", "pattern"] | None:
        if request.url is None:
            return None
        site = _normalised_site(request.site or "")
        path = "/" if request.method == "CONNECT" else unquote(request.path or "")
        if path == self.path and (site == self.site or (self.site is None and request.method != "CONNECT")):
            return "exact"
        if self.site is not None or request.method != "CONNECT":
            for site_glob, path_glob in self.globs:
                if _fits(path, path_glob) and _fits(site, site_glob):
                    return "pattern"
        candidates = self.same_name if _file_name(path) == self.name else self.others
        if len(candidates) < MAX_CANDIDATES:
            candidates.setdefault((path if self.site is None else site + path)[:MAX_COMPARED], request.url)
        return None

    def near(self) -> list[str]:
        """The URLs seen that are most like the typed one, the closest first."""
        wanted = ((self.site or "") + self.path)[:MAX_COMPARED]
        found = [
            candidates[text]
            for candidates, cutoff in ((self.same_name, 0.0), (self.others, 0.7))
            for text in get_close_matches(wanted, candidates, SUGGESTIONS, cutoff)
        ]
        return found[:SUGGESTIONS]


def _globs(typed: str, site: str | None, path: str) -> list[tuple[Glob, Glob]]:
    """Pairs for the site and the path. A request must fit one pair."""
    if "*" not in typed and not typed.endswith("/"):
        return []
    if site is not None and "/" not in typed.rpartition("://")[2] and path == "/":
        # *.example names sites, and *.css names files.
        return [(_glob(site), _glob("*")), (_glob("*"), _glob(typed))]
    if site == "*":
        path = "*" + path
    return [(_glob("*" if site is None else site), _glob(path + "*" * path.endswith("/")))]


def _glob(pattern: str) -> Glob:
    return [unquote(part) for part in re.split(r"\*+", pattern)]  # so %2A is a literal star


def _fits(text: str, glob: Glob) -> bool:
    """Takes the first place for each part, which is never wrong. So nothing is tried twice."""
    if len(glob) == 1:
        return text == glob[0]
    at, end = len(glob[0]), len(text) - len(glob[-1])
    if at > end or not (text.startswith(glob[0]) and text.endswith(glob[-1])):
        return False
    for part in islice(glob, 1, len(glob) - 1):
        if (at := text.find(part, at, end)) < 0:
            return False
        at += len(part)
    return True


def _normalised_site(site: str) -> str:
    return site.lower().removesuffix(":80").removesuffix(":443")


def _file_name(path: str) -> str:
    return path.partition("?")[0].rstrip("/").rpartition("/")[2].lower()
