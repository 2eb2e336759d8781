"""The recommendation, assumptions and warnings of the `mesh` study."""

from ...common.formatting import counted, duration, percent, size
from ..result import MetricsDict
from .model import ICP_MARGIN, SCHEMES
from .request_assignment import MeshTrace

# Smaller differences are within the model's error, and do not justify a change of configuration.
MIN_GAIN = 0.02
MEASURED_TOLERANCE = 0.05
_HASHING_SCHEMES = ("carp", "wccp")


def best_scheme(results: list[MetricsDict]) -> MetricsDict:
    """Return the fastest scheme that is beneficial and not overloaded, or else no cooperation.

    Near ties go to the scheme that saves the most bytes, and then to the least inter-cache traffic.
    """
    standalone = results[0]
    candidates = [each for each in results[1:] if _is_beneficial(each) and not _overloaded(each)]
    if not candidates:
        return standalone
    best_time_gain = max(_time_gain(each) for each in candidates)
    candidates = [each for each in candidates if _time_gain(each) >= best_time_gain - MIN_GAIN]
    best_byte_gain = max(_byte_gain(each) for each in candidates)
    candidates = [each for each in candidates if _byte_gain(each) >= best_byte_gain - MIN_GAIN]
    # WCCP needs a router, and its load balance depends on which sites happen to share a bucket.
    return min(candidates, key=lambda each: (each["scheme"] == "wccp", each["inter_cache_bytes"]))


def _time_gain(metrics: MetricsDict) -> float:
    return float(metrics["latency_saved"] or 0)


def _byte_gain(metrics: MetricsDict) -> float:
    return float(metrics["extra_bytes_saved"] / (metrics["bytes_requested"] or 1))


def _is_beneficial(metrics: MetricsDict) -> bool:
    """Whether a scheme noticeably saves time or bytes, without a noticeable loss in the other."""
    gains = _time_gain(metrics), _byte_gain(metrics)
    return max(gains) >= MIN_GAIN and min(gains) > -MIN_GAIN


def _overloaded(metrics: MetricsDict) -> bool:
    return max(metrics["busiest_cpu_load"] or 0, metrics["link_load"] or 0) >= 1


def recommendation(summary: MetricsDict) -> list[str]:
    results = summary["results"]
    standalone, best = results[0], best_scheme(results)
    caches = f"{summary['caches']} caches of {size(standalone['size'])}"
    if best is standalone:
        sentences = [
            f"Keep the {caches} apart, with a hit ratio of {percent(standalone['hit_ratio'])}. No scheme "
            f"tried saves {MIN_GAIN:.0%} of the time or the bytes without losing as much of the other, or "
            "overloading a CPU or a link."
        ]
    else:
        sentences = [
            f"Use {SCHEMES[best['scheme']]} between {caches}. The hit ratio goes from "
            f"{percent(standalone['hit_ratio'])} to {percent(best['hit_ratio'])}, and the mean wait from "
            f"{duration(standalone['latency'])} to {duration(best['latency'])}. {_traffic_sentence(best)}"
        ]
    best_for_bytes = max(results, key=_byte_gain)
    if _byte_gain(best_for_bytes) >= _byte_gain(best) + MIN_GAIN:
        sentences.append(
            f"If only origin traffic matters, {SCHEMES[best_for_bytes['scheme']]} saves the most, with a "
            f"mean wait of {duration(best_for_bytes['latency'])}. {_traffic_sentence(best_for_bytes)}"
        )
    most_efficient = max(results, key=lambda each: (each["protocol_efficiency"] or 0) * _is_beneficial(each))
    if best["scheme"] in _HASHING_SCHEMES and most_efficient["scheme"] not in ("none", *_HASHING_SCHEMES):
        sentences.append(
            f"If traffic between the caches is expensive, use {SCHEMES[most_efficient['scheme']]}. "
            f"{_traffic_sentence(most_efficient)}"
        )
    if best["scheme"] == "wccp":
        sentences.append("WCCP needs a router that supports it, and is for forward proxies only.")
    if best is not standalone and (best["imbalance"] or 0) >= 1.5:
        sentences.append(f"The busiest cache would do {best['imbalance']:.1f} times the mean work.")
    return sentences


def _traffic_sentence(metrics: MetricsDict) -> str:
    extra = metrics["extra_bytes_saved"]
    return (
        f"Origins send {size(abs(extra))} {'less' if extra >= 0 else 'more'}, and "
        f"{size(metrics['inter_cache_bytes'])} pass between the caches."
    )


def assumptions(trace: MeshTrace, summary: MetricsDict, has_size_option: bool) -> list[str]:
    standalone = summary["results"][0]
    arrival = {
        "caches": "Each request arrives at the cache that it really went to.",
        "clients": "Clients are assigned to the caches in groups of near-equal load.",
        "requests": "Each request arrives at a random cache.",
    }
    sentences = [
        arrival[trace.split_by],
        f"Each cache is LRU, starts empty and holds {size(standalone['size'])}."
        + ("" if has_size_option else " Give --size for your own."),
        f"Links to clients and between caches carry {standalone['link_speed'] / 1e6:,g} Mbit/s with a "
        f"round trip of {duration(standalone['rtt'])}, and have no queues. An HTTP request takes "
        f"{duration(summary['http_cpu'])} of a cache's one CPU. No cache fails.",
    ]
    if trace.timed_objects:
        rest = "; the rest get the mean" if trace.timed_objects < trace.objects else ""
        sentences.append(
            f"Origin delays are measured for {percent(trace.timed_objects / trace.objects)} of objects{rest}."
        )
        if not summary["collapses"]:
            sentences.append(
                "A request for an object that is still being fetched misses, unless you give --collapse."
            )
    else:
        sentences.append(f"Each origin fetch takes {duration(trace.origin_delay[0])}.")
    if trace.lifetime:
        sentences.append(f"As in Squid, ICP offers only copies that stay fresh for {ICP_MARGIN:.0f} s more.")
    else:
        sentences.append("The trace has no lifetimes, so nothing expires and savings are overstated.")
    if any(each["scheme"] == "digests" for each in summary["results"]):
        sentences.append(
            f"Digests have {counted(summary['digest_bits'], 'bit')} for each object, and are exchanged every "
            f"{duration(summary['digest_refresh'])}."
        )
    if "rate_factor" in summary["sweeps"] or standalone["rate_factor"] != 1:
        sentences.append("Another request rate or origin delay changes waits, but not which requests hit.")
    return sentences


def warnings(trace: MeshTrace, summary: MetricsDict, has_delay_option: bool) -> list[str]:
    results = {each["scheme"]: each for each in summary["results"]}
    standalone, sentences = results["none"], []
    if not standalone["evictions"]:
        sentences.append(
            "The trace is too short to warm caches of this size: none ever filled. A longer one would give "
            "other hit ratios, and may favour another scheme."
        )
    elif len(trace) < 1000 * len(trace.caches):
        sentences.append(f"With only {counted(len(trace), 'request')}, the caches are barely warm.")
    if trace.split_by == "requests":
        reason = "has fewer clients than caches" if trace.client else "names no clients"
        sentences.append(
            f"The trace {reason}, so its requests were split. A user's repeats then reach different caches, "
            "which flatters cooperation."
        )
    if not trace.timed_objects and not has_delay_option:
        sentences.append("The trace has no origin delays, so the waits rest on a guess. Give --origin-delay.")
    if "digests" in results and results["digests"]["digest_rounds"] < 2:
        sentences.append(
            f"Digests were exchanged {counted(results['digests']['digest_rounds'], 'time')} in the trace's "
            f"{duration(trace.seconds)}, which is too few to judge them. Try a shorter --digest-refresh."
        )
    if overloaded := [SCHEMES[name] for name, each in results.items() if _overloaded(each)]:
        sentences.append(
            f"A CPU or a link cannot keep up with: {', '.join(overloaded)}. Do not rely on those waits."
        )
    if not trace.seconds:
        sentences.append("All requests have the same time, so loads are not known and waits are overstated.")
    elif len(trace) > 100 * trace.seconds and all(ts.is_integer() for ts in trace.ts[:1000]):
        sentences.append("Times are in whole seconds, so requests seem to come in bursts and wait too long.")
    measured = summary["measured"]
    if measured and trace.split_by == "caches":
        comparable = results.get("icp") if measured["peer_hits"] else standalone
        if comparable and abs(comparable["hit_ratio"] - measured["hit_ratio"]) > MEASURED_TOLERANCE:
            sentences.append(
                f"The measured hit ratio is {percent(measured['hit_ratio'])}, but the replay with "
                f"{'no cooperation' if comparable is standalone else 'ICP'} gives "
                f"{percent(comparable['hit_ratio'])}. The real caches differ in size (--size), rules or "
                "scheme, or were already warm."
            )
    return sentences
