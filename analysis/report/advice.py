"""The words about a finding that the terminal and the pages share."""

from ..common.formatting import duration, listed, percent, size
from ..http.software import SOFTWARE_NAMES
from .summary import Results

MAX_SHOWN_SNIPPETS = 6
MAX_SHOWN_URLS = 10


def subjects(finding: Results, limit: int = 3) -> str:
    return listed(finding["subjects"], limit)


def prediction(finding: Results, results: Results) -> str | None:
    """The figures that the change would move, for this traffic."""
    if (predicted := finding["predicted"]) is None:
        return None
    parts = []
    for name, label, show in (
        ("hit_ratio", "hit ratio", percent),
        ("wait", "mean wait", duration),
        ("origin_bytes", "origin traffic", lambda each: size(each * results["requests_judged"])),
    ):
        if figure := predicted[name]:
            before, after = show(figure["before"]), show(figure["after"])
            parts.append(f"{label} stays {before}" if before == after else f"{label} {before} to {after}")
    basis = "by replay" if predicted["method"] == "replay" else "at best"
    return f"Estimated {basis}: {', '.join(parts)}."


def target(snippet: Results) -> str:
    return SOFTWARE_NAMES.get(snippet["target"], "Origin")


def software(results: Results) -> str:
    """Which software the snippets are for."""
    if names := [name for key, name in SOFTWARE_NAMES.items() if key in results["software"].values()]:
        return f"Snippets are for {' and '.join(names)}; if that is wrong, give `--cache-software`."
    return "The cache's software was not recognised: give `--cache-software` for snippets."


def nothing_found(results: Results) -> str:
    if results["hit_ratio"] is None:
        return "Too little was seen to advise on. `cachetap report` says why."
    if results["evidence"] == "log":
        return "This log shows nothing to change. Most causes need headers, which only a capture has."
    return "No change was found that is both safe and worthwhile in this traffic."
