"""The recommendation, assumptions and warnings of the `viability` study."""

from dataclasses import replace

from ...common.formatting import counted, duration, percent
from ..trace.columns import Trace
from .inputs import ASSUMED_TIME_RATIO, SiteInputs
from .tail_latency import PAGE_OBJECTS, TailLatency
from .trace_estimates import TraceEstimates

TARGET_SPEEDUP = 1.1  # a smaller speedup hardly justifies running a mesh
MIN_SAMPLES = 30  # a count below this is uncertain by more than a third
WARM_SECONDS = 4 * 86_400  # the soonest that Dykes's simulated hit rates levelled off
WARMING_RISE = 0.1  # a rise in the hit rate from the first half to the second
MODEL_TOLERANCE = 0.05  # of the time spent on local misses


def recommendation(site: SiteInputs, tail: TailLatency | None) -> list[str]:
    if not site.knows_peer_hit_rate:
        return [
            f"There is no peer hit rate to go by. {_required_rate_text(site)}",
            "Give --peer-hit-rate, or the traces of all the caches together for an estimate.",
        ]
    sentences = [_headline(site), *_limit_sentences(site)]
    if tail or (site.model.peer_served_share and site.model.time_ratio > 1):
        sentences.append(_tail_text(site, tail))
    return sentences


def measured_time_saved(site: SiteInputs) -> float | None:
    """Return the share of local misses' time that cooperation saved, summed by request, not modelled."""
    if site.seconds_saved is None or not (site.estimates and site.origin_time):
        return None
    return site.seconds_saved / (site.estimates.misses * site.origin_time)


def _headline(site: SiteInputs) -> str:
    model, estimates, saved, share = site.model, site.estimates, site.seconds_saved, measured_time_saved(site)
    share = model.time_saved if share is None else share  # a measurement overrides the model
    if share >= 1 - 1 / TARGET_SPEEDUP:
        conclusion = "pays" if site.is_as_recorded else "would pay"
    elif share > 0:
        conclusion = "gains little" if site.is_as_recorded else "would gain little"
    else:
        conclusion = "does not pay" if site.is_as_recorded else "would not pay"
    text = f"Cooperation {conclusion}: the wait for local misses is "
    text += (
        _change_text(share)
        if _model_disagrees(site)
        else f"{_change_text(model.time_saved)}, a speedup of {model.speedup:.3f}"
    )
    if estimates and saved is not None and estimates.total_time + saved > 0:
        text += (
            f". In this trace it {'saved' if saved > 0 else 'cost'} {duration(abs(saved))}, which is "
            f"{percent(abs(saved) / (estimates.total_time + saved))} of the wait for all requests"
        )
    return text + "."


def _change_text(saved: float) -> str:
    return f"{percent(abs(saved))} {'shorter' if saved > 0 else 'longer'}" if saved else "the same"


def _model_disagrees(site: SiteInputs) -> bool:
    """Whether the model and the measurement differ in sign, or by more than the tolerance."""
    share, modelled = measured_time_saved(site), site.model.time_saved
    return share is not None and (abs(share - modelled) > MODEL_TOLERANCE or share * modelled < 0)


def _limit_sentences(site: SiteInputs) -> list[str]:
    model = site.model
    if model.time_ratio <= 1:
        return [
            "Peers are no faster than origins, so no peer hit rate can save time. It may still save bytes."
        ]
    if not model.peer_hit_rate:
        return [f"Peers have nothing that this cache misses. {_required_rate_text(site)}"]
    sentences = []
    if model.peer_served_share:
        max_wait, wait = site.wait_per_miss(model.max_overhead), site.wait_per_miss(model.overhead)
        text = f"It breaks even at an overhead of {model.max_overhead:.4g} peer fetches for each request"
        if max_wait:
            text += f", which is a query wait of {duration(max_wait)} for each local miss"
            text += f". The wait is {duration(wait)}" if wait else ""
        sentences.append(text + ".")
    if model.efficiency < 1 and (ideal := replace(model, efficiency=1.0).speedup) > model.speedup + 0.005:
        sentences.append(
            f"Peers serve {percent(model.peer_served_share)} of local misses, which is "
            f"{percent(model.efficiency)} of those that they hold fresh. "
            f"Finding all would give a speedup of {ideal:.3f}."
        )
    if model.max_speedup:
        sentences.append(
            f"At a peer hit rate of {percent(model.peer_hit_rate)}, no faster link or lookup "
            f"can take the speedup past {model.max_speedup:.3f}."
        )
    if model.speedup < TARGET_SPEEDUP and model.peer_served_share:
        sentences.append(_required_rate_text(site))
    return sentences


def _required_rate_text(site: SiteInputs) -> str:
    model = site.model
    break_even_rate, target_rate = model.peer_hit_rate_for(1.0), model.peer_hit_rate_for(TARGET_SPEEDUP)
    if break_even_rate is None:
        return "With these fetch times and this overhead, no peer hit rate would save time."
    if target_rate is None:
        return (
            f"With these fetch times and this overhead, no peer hit rate gives a speedup of {TARGET_SPEEDUP}."
        )
    text = (
        f"For a speedup of {TARGET_SPEEDUP}, peers must hold {percent(target_rate)} of what this cache misses"
    )
    return text + (f", and {percent(break_even_rate)} to break even." if break_even_rate else ".")


def _tail_text(site: SiteInputs, tail: TailLatency | None) -> str:
    if tail is None:
        return (
            f"Expect about {percent(site.model.peer_served_share)} fewer slow misses at best. "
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


def warnings(site: SiteInputs, trace: Trace | None) -> list[str]:
    estimates, sources = site.estimates, site.sources
    if estimates is None or trace is None:
        return []
    sentences = []
    if "simulated" in (sources["local_hit_rate"], sources["peer_hit_rate"]) and trace.seconds < WARM_SECONDS:
        sentences.append(
            f"The trace covers {duration(trace.seconds)}, and a cache takes days to warm. "
            "Simulated caches start empty, so they lack what was fetched before it."
        )
    elif sources["local_hit_rate"] != "given" and (rise := _hit_rate_rise(estimates)) > WARMING_RISE:
        sentences.append(
            f"The cache was still warming: its hit rate rose by {rise * 100:.0f} points from the first half "
            "of the trace to the second. Use a longer trace, or skip the start with --since."
        )
    shared = estimates.peer_hits + estimates.missed_peer_hits
    if sources["peer_hit_rate"] in ("measured", "simulated") and shared < MIN_SAMPLES:
        sentences.append(
            f"The peer hit rate rests on {shared} of {estimates.misses:,} misses, so it is rough."
        )
    if sources["time_ratio"] == "assumed":
        sentences.append(
            f"No peer fetch was timed, so peers are taken to be {ASSUMED_TIME_RATIO} times as fast as "
            "origins. One on your own network is far faster: give --peer-time or --time-ratio."
        )
    elif sources["time_ratio"] == "measured" and not estimates.paired_origin_time:
        sentences.append(
            "No peer hit has a baseline, so the time ratio compares fetches of different objects."
        )
    if estimates.peer_hits and sources["overhead"] == "assumed":
        sentences.append(
            "No query wait was seen. Digests have none, but a log hides those of ICP and HTCP, "
            "and the gain is then overstated: give --query-wait."
        )
    if _model_disagrees(site):
        sentences.append(
            f"The model makes the wait {_change_text(site.model.time_saved)}, since it takes all misses to "
            "be alike. Here they are not, so the recommendation follows the count of each request."
        )
    if site.seconds_saved is not None and 0 < site.seconds_saved < estimates.miss_overhead:
        sentences.append(
            f"Misses took {duration(estimates.miss_overhead)} longer in all than their origin fetches, "
            "more than was saved. If that is a detour through a parent, cooperation does not pay."
        )
    if sources["peer_hit_rate"] == "simulated" and not trace.lifetime:
        sentences.append(
            "The trace gives no lifetimes, so peers' copies never expire and their hit rate is high."
        )
    if len(trace.caches) > 1 and not site.knows_peer_hit_rate and estimates.misses:
        sentences.append("There are too many caches and objects to simulate what peers held.")
    if unknown := estimates.left_out["unknown outcome"]:
        sentences.append(
            f"{counted(unknown, 'request was', 'requests were')} left out for want of an outcome."
        )
    return sentences


def _hit_rate_rise(estimates: TraceEstimates) -> float:
    """Return the rise in the local hit rate from the first half of the trace to the second."""
    late = estimates.requests - estimates.early_requests
    if not (late and estimates.early_requests):
        return 0.0
    return (
        estimates.local_hits - estimates.early_hits
    ) / late - estimates.early_hits / estimates.early_requests


def assumptions(site: SiteInputs, tail: TailLatency | None) -> list[str]:
    sentences = ["Local hits take no time, a peer is one hop away, and cooperating adds no congestion."]
    if estimates := site.estimates:
        sentences.append(
            f"The model covers the {counted(estimates.requests, 'GET')} that delivered a body. "
            "A revalidated copy is a local hit."
        )
    if "simulated" in site.sources.values():
        sentences.append("Simulated caches never evict, and honour freshness where the trace has it.")
    if site.sources["overhead"] == "assumed":
        sentences.append("Finding a peer takes no time. Give --query-wait or --overhead if it does.")
    if tail and tail.steps:
        sentences.append(f"A page has {PAGE_OBJECTS} objects, and is slow if any one is.")
        if not site.is_as_recorded:
            sentences.append("Peers are as likely to hold a slow object as a fast one.")
    return sentences
