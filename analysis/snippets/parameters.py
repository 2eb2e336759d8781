"""What a snippet is filled in with, and the validation of all that came from the wire.

The languages quote in different ways, and some cannot quote at all. So text is admitted only if it consists
of characters that mean nothing in any of them, and a dot is written `[.]`, which needs no backslash.

A *pattern* names URLs: `*.css` and `/img/*.png` cover any query, `/blog/*` and `/about` none.
"""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

_HOST = re.compile(r"[a-z0-9_][a-z0-9_.-]{0,252}(:[0-9]{1,5})?")
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,39}")
_SEGMENT = r"(?!\.\.?(/|$))[A-Za-z0-9._~-]{1,100}"
_PATTERN = re.compile(rf"\*\.[a-z0-9]{{1,8}}|(/{_SEGMENT})*/({_SEGMENT}|\*(\.[a-z0-9]{{1,8}})?)?")
_HEADER = re.compile(r"(Cache-Control|Vary): [A-Za-z0-9=, -]{1,200}")

MAX_REGEX_CHARS = 800  # Squid and HAProxy limit the length of a line, and nginx that of a word


def is_host(text: str) -> bool:
    return _HOST.fullmatch(text) is not None


def is_name(text: str) -> bool:
    """Whether it can stand in a snippet as the name of a query parameter or a header."""
    return _NAME.fullmatch(text) is not None


def is_pattern(text: str) -> bool:
    return _PATTERN.fullmatch(text) is not None


def is_header(line: str) -> bool:
    return _HEADER.fullmatch(line) is not None


@dataclass(frozen=True)
class Parameters:
    """Each change uses a few of these. Text that is not valid raises ValueError."""

    sites: tuple[str, ...] = ()  # none means all
    patterns: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    queries: tuple[tuple[str, ...], ...] = ()  # each the names of one query's parameters, in order
    module: str = "proxy"  # the prefix of nginx's directives
    seconds: float = 0
    size: int = 0

    def __post_init__(self) -> None:
        names = (*self.names, self.module, *(name for query in self.queries for name in query))
        checks = ((is_host, self.sites), (is_pattern, self.patterns), (is_name, names))
        for is_valid, texts in checks:
            if not all(map(is_valid, texts)):
                raise ValueError(f"not safe in a configuration file: {texts!r}")

    @property
    def hosts(self) -> list[str]:
        return sorted({site.partition(":")[0] for site in self.sites})

    @property
    def path_regexes(self) -> list[str]:
        return [_path_regex(each) for each in self.patterns]

    def fields(self) -> dict[str, object]:
        """The values that templates refer to as `%(name)s`."""
        names = any_of(self.names)
        return {
            "sites": ", ".join(self.sites) or "these sites",
            "host_regex": f"{any_of(self.hosts)}(:[0-9]+)?" if self.sites else "[^/]*",
            "url_regex": "|".join(_path_regex(each) + "([?].*)?" * ("*." in each) for each in self.patterns),
            "name_regex": names,
            # Adjacent parameters with these names, which is how marketing tools append them
            "parameter_regex": f"(?:(?:{names[1:-1]})=[^&]*(?:&|$))+",
            "module": self.module,
            "seconds": round(self.seconds),
            "minutes": round(self.seconds / 60),
            "milliseconds": round(self.seconds * 1000),
            "bytes": self.size,
            "megabytes": -(-self.size // 2**20),
            "digest": f"{zlib.crc32(repr(self).encode()):08x}",  # gives each rule's file a name of its own
        }


def literal(text: str) -> str:
    """A regular expression for valid text."""
    return text.replace(".", "[.]")


def any_of(texts: Iterable[str]) -> str:
    return f"({'|'.join(map(literal, texts))})"


def _path_regex(pattern: str) -> str:
    return "[^?]*" + literal(pattern[1:]) if pattern[0] == "*" else literal(pattern).replace("*", "[^/?]*")
