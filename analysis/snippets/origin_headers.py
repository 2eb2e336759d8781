"""The headers that an origin is advised to send in place of its own."""

from functools import lru_cache

from ..http import cacheability

_KEPT_DIRECTIVES = frozenset(
    {
        "public",
        "immutable",
        "no-transform",
        "must-revalidate",
        "proxy-revalidate",
        "stale-while-revalidate",
        "stale-if-error",
    }
)


@lru_cache(maxsize=256)
def cache_control(present: str | None, lifetime: int, is_sharing: bool) -> str:
    """Adds neither `public` nor `s-maxage`: both let caches share responses to requests with credentials."""
    directives = cacheability.directives(present)
    if "private" in directives or "no-store" in directives:  # these overruled the rest
        directives = {}
    parts = [
        f"{name}={cacheability.delta_seconds(value)}" if value else name
        for name, value in directives.items()
        if name in _KEPT_DIRECTIVES and not (is_sharing and name == "must-revalidate")
    ]
    if "s-maxage" not in directives:
        return "Cache-Control: " + ", ".join([*parts, f"max-age={lifetime}"])
    if "max-age" in directives:
        parts.append(f"max-age={cacheability.delta_seconds(directives['max-age'])}")
    return "Cache-Control: " + ", ".join([*parts, f"s-maxage={lifetime}"])


def vary_without(varied: tuple[str, ...], dropped: tuple[str, ...]) -> str:
    return "Vary: " + (
        ", ".join([header_name(name) for name in varied if name not in dropped]) or "Accept-Encoding"
    )


def header_name(name: str) -> str:
    return name.replace("_", "-").title()
