"""Resolves each input of the viability model: from an option, else from the trace, else by assumption."""

from dataclasses import astuple, dataclass
from statistics import fmean
from typing import Literal

from ....events import InputError
from .model import ViabilityModel
from .trace_estimates import TraceEstimates

InputSource = Literal["given", "measured", "simulated", "derived", "assumed", "unknown"]

ASSUMED_TIME_RATIO = 3.32  # Dykes's, for peers across the Internet


@dataclass(frozen=True)
class InputOverrides:
    """The inputs that the user supplies. Times are in seconds, and the rest is as in `ViabilityModel`."""

    local_hit_rate: float | None = None
    peer_hit_rate: float | None = None
    time_ratio: float | None = None
    overhead: float | None = None
    efficiency: float | None = None
    origin_time: float | None = None
    peer_time: float | None = None
    query_wait: float | None = None  # for each local miss


@dataclass(frozen=True)
class SiteInputs:
    """The resolved inputs for one site, and the source of each."""

    model: ViabilityModel  # its peer hit rate is 0 if that is unknown
    sources: dict[str, InputSource]  # by the fields of `InputOverrides`
    origin_time: float | None
    estimates: TraceEstimates | None
    is_as_recorded: bool  # the caches did cooperate, and no input was overridden

    @property
    def knows_peer_hit_rate(self) -> bool:
        return self.sources["peer_hit_rate"] != "unknown"

    @property
    def peer_time(self) -> float | None:
        return self.origin_time and self.origin_time / self.model.time_ratio

    @property
    def seconds_saved(self) -> float | None:
        return self.estimates.seconds_saved if self.estimates and self.is_as_recorded else None

    def wait_per_miss(self, overhead: float) -> float | None:
        """Convert an overhead to seconds for each local miss."""
        return self.peer_time and overhead * self.peer_time / (1 - self.model.local_hit_rate)


def resolve_inputs(estimates: TraceEstimates | None, overrides: InputOverrides) -> SiteInputs:
    sources: dict[str, InputSource] = {}
    local_hit_rate = _local_hit_rate(estimates, overrides, sources)
    peer_hit_rate, efficiency = _peer_hit_rate(estimates, overrides, sources)
    origin_time, time_ratio = _times(estimates, overrides, sources)
    wait = overrides.query_wait
    sources["overhead"], sources["query_wait"] = "derived", "given"
    if overrides.overhead is not None:
        if wait is not None:
            raise InputError("give --overhead or --query-wait, not both")
        overhead = overrides.overhead
        sources["overhead"], sources["query_wait"] = "given", "derived"
    else:
        if wait is None and estimates and estimates.misses and estimates.query_wait is not None:
            wait, sources["query_wait"] = estimates.query_wait / estimates.misses, "measured"
        if wait is None:
            sources["overhead"] = sources["query_wait"] = "assumed"
        if wait and not origin_time:
            raise InputError("a query wait means nothing without a fetch time: give --origin-time")
        overhead = (1 - local_hit_rate) * wait * time_ratio / origin_time if wait and origin_time else 0.0
    if origin_time is None:
        sources["origin_time"] = sources["peer_time"] = sources["query_wait"] = "unknown"
    model = ViabilityModel(local_hit_rate, peer_hit_rate, time_ratio, overhead, efficiency)
    is_as_recorded = bool(estimates and estimates.cooperates) and all(
        each is None for each in astuple(overrides)
    )
    return SiteInputs(model, sources, origin_time, estimates, is_as_recorded)


def _local_hit_rate(
    estimates: TraceEstimates | None, overrides: InputOverrides, sources: dict[str, InputSource]
) -> float:
    if estimates and not estimates.requests:
        raise InputError("no request in the trace is a GET with a body and a known outcome")
    if overrides.local_hit_rate is not None:
        rate, sources["local_hit_rate"] = overrides.local_hit_rate, "given"
    elif estimates:
        rate = estimates.local_hits / estimates.requests
        sources["local_hit_rate"] = "simulated" if estimates.is_simulated else "measured"
    else:
        raise InputError("give a trace, or --local-hit-rate, --peer-hit-rate and --time-ratio")
    if rate >= 1:
        raise InputError("every request is a local hit, so there is no miss for a peer to serve")
    return rate


def _peer_hit_rate(
    estimates: TraceEstimates | None, overrides: InputOverrides, sources: dict[str, InputSource]
) -> tuple[float, float]:
    """Return the peer hit rate and the efficiency.

    Their product is the measured share of peer hits, so missed peer hits are not discounted twice.
    """
    rate, efficiency = 0.0, 1.0
    sources["peer_hit_rate"], sources["efficiency"] = "unknown", "assumed"
    if overrides.peer_hit_rate is not None:
        rate, sources["peer_hit_rate"] = overrides.peer_hit_rate, "given"
    elif estimates and estimates.misses and (estimates.cooperates or estimates.knows_peers):
        possible = estimates.peer_hits + estimates.missed_peer_hits
        rate = possible / estimates.misses
        sources["peer_hit_rate"] = (
            "measured" if estimates.cooperates and not estimates.missed_peer_hits else "simulated"
        )
        if estimates.cooperates and estimates.knows_peers and possible:
            efficiency, sources["efficiency"] = estimates.peer_hits / possible, "simulated"
    if overrides.efficiency is not None:
        efficiency, sources["efficiency"] = overrides.efficiency, "given"
    return rate, efficiency


def _times(
    estimates: TraceEstimates | None, overrides: InputOverrides, sources: dict[str, InputSource]
) -> tuple[float | None, float]:
    """Return the origin fetch time, and its ratio to the peer fetch time."""
    origin, peer, ratio = overrides.origin_time, overrides.peer_time, overrides.time_ratio
    sources["origin_time"] = "given"
    sources["peer_time"] = "given" if peer else "derived"
    sources["time_ratio"] = "given" if ratio else "derived"
    if peer and ratio:
        if origin:
            raise InputError("give at most two of --time-ratio, --origin-time and --peer-time")
        sources["origin_time"] = "derived"
        return peer * ratio, ratio
    measured = (fmean(estimates.origin_times) or None) if estimates and estimates.origin_times else None
    if not origin:
        origin, sources["origin_time"] = measured, "measured"
    if ratio:
        return origin, ratio
    if peer:
        if not origin:
            raise InputError("--peer-time needs --origin-time or --time-ratio, or a trace with times")
        return origin, origin / peer
    if not estimates:
        raise InputError("give --time-ratio, or --origin-time and --peer-time")
    if origin and any(estimates.peer_times):
        peer = fmean(estimates.peer_times)
        if measured and estimates.paired_peer_time and estimates.paired_origin_time:
            # Shared objects may be smaller than others, so each is compared with its own origin fetch.
            peer = measured * estimates.paired_peer_time / estimates.paired_origin_time
        sources["peer_time"] = "measured"
        sources["time_ratio"] = "derived" if overrides.origin_time else "measured"
        return origin, origin / peer
    sources["time_ratio"] = sources["peer_time"] = "assumed"
    return origin, ASSUMED_TIME_RATIO
