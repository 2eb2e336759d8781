"""Compares two reports. The result is what `compare --json` prints."""

from collections.abc import Iterator, Sequence
from typing import Any

from ..common.formatting import percent
from ..metrics.totals import OTHERS
from .figures import FIGURES
from .findings import compare_findings
from .samples import ASSUMED_DESIGN_EFFECT, ASSUMED_VARIATION, Method, Sampler, method_for
from .saved_report import Report
from .verdicts import MIN_REQUESTS, Change, changes

FORMAT_VERSION = 1
ERROR_RATE = 0.01  # of each overall interval, and of all the sites' intervals together
NOTABLE_UNATTRIBUTED_SHARE = 0.05

Comparison = dict[str, Any]


def compare(before: Report, after: Report, names: Sequence[str] = ("BEFORE", "AFTER")) -> Comparison:
    method = method_for(before, after)
    samplers = Sampler(before, method), Sampler(after, method)
    overall = changes(*samplers, None, ERROR_RATE)
    requests = {
        site: [report.sites[site].requests if site in report.sites else 0 for report in (before, after)]
        for site in (before.sites | after.sites)
        if site != OTHERS  # it holds different sites on each side
    }
    tested = sum(min(counts) >= MIN_REQUESTS for counts in requests.values())
    site_error_rate = ERROR_RATE / (max(1, tested) * len(FIGURES))  # Bonferroni's correction
    sites = {
        site: changes(*samplers, site, site_error_rate)
        for site in sorted(requests, key=lambda site: (-sum(requests[site]), site))
        if any(requests[site])
    }
    verdict = _verdict(overall, sites)
    can_compare_findings = before.evidence == after.evidence and verdict != "unknown"
    return {
        "version": FORMAT_VERSION,
        "verdict": verdict,
        "before": _side(names[0], before),
        "after": _side(names[1], after),
        "method": method.value,
        "confidence": 1 - ERROR_RATE,
        "overall": overall,
        "sites": sites,
        "findings": compare_findings(before, after, overall, can_compare_findings),
        "notes": list(_notes(before, after, method)),
    }


def new_harms(comparison: Comparison) -> list[dict[str, Any]]:
    return [each for each in comparison["findings"]["new"] if each["severity"] == "harm"]


def _verdict(overall: dict[str, Change], sites: dict[str, dict[str, Change]]) -> str:
    verdicts = {change["verdict"] for group in (overall, *sites.values()) for change in group.values()}
    if real := verdicts & {"better", "worse"}:
        return "mixed" if len(real) == 2 else str(real.pop())
    # That the failures or the bytes are unchanged says too little of a cache.
    is_unchanged = any(overall[name]["verdict"] == "unchanged" for name in ("hit_ratio", "wait"))
    return "unchanged" if is_unchanged else "unknown"


def _side(name: str, report: Report) -> dict[str, Any]:
    return {"name": name, **{key: getattr(report, key) for key in ("evidence", "start", "end", "requests")}}


def _notes(before: Report, after: Report, method: Method) -> Iterator[str]:
    for side, report in (("BEFORE", before), ("AFTER", after)):
        unattributed, origins = report.bytes.unattributed or 0, report.bytes.origins or 0
        if not report.requests:
            yield f"{side} has no request to a cache. `cachetap report` on it says what to try."
        elif report.hit_ratio is None:
            yield f"{side} has too few known outcomes for ratios. `cachetap report` on it says why."
        elif unattributed > NOTABLE_UNATTRIBUTED_SHARE * origins > 0:
            share = percent(unattributed / origins)
            yield f"{share} of the origin bytes in {side} belong to no request, and count as mix."
    if before.evidence != after.evidence:
        sides = f"BEFORE is a {before.evidence} and AFTER is a {after.evidence}"
        if "log" in (before.evidence, after.evidence):
            yield (
                f"{sides}, so wait, origin bytes, staleness and findings cannot be compared. A log's hits "
                "are the cache's own claims."
            )
        else:
            yield f"{sides}, so findings cannot be compared."
    if bool(before.sites) != bool(after.sites) and before.requests and after.requests:
        yield f"{'AFTER' if before.sites else 'BEFORE'} names no sites, so sites cannot be compared."
    if method is Method.SITES:
        yield (
            "A report from an earlier release is compared by site only: a cold cache or other traffic within "
            "a site looks like a real change, and only the cache's own errors count as failures. Intervals "
            f"assume a design effect of {ASSUMED_DESIGN_EFFECT:g}, and for wait and bytes a standard "
            f"deviation of {ASSUMED_VARIATION:g} times the mean."
        )
