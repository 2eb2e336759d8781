"""The words about a finding that the terminal and the pages share."""

from ..common.formatting import duration, listed, percent, size
from ..http.software import SOFTWARE_NAMES
from ..miss_reasons.titles import TITLES
from .summary import Results
from .text import has_verdict, is_mostly_estimated, log_format_command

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


def estimate_mark(results: Results) -> str:
    """Goes before a time or size of origin fetches, which is an estimate unless the fetches were seen."""
    return "~" if "bandwidth_saved" in results["estimated"] else ""


def costs(row: Results, results: Results) -> tuple[str, str]:
    """The origin time and bytes of a finding, a reason or a URL."""
    mark, seconds, count = estimate_mark(results), row["seconds"], row["bytes"]
    return mark * bool(seconds) + duration(seconds), mark * bool(count) + size(count)


def saving(finding: Results, results: Results) -> str:
    """What its change would save, or "" if that is not known."""
    known = (finding["seconds"], finding["bytes"])
    return " and ".join(text for text, value in zip(costs(finding, results), known, strict=True) if value)


def main_reason(missed_url: Results) -> str:
    return TITLES.get(missed_url["reason"], TITLES["unknown"])


def unchecked(results: Results) -> str | None:
    """The harm that this input cannot show, so that finding none is no all-clear."""
    if not is_mostly_estimated(results):
        return None
    harms = "private responses that were shared, or copies served past their lifetime"
    if results["evidence"] != "log":
        return f"With the origin hidden, the traffic does not show {harms}."
    return f"This log does not show {'stale hits, ' * (not results['hits_judged'])}{harms}."


def nothing_found(results: Results) -> str:
    if not has_verdict(results):
        return "Too little was seen to advise on. `cachetap report` says why."
    if limit := unchecked(results):
        more = "A capture of both sides of the cache shows more"
        if results["evidence"] == "log" and not results["hits_judged"]:
            more += f", and so does a log set up by {log_format_command(results)}"
        return f"No change can be advised from this, which is no all-clear. {limit} {more}."
    return "No change was found that is both safe and worthwhile in this traffic."
