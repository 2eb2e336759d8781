"""The recommendation, assumptions and warnings of the `workload` study."""

from ...common.formatting import counted, percent, size
from ..result import MetricsDict
from ..trace.columns import Trace

MIN_DIFFERENCE = 0.03  # of the hit ratio
WARMING_RISE = 0.01  # over the last quarter of the preloads
FEW_REQUESTS = 10_000


def recommendation(metrics: MetricsDict, trace: Trace) -> list[str]:
    total, bounds = metrics["total"], metrics["ceilings"]
    everything, storable, fresh, measured = (
        bounds[model]["hit_ratio"] for model in ("all", "headers", "fresh", "measured")
    )
    if not everything:
        return ["No object is asked for twice, so a cache that starts empty gains nothing from this trace."]
    sentences = [
        f"A cache that starts empty can serve at most {percent(everything)} of these requests and "
        f"{percent(bounds['all']['byte_hit_ratio'])} of their bytes. {size(total['object_bytes'])} "
        "would hold every object."
    ]
    if measured is not None:
        # A cache that starts empty cannot hit on objects stored before the trace began.
        comparable = bounds["recorded"]["hit_ratio"]
        opening = f"Counting revalidated copies, yours served {percent(measured)}"
        if measured - comparable >= MIN_DIFFERENCE:
            opening += f", or {percent(comparable)} without what it already held"
        if storable - comparable < MIN_DIFFERENCE:
            sentences.append(f"{opening}. More room would add little over a span as long as this trace.")
        else:
            caveat = (
                "" if trace.lifetime else " Headers that this input does not show may forbid some of that."
            )
            sentences.append(
                f"{opening}, where one infinite cache would serve {percent(storable)}.{caveat} "
                "`cachetap whatif size` shows how much of the gap more room would close"
                + (
                    ", and `cachetap whatif mesh` how much cooperation would."
                    if len(trace.caches) > 1
                    else "."
                )
            )
    else:
        sentences.append("`cachetap whatif size` shows how near a smaller cache comes.")
    worst = max(metrics["causes"], key=lambda each: each["seen_before"], default=None)
    if worst and worst["seen_before"] >= MIN_DIFFERENCE:
        sentences.append(
            f"Of what is not cacheable, look first at `{worst['cause']}`: up to "
            f"{percent(worst['seen_before'])} of requests would hit, if those answers are safe to share. "
            "For a capture, `cachetap report --findings` says why requests missed."
        )
    if storable - fresh >= MIN_DIFFERENCE:
        sentences.append(
            f"{percent(storable - fresh)} of requests would wait for a revalidation even in an infinite "
            "cache. Longer lifetimes, or fewer reloads, would spare them that."
        )
    most_requested, largest = (
        max(metrics["classes"], key=lambda name: metrics["classes"][name][key])
        for key in ("requests", "bytes")
    )
    if most_requested != largest:
        sentences.append(
            f"The class `{most_requested}` has the most requests and `{largest}` the most bytes, so "
            "choose a policy for either hits or bytes."
        )
    return sentences


def warnings(metrics: MetricsDict) -> list[str]:
    sentences = []
    curve = metrics["warm_up"]["hit_ratios"]["all"]
    gain = (curve[-1] or 0) - (curve[(len(curve) - 1) * 3 // 4] or 0)
    prewarmed_share = metrics["hits_at_first_sight"] or 0
    if gain >= WARMING_RISE:
        sentences.append(
            "The trace is too short to warm the cache: the last part of the warm-up still added "
            f"{gain * 100:.1f} points. A cache that runs for longer can beat these ceilings."
        )
    if prewarmed_share >= MIN_DIFFERENCE:
        sentences.append(
            f"{percent(prewarmed_share)} of requests hit on objects stored before the trace began. The "
            "ceilings count those as misses."
        )
        if (
            abs(metrics["ceilings"]["all"]["hit_ratio"] - metrics["ceilings"]["measured"]["hit_ratio"])
            < MIN_DIFFERENCE
        ):
            sentences.append(
                "The model All is near the measured ratio only because two errors cancel: it starts empty, "
                "and it keeps what your cache did not."
            )
    if 0 < metrics["judged_requests"] < metrics["requests"] * (1 - MIN_DIFFERENCE):
        sentences.append(
            f"The outcome is known for only {percent(metrics['judged_requests'] / metrics['requests'])} of "
            "requests. Measured, Recorded, CQP-X and Ideal rest on those alone."
        )
    if metrics["requests"] < FEW_REQUESTS:
        sentences.append(
            f"With only {counted(metrics['requests'], 'request')}, the trace may be too short to warm a "
            "cache, and alpha and beta are rough. A dash means too few to fit."
        )
    return sentences


def assumptions(metrics: MetricsDict, trace: Trace, has_clients: bool) -> list[str]:
    sentences = []
    if others := metrics["other_requests"]:
        sentences.append(
            f"Only GETs answered below 400 count, which leaves out {counted(others, 'request')}."
        )
    if trace.outcome or trace.lifetime:
        sentences.append(
            "A revalidated copy counts as a hit, except under Fresh. In `cachetap report` it does not."
        )
    if len(trace.caches) > 1:
        sentences.append(f"The ceilings are those of one cache in place of these {len(trace.caches):,}.")
    if not trace.lifetime:
        sentences.append("The input shows no lifetimes, so nothing expires.")
    if not has_clients:
        sentences.append("The input does not tell clients apart, so their repeats cannot be removed.")
    elif metrics["ideal_hit_ratio"]["counted"] is not None:
        sentences.append(
            "Ideal makes everything cacheable, so that browsers keep what they now ask for again. An address "
            "is taken to be one client."
        )
    return sentences
