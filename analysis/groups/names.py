"""Bounds the number of path prefixes, clients and user agents that are told apart."""

from collections import Counter
from collections.abc import Sequence

from ..common.bounded_table import BoundedTable
from ..metrics.totals import OTHERS

HEAVY_SHARE = 20  # a value is named while it has a twentieth of the recent weight
_HEAVY_SHARE = HEAVY_SHARE  # a C variable when compiled, which other modules cannot import
HALVING_WEIGHT = 4000
MAX_NAME = 200  # characters
MAX_SITES = 2000
MAX_PREFIXES = 200  # of one site
MAX_SUBDIRECTORIES = 16  # with more, they are names of things and not parts of the site
MAX_WORD = 24  # characters; a longer path segment is taken for an identifier


class HeavyHitters:
    """Names the first `free` values, and after them only those that weigh most."""

    def __init__(self, free: int = 0) -> None:
        self.free = free
        self.named: set[str] = set()
        self.weights: dict[str, int] = {}
        self.total = 0

    def name_of(self, value: str, weight: int) -> str:
        if len(value) > MAX_NAME:
            value = value[:MAX_NAME]
        if self.free and (value in self.named or len(self.named) < self.free):
            self.named.add(value)
            return value
        own = self.weights.get(value, 0)
        own += weight
        self.weights[value] = own
        self.total += weight
        is_heavy = own * _HEAVY_SHARE >= self.total
        if self.total >= HALVING_WEIGHT:
            self._halve()
        return value if is_heavy else OTHERS

    def _halve(self) -> None:
        weights, self.weights = self.weights, {}
        self.total //= 2
        for value, weight in weights.items():
            if weight * _HEAVY_SHARE * 4 > self.total:
                self.weights[value] = weight // 2


class SitePrefixes:
    def __init__(self) -> None:
        self.names: dict[str, str] = {}  # by the start of the path
        self.subdirectories: dict[str, int] = {}


class Prefixes:
    """Names a path by its site and up to two directories, or by the longest of the `given` prefixes."""

    def __init__(self, counters: Counter[str], given: Sequence[str] = ()) -> None:
        self.given = sorted((each.removesuffix("*") for each in given), key=len, reverse=True)
        self.sites = BoundedTable[SitePrefixes](MAX_SITES, counters, "site_prefixes")
        self.heavy = HeavyHitters()

    def name_of(self, site: str, path: str, weight: int) -> str:
        for prefix in self.given:
            if (path if prefix.startswith("/") else site + path).startswith(prefix):
                return f"{site}{prefix}*" if prefix.startswith("/") else f"{prefix}*"
        known = self.sites.get(site)
        if known is None:
            known = self.sites.put(site, SitePrefixes())
        start = path[: prefix_length(path)]
        name = known.names.get(start)
        return self._learn(known, site, start, weight) if name is None else name

    def _learn(self, known: SitePrefixes, site: str, start: str, weight: int) -> str:
        parent = start[: start.rfind("/", 0, len(start) - 1) + 1]
        siblings = known.subdirectories.get(parent, 0)
        if len(known.names) < MAX_PREFIXES and (len(parent) <= 1 or siblings < MAX_SUBDIRECTORIES):
            known.subdirectories[parent] = siblings + 1
            name = known.names[start] = _name(site, start)
            return name
        if self.heavy.name_of(start, weight) is not OTHERS:
            return _name(site, start)
        return _name(site, parent if len(parent) > 1 and siblings else "")


def _name(site: str, start: str) -> str:
    return site[:MAX_NAME] + (f"{start}*" if len(start) > 1 and start.endswith("/") else start or "/*")


def prefix_length(path: str) -> int:
    """How much of the path names a part of the site: 0 if none does.

    /product/2/reviews    /product/       an identifier ends it
    /en/shop/red-shoes/   /en/shop/       so does the second directory
    /shop/shoes/          /shop/          a last segment is a page's name
    /search?q=a           /search         unless it is the only one
    """
    kept = depth = digits = hyphens = 0
    start, size = 1, len(path)
    for index in range(1, size + 1):
        character = path[index] if index < size else "?"
        if character != "/" and character != "?" and character != ";":
            digits += "0" <= character <= "9"
            hyphens += character == "-"
            continue
        length = index - start
        if digits >= 3 or 0 < digits == length or hyphens >= 2 or length > MAX_WORD:
            return kept
        if character != "/":
            return kept if depth else index
        if depth and (index + 1 == size or path[index + 1] == "?"):
            return kept
        kept = start = index + 1
        depth += 1
        digits = hyphens = 0
        if depth == 2:
            break
    return kept
