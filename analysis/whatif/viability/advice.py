"""The viability study in words."""

from dataclasses import replace

from ...common.formatting import counted, duration, percent
from ..trace.columns import Trace
from .inputs import ASSUMED_TIME_RATIO, Site
from .tail_latency import PAGE_OBJECTS, Tail
from .trace_estimates import Survey

WORTHWHILE = 1.1  # a smaller speedup hardly repays the work of running a mesh
FEW = 30  # a count below this is uncertain by more than a third
WARM_SECONDS = 4 * 86_400  # the soonest that Dykes's simulated hit rates levelled off
STILL_WARMING = 0.1  # a rise in the hit rate from the first half to the second
DISAGREEMENT = 0.05  # of the time spent on local misses


def recommendation(site: Site, tail: Tail | None) -> list[str]:
    if not site.knows_peer_hit_rate:
        return [
            f"There is no peer hit rate to go by. {_needed(site)}",
            "Give --peer-hit-rate, or the traces of all the caches together for an estimate.",
        ]
    sentences = [_verdict(site), *_limits(site)]
    if tail or (site.model.found and site.model.time_ratio > 1):
        sentences.append(_slowest(site, tail))
    return sentences


def counted_share(site: Site) -> float | None:
    """Of the time that local misses would take alone, the share saved, request by request."""
    if site.seconds_saved is None or not (site.survey and site.origin_time):
        return None
    return site.seconds_saved / (site.survey.misses * site.origin_time)


def _verdict(site: Site) -> str:
    model, seen, saved, share = site.model, site.survey, site.seconds_saved, counted_share(site)
    share = model.time_saved if share is None else share  # a count outranks the model
    if share >= 1 - 1 / WORTHWHILE:
        verdict = "pays" if site.is_as_recorded else "would pay"
    elif share > 0:
        verdict = "gains little" if site.is_as_recorded else "would gain little"
    else:
        verdict = "does not pay" if site.is_as_recorded else "would not pay"
    text = f"Cooperation {verdict}: the wait for local misses is "
    text += (
        _change(share)
        if _disagrees(site)
        else f"{_change(model.time_saved)}, a speedup of {model.speedup:.3f}"
    )
    if seen and saved is not None and seen.total_time + saved > 0:
        text += (
            f". In this trace it {'saved' if saved > 0 else 'cost'} {duration(abs(saved))}, which is "
            f"{percent(abs(saved) / (seen.total_time + saved))} of the wait for all requests"
        )
    return text + "."


def _change(saved: float) -> str:
    return f"{percent(abs(saved))} {'shorter' if saved > 0 else 'longer'}" if saved else "the same"


def _disagrees(site: Site) -> bool:
    share, modelled = counted_share(site), site.model.time_saved
    return share is not None and (abs(share - modelled) > DISAGREEMENT or share * modelled < 0)


def _limits(site: Site) -> list[str]:
    model = site.model
    if model.time_ratio <= 1:
        return [
            "Peers are no faster than origins, so no peer hit rate can save time. It may still save bytes."
        ]
    if not model.peer_hit_rate:
        return [f"Peers have nothing that this cache misses. {_needed(site)}"]
    sentences = []
    if model.found:
        bearable, wait = site.wait_of(model.max_overhead), site.wait_of(model.overhead)
        text = f"It breaks even at an overhead of {model.max_overhead:.4g} peer fetches for each request"
        if bearable:
            text += f", which is a query wait of {duration(bearable)} for each local miss"
            text += f". The wait is {duration(wait)}" if wait else ""
        sentences.append(text + ".")
    if model.efficiency < 1 and (ideal := replace(model, efficiency=1.0).speedup) > model.speedup + 0.005:
        sentences.append(
            f"Peers serve {percent(model.found)} of local misses, which is {percent(model.efficiency)} of "
            "those that they hold fresh. "
            f"Finding all would give a speedup of {ideal:.3f}."
        )
    if model.ceiling:
        sentences.append(
            f"At a peer hit rate of {percent(model.peer_hit_rate)}, no faster link or lookup "
            f"can take the speedup past {model.ceiling:.3f}."
        )
    if model.speedup < WORTHWHILE and model.found:
        sentences.append(_needed(site))
    return sentences


def _needed(site: Site) -> str:
    model = site.model
    even, worthwhile = model.peer_hit_rate_for(1.0), model.peer_hit_rate_for(WORTHWHILE)
    if even is None:
        return "With these fetch times and this overhead, no peer hit rate would save time."
    if worthwhile is None:
        return f"With these fetch times and this overhead, no peer hit rate gives a speedup of {WORTHWHILE}."
    text = f"For a speedup of {WORTHWHILE}, peers must hold {percent(worthwhile)} of what this cache misses"
    return text + (f", and {percent(even)} to break even." if even else ".")


def _slowest(site: Site, tail: Tail | None) -> str:
    if tail is None:
        return (
            f"Expect about {percent(site.model.found)} fewer slow misses at best. "
            "The slowest stay, since the rest still go to origins."
        )
    *others, longest = tail.percentiles
    text = (
        f"The slowest local miss takes {duration(longest.alone)} alone and "
        f"{duration(longest.cooperating)} with cooperation."
    )
    if high := [each for each in others if each.percentile <= 95]:
        text += (
            f" The {high[-1].percentile}th percentile goes from {duration(high[-1].alone)} "
            f"to {duration(high[-1].cooperating)}."
        )
    return text


def warnings(site: Site, trace: Trace | None) -> list[str]:
    seen, sources = site.survey, site.sources
    if seen is None or trace is None:
        return []
    found = []
    if "simulated" in (sources["local_hit_rate"], sources["peer_hit_rate"]) and trace.seconds < WARM_SECONDS:
        found.append(
            f"The trace covers {duration(trace.seconds)}, and a cache takes days to warm. "
            "Simulated caches start empty, so they lack what was fetched before it."
        )
    elif sources["local_hit_rate"] != "given" and (rise := _rise(seen)) > STILL_WARMING:
        found.append(
            f"The cache was still warming: its hit rate rose by {rise * 100:.0f} points from the first half "
            "of the trace to the second. Use a longer trace, or skip the start with --since."
        )
    shared = seen.peer_hits + seen.overlooked
    if sources["peer_hit_rate"] in ("measured", "simulated") and shared < FEW:
        found.append(f"The peer hit rate rests on {shared} of {seen.misses:,} misses, so it is rough.")
    if sources["time_ratio"] == "assumed":
        found.append(
            f"No peer fetch was timed, so peers are taken to be {ASSUMED_TIME_RATIO} times as fast as "
            "origins. One on your own network is far faster: give --peer-time or --time-ratio."
        )
    elif sources["time_ratio"] == "measured" and not seen.paired_origin_time:
        found.append("No peer hit has a baseline, so the time ratio compares fetches of different objects.")
    if seen.peer_hits and sources["overhead"] == "assumed":
        found.append(
            "No query wait was seen. Digests have none, but a log hides those of ICP and HTCP, "
            "and the gain is then overstated: give --query-wait."
        )
    if _disagrees(site):
        found.append(
            f"The model makes the wait {_change(site.model.time_saved)}, since it takes all misses to be "
            "alike. Here they are not, so the recommendation follows the count of each request."
        )
    if site.seconds_saved is not None and 0 < site.seconds_saved < seen.detour:
        found.append(
            f"Misses took {duration(seen.detour)} longer in all than their origin fetches, more than "
            "was saved. If that is a detour through a parent, cooperation does not pay."
        )
    if sources["peer_hit_rate"] == "simulated" and not trace.lifetime:
        found.append(
            "The trace gives no lifetimes, so peers' copies never expire and their hit rate is high."
        )
    if len(trace.caches) > 1 and not site.knows_peer_hit_rate and seen.misses:
        found.append("There are too many caches and objects to simulate what peers held.")
    if unknown := seen.left_out["unknown outcome"]:
        found.append(f"{counted(unknown, 'request was', 'requests were')} left out for want of an outcome.")
    return found


def _rise(seen: Survey) -> float:
    late = seen.requests - seen.early_requests
    if not (late and seen.early_requests):
        return 0.0
    return (seen.local_hits - seen.early_hits) / late - seen.early_hits / seen.early_requests


def assumptions(site: Site, tail: Tail | None) -> list[str]:
    found = ["Local hits take no time, a peer is one hop away, and cooperating adds no congestion."]
    if seen := site.survey:
        found.append(
            f"The model covers the {counted(seen.requests, 'GET')} that delivered a body. "
            "A revalidated copy is a local hit."
        )
    if "simulated" in site.sources.values():
        found.append("Simulated caches never evict, and honour freshness where the trace has it.")
    if site.sources["overhead"] == "assumed":
        found.append("Finding a peer takes no time. Give --query-wait or --overhead if it does.")
    if tail and tail.steps:
        found.append(f"A page has {PAGE_OBJECTS} objects, and is slow if any one is.")
        if not site.is_as_recorded:
            found.append("Peers are as likely to hold a slow object as a fast one.")
    return found
