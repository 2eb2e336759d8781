"""Groups URLs into the patterns that a rule can name. `snippets.parameters` describes their form."""

# Of files that are the same for everybody on nearly every site
_ASSETS = frozenset({"css", "js", "mjs", "woff", "woff2", "ttf", "otf", "eot", "ico", "wasm"})
# Of files that may be somebody's own, so that one directory says nothing of another
_MEDIA = frozenset({"png", "jpg", "jpeg", "gif", "webp", "avif", "svg", "mp3", "mp4", "webm", "pdf", "zip"})

MAX_PATTERN_CHARS = 200


def group_of(path: str) -> str | None:
    """The pattern for a path and its like. A page at the top of a site has no like."""
    directory, _, name = path.rpartition("/")
    extension = name.rpartition(".")[2] if "." in name else ""
    if extension in _ASSETS:
        return f"*.{extension}"
    if len(directory) > MAX_PATTERN_CHARS:
        return None
    if extension in _MEDIA:
        return f"{directory}/*.{extension}"
    return f"{directory}/*" if directory else None


def section_of(path: str) -> str:
    """The first directory, with both slashes. "" for a page at the top of a site."""
    return path[: path.find("/", 1) + 1][:MAX_PATTERN_CHARS]


def is_exact(target: str) -> bool:
    """Whether a path and query can stand for itself in a scope."""
    return (
        len(target) <= MAX_PATTERN_CHARS
        and target.startswith("/")
        and "*" not in target
        and " " not in target
    )


def is_asset(pattern: str) -> bool:
    return pattern.startswith("*.")


def is_file(pattern: str) -> bool:
    """Whether a pattern or a path names static files, and not pages."""
    extension = pattern.rpartition(".")[2]
    return "?" not in pattern and (extension in _ASSETS or extension in _MEDIA)
