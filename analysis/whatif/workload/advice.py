"""What the figures of the study `workload` mean, in plain words."""

from typing import Any

from ...common.formatting import counted, percent, size
from ..trace.columns import Trace

Figures = dict[str, Any]

NOTABLE = 0.03  # of the hit ratio
STILL_RISING = 0.01  # over the last quarter of the preloads
FEW_REQUESTS = 10_000


def recommendation(figures: Figures, trace: Trace) -> list[str]:
    total, ceilings = figures["total"], figures["ceilings"]
    everything, storable, fresh, measured = (
        ceilings[model]["hit_ratio"] for model in ("all", "headers", "fresh", "measured")
    )
    if not everything:
        return ["No object is asked for twice, so a cache that starts empty gains nothing from this trace."]
    said = [
        f"A cache that starts empty can serve at most {percent(everything)} of these requests and "
        f"{percent(ceilings['all']['byte_hit_ratio'])} of their bytes. {size(total['object_bytes'])} "
        "would hold every object."
    ]
    if measured is not None:
        # Hits on what was stored before the trace began are beyond any cache that starts empty.
        comparable = ceilings["recorded"]["hit_ratio"]
        opening = f"Counting revalidated copies, yours served {percent(measured)}"
        if measured - comparable >= NOTABLE:
            opening += f", or {percent(comparable)} without what it already held"
        if storable - comparable < NOTABLE:
            said.append(f"{opening}. More room would add little over a span as long as this trace.")
        else:
            doubt = (
                "" if trace.lifetime else " Headers that this input does not show may forbid some of that."
            )
            said.append(
                f"{opening}, where one infinite cache would serve {percent(storable)}.{doubt} "
                "`cachetap whatif size` shows how much of the gap more room would close"
                + (
                    ", and `cachetap whatif mesh` how much cooperation would."
                    if len(trace.caches) > 1
                    else "."
                )
            )
    else:
        said.append("`cachetap whatif size` shows how near a smaller cache comes.")
    worst = max(figures["causes"], key=lambda each: each["seen_before"], default=None)
    if worst and worst["seen_before"] >= NOTABLE:
        said.append(
            f"Of what is not cacheable, look first at `{worst['cause']}`: up to "
            f"{percent(worst['seen_before'])} of requests would hit, if those answers are safe to share. "
            "For a capture, `cachetap report --findings` says why requests missed."
        )
    if storable - fresh >= NOTABLE:
        said.append(
            f"{percent(storable - fresh)} of requests would wait for a revalidation even in an infinite "
            "cache. Longer lifetimes, or fewer reloads, would spare them that."
        )
    most, largest = (
        max(figures["classes"], key=lambda name: figures["classes"][name][key])
        for key in ("requests", "bytes")
    )
    if most != largest:
        said.append(
            f"The class `{most}` has the most requests and `{largest}` the most bytes, so choose a policy "
            "for either hits or bytes."
        )
    return said


def warnings(figures: Figures) -> list[str]:
    said = []
    curve = figures["warm_up"]["hit_ratios"]["all"]
    gain = (curve[-1] or 0) - (curve[(len(curve) - 1) * 3 // 4] or 0)
    held = figures["hits_at_first_sight"] or 0
    if gain >= STILL_RISING:
        said.append(
            "The trace is too short to warm the cache: the last part of the warm-up still added "
            f"{gain * 100:.1f} points. A cache that runs for longer can beat these ceilings."
        )
    if held >= NOTABLE:
        said.append(
            f"{percent(held)} of requests hit on objects stored before the trace began. The ceilings count "
            "those as misses."
        )
        if (
            abs(figures["ceilings"]["all"]["hit_ratio"] - figures["ceilings"]["measured"]["hit_ratio"])
            < NOTABLE
        ):
            said.append(
                "The model All is near the measured ratio only because two errors cancel: it starts empty, "
                "and it keeps what your cache did not."
            )
    if 0 < figures["judged_requests"] < figures["requests"] * (1 - NOTABLE):
        said.append(
            f"The outcome is known for only {percent(figures['judged_requests'] / figures['requests'])} of "
            "requests. Measured, Recorded, CQP-X and Ideal rest on those alone."
        )
    if figures["requests"] < FEW_REQUESTS:
        said.append(
            f"With only {counted(figures['requests'], 'request')}, the trace may be too short to warm a "
            "cache, and alpha and beta are rough. A dash means too few to fit."
        )
    return said


def assumptions(figures: Figures, trace: Trace, has_clients: bool) -> list[str]:
    said = []
    if others := figures["other_requests"]:
        said.append(f"Only GETs answered below 400 count, which leaves out {counted(others, 'request')}.")
    if trace.outcome or trace.lifetime:
        said.append(
            "A revalidated copy counts as a hit, except under Fresh. In `cachetap report` it does not."
        )
    if len(trace.caches) > 1:
        said.append(f"The ceilings are those of one cache in place of these {len(trace.caches):,}.")
    if not trace.lifetime:
        said.append("The input shows no lifetimes, so nothing expires.")
    if not has_clients:
        said.append("The input does not tell clients apart, so their repeats cannot be removed.")
    elif figures["ideal_hit_ratio"]["counted"] is not None:
        said.append(
            "Ideal makes everything cacheable, so that browsers keep what they now ask for again. An address "
            "is taken to be one client."
        )
    return said
