"""What the `mesh` study says in words."""

from ...common.formatting import counted, duration, percent, size
from .job import Figures
from .model import ICP_MARGIN, SCHEMES
from .request_assignment import Spread

# Smaller differences are within the model's error, and not worth a change of configuration.
NOTICEABLE = 0.02
MEASURED_TOLERANCE = 0.05
_OWNERS = ("carp", "wccp")


def choose(results: list[Figures]) -> Figures:
    """The quickest scheme that pays. Of near equals, the best for bytes, and then the lightest on links."""
    alone = results[0]
    paying = [each for each in results[1:] if _pays(each) and not _overloaded(each)]
    if not paying:
        return alone
    quickest = max(_time_gain(each) for each in paying)
    paying = [each for each in paying if _time_gain(each) >= quickest - NOTICEABLE]
    most = max(_byte_gain(each) for each in paying)
    paying = [each for each in paying if _byte_gain(each) >= most - NOTICEABLE]
    # WCCP needs a router, and its balance is the luck of which sites share a bucket.
    return min(paying, key=lambda each: (each["scheme"] == "wccp", each["inter_cache_bytes"]))


def _time_gain(figures: Figures) -> float:
    return float(figures["latency_saved"] or 0)


def _byte_gain(figures: Figures) -> float:
    return float(figures["extra_bytes_saved"] / (figures["bytes_requested"] or 1))


def _pays(figures: Figures) -> bool:
    gains = _time_gain(figures), _byte_gain(figures)
    return max(gains) >= NOTICEABLE and min(gains) > -NOTICEABLE


def _overloaded(figures: Figures) -> bool:
    return max(figures["busiest_cpu_load"] or 0, figures["link_load"] or 0) >= 1


def recommendation(summary: Figures) -> list[str]:
    results = summary["results"]
    alone, best = results[0], choose(results)
    caches = f"{summary['caches']} caches of {size(alone['size'])}"
    if best is alone:
        words = [
            f"Keep the {caches} apart, with a hit ratio of {percent(alone['hit_ratio'])}. No scheme tried "
            f"saves {NOTICEABLE:.0%} of the time or the bytes without losing as much of the other, or "
            "overloading a CPU or a link."
        ]
    else:
        words = [
            f"Use {SCHEMES[best['scheme']]} between {caches}. The hit ratio goes from "
            f"{percent(alone['hit_ratio'])} to {percent(best['hit_ratio'])}, and the mean wait from "
            f"{duration(alone['latency'])} to {duration(best['latency'])}. {_trade(best)}"
        ]
    thrifty = max(results, key=_byte_gain)
    if _byte_gain(thrifty) >= _byte_gain(best) + NOTICEABLE:
        words.append(
            f"If only origin traffic matters, {SCHEMES[thrifty['scheme']]} saves the most, with a mean wait "
            f"of {duration(thrifty['latency'])}. {_trade(thrifty)}"
        )
    frugal = max(results, key=lambda each: (each["protocol_efficiency"] or 0) * _pays(each))
    if best["scheme"] in _OWNERS and frugal["scheme"] not in ("none", *_OWNERS):
        words.append(
            f"If traffic between the caches is dear, use {SCHEMES[frugal['scheme']]}. {_trade(frugal)}"
        )
    if best["scheme"] == "wccp":
        words.append("WCCP needs a router that supports it, and is for forward proxies only.")
    if best is not alone and (best["imbalance"] or 0) >= 1.5:
        words.append(f"The busiest cache would do {best['imbalance']:.1f} times the mean work.")
    return words


def _trade(figures: Figures) -> str:
    extra = figures["extra_bytes_saved"]
    return (
        f"Origins send {size(abs(extra))} {'less' if extra >= 0 else 'more'}, and "
        f"{size(figures['inter_cache_bytes'])} pass between the caches."
    )


def assumptions(trace: Spread, summary: Figures, size_given: bool) -> list[str]:
    alone = summary["results"][0]
    arrival = {
        "caches": "Each request arrives at the cache that it really went to.",
        "clients": "Clients are dealt to the caches in groups of near-equal load.",
        "requests": "Each request arrives at a random cache.",
    }
    words = [
        arrival[trace.split_by],
        f"Each cache is LRU, starts empty and holds {size(alone['size'])}."
        + ("" if size_given else " Give --size for your own."),
        f"Links to clients and between caches carry {alone['link_speed'] / 1e6:,g} Mbit/s with a round trip "
        f"of {duration(alone['rtt'])}, and have no queues. An HTTP request takes "
        f"{duration(summary['http_cpu'])} of a cache's one CPU. No cache fails.",
    ]
    if trace.timed_objects:
        rest = "; the rest get the mean" if trace.timed_objects < trace.objects else ""
        words.append(
            f"Origin delays are measured for {percent(trace.timed_objects / trace.objects)} of objects{rest}."
        )
        if not summary["collapses"]:
            words.append(
                "A request for an object that is still being fetched misses, unless you give --collapse."
            )
    else:
        words.append(f"Each origin fetch takes {duration(trace.origin_delay[0])}.")
    if trace.lifetime:
        words.append(f"As in Squid, ICP offers only copies that stay fresh for {ICP_MARGIN:.0f} s more.")
    else:
        words.append("The trace has no lifetimes, so nothing expires and savings are overstated.")
    if any(each["scheme"] == "digests" for each in summary["results"]):
        words.append(
            f"Digests have {counted(summary['digest_bits'], 'bit')} for each object, and are exchanged every "
            f"{duration(summary['digest_refresh'])}."
        )
    if "rate_factor" in summary["sweeps"] or alone["rate_factor"] != 1:
        words.append("Another request rate or origin delay changes waits, but not which requests hit.")
    return words


def warnings(trace: Spread, summary: Figures, delay_given: bool) -> list[str]:
    results = {each["scheme"]: each for each in summary["results"]}
    alone, words = results["none"], []
    if not alone["evictions"]:
        words.append(
            "The trace is too short to warm caches of this size: none ever filled. A longer one would give "
            "other hit ratios, and may favour another scheme."
        )
    elif len(trace) < 1000 * len(trace.caches):
        words.append(f"With only {counted(len(trace), 'request')}, the caches are barely warm.")
    if trace.split_by == "requests":
        why = "has fewer clients than caches" if trace.client else "names no clients"
        words.append(
            f"The trace {why}, so its requests were split. A user's repeats then reach different caches, "
            "which flatters cooperation."
        )
    if not trace.timed_objects and not delay_given:
        words.append("The trace has no origin delays, so the waits rest on a guess. Give --origin-delay.")
    if "digests" in results and results["digests"]["digest_rounds"] < 2:
        words.append(
            f"Digests were exchanged {counted(results['digests']['digest_rounds'], 'time')} in the trace's "
            f"{duration(trace.seconds)}, which is too few to judge them. Try a shorter --digest-refresh."
        )
    if overloaded := [SCHEMES[name] for name, each in results.items() if _overloaded(each)]:
        words.append(
            f"A CPU or a link cannot keep up with: {', '.join(overloaded)}. Do not rely on those waits."
        )
    if not trace.seconds:
        words.append("All requests have the same time, so loads are not known and waits are overstated.")
    elif len(trace) > 100 * trace.seconds and all(ts.is_integer() for ts in trace.ts[:1000]):
        words.append("Times are in whole seconds, so requests seem to come in bursts and wait too long.")
    measured = summary["measured"]
    if measured and trace.split_by == "caches":
        like = results.get("icp") if measured["peer_hits"] else alone
        if like and abs(like["hit_ratio"] - measured["hit_ratio"]) > MEASURED_TOLERANCE:
            words.append(
                f"The measured hit ratio is {percent(measured['hit_ratio'])}, but the replay with "
                f"{'no cooperation' if like is alone else 'ICP'} gives {percent(like['hit_ratio'])}. The "
                "real caches differ in size (--size), rules or scheme, or were already warm."
            )
    return words
