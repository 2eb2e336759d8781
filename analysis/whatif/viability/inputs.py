"""Settles each input of the viability model: as given, or else as the trace shows, or else as assumed."""

from dataclasses import astuple, dataclass
from statistics import fmean
from typing import Literal

from ....events import InputError
from .model import Model
from .trace_estimates import Survey

Source = Literal["given", "measured", "simulated", "derived", "assumed", "unknown"]

ASSUMED_TIME_RATIO = 3.32  # Dykes's, for peers across the Internet


@dataclass(frozen=True)
class Numbers:
    """What the user says. Times are seconds, and the rest is as in `Model`."""

    local_hit_rate: float | None = None
    peer_hit_rate: float | None = None
    time_ratio: float | None = None
    overhead: float | None = None
    efficiency: float | None = None
    origin_time: float | None = None
    peer_time: float | None = None
    query_wait: float | None = None  # for each local miss


@dataclass(frozen=True)
class Site:
    model: Model  # its peer hit rate is 0 if that is unknown
    sources: dict[str, Source]  # by the fields of `Numbers`
    origin_time: float | None
    survey: Survey | None
    is_as_recorded: bool  # the caches did cooperate, and no number was overridden

    @property
    def knows_peer_hit_rate(self) -> bool:
        return self.sources["peer_hit_rate"] != "unknown"

    @property
    def peer_time(self) -> float | None:
        return self.origin_time and self.origin_time / self.model.time_ratio

    @property
    def seconds_saved(self) -> float | None:
        return self.survey.seconds_saved if self.survey and self.is_as_recorded else None

    def wait_of(self, overhead: float) -> float | None:
        """An overhead as seconds for each local miss."""
        return self.peer_time and overhead * self.peer_time / (1 - self.model.local_hit_rate)


def settle(seen: Survey | None, given: Numbers) -> Site:
    sources: dict[str, Source] = {}
    local_hit_rate = _local_hit_rate(seen, given, sources)
    peer_hit_rate, efficiency = _peer_hit_rate(seen, given, sources)
    origin_time, time_ratio = _times(seen, given, sources)
    wait = given.query_wait
    sources["overhead"], sources["query_wait"] = "derived", "given"
    if given.overhead is not None:
        if wait is not None:
            raise InputError("give --overhead or --query-wait, not both")
        overhead = given.overhead
        sources["overhead"], sources["query_wait"] = "given", "derived"
    else:
        if wait is None and seen and seen.misses and seen.query_wait is not None:
            wait, sources["query_wait"] = seen.query_wait / seen.misses, "measured"
        if wait is None:
            sources["overhead"] = sources["query_wait"] = "assumed"
        if wait and not origin_time:
            raise InputError("a query wait means nothing without a fetch time: give --origin-time")
        overhead = (1 - local_hit_rate) * wait * time_ratio / origin_time if wait and origin_time else 0.0
    if origin_time is None:
        sources["origin_time"] = sources["peer_time"] = sources["query_wait"] = "unknown"
    model = Model(local_hit_rate, peer_hit_rate, time_ratio, overhead, efficiency)
    is_as_recorded = bool(seen and seen.cooperates) and all(each is None for each in astuple(given))
    return Site(model, sources, origin_time, seen, is_as_recorded)


def _local_hit_rate(seen: Survey | None, given: Numbers, sources: dict[str, Source]) -> float:
    if seen and not seen.requests:
        raise InputError("no request in the trace is a GET with a body and a known outcome")
    if given.local_hit_rate is not None:
        rate, sources["local_hit_rate"] = given.local_hit_rate, "given"
    elif seen:
        rate = seen.local_hits / seen.requests
        sources["local_hit_rate"] = "simulated" if seen.is_simulated else "measured"
    else:
        raise InputError("give a trace, or --local-hit-rate, --peer-hit-rate and --time-ratio")
    if rate >= 1:
        raise InputError("every request is a local hit, so there is no miss for a peer to serve")
    return rate


def _peer_hit_rate(seen: Survey | None, given: Numbers, sources: dict[str, Source]) -> tuple[float, float]:
    """With its efficiency. Their product is what was measured, so that is not discounted twice."""
    rate, efficiency = 0.0, 1.0
    sources["peer_hit_rate"], sources["efficiency"] = "unknown", "assumed"
    if given.peer_hit_rate is not None:
        rate, sources["peer_hit_rate"] = given.peer_hit_rate, "given"
    elif seen and seen.misses and (seen.cooperates or seen.knows_peers):
        possible = seen.peer_hits + seen.overlooked
        rate = possible / seen.misses
        sources["peer_hit_rate"] = "measured" if seen.cooperates and not seen.overlooked else "simulated"
        if seen.cooperates and seen.knows_peers and possible:
            efficiency, sources["efficiency"] = seen.peer_hits / possible, "simulated"
    if given.efficiency is not None:
        efficiency, sources["efficiency"] = given.efficiency, "given"
    return rate, efficiency


def _times(seen: Survey | None, given: Numbers, sources: dict[str, Source]) -> tuple[float | None, float]:
    """The origin's time, and its ratio to a peer's."""
    origin, peer, ratio = given.origin_time, given.peer_time, given.time_ratio
    sources["origin_time"] = "given"
    sources["peer_time"] = "given" if peer else "derived"
    sources["time_ratio"] = "given" if ratio else "derived"
    if peer and ratio:
        if origin:
            raise InputError("give at most two of --time-ratio, --origin-time and --peer-time")
        sources["origin_time"] = "derived"
        return peer * ratio, ratio
    measured = (fmean(seen.origin_times) or None) if seen and seen.origin_times else None
    if not origin:
        origin, sources["origin_time"] = measured, "measured"
    if ratio:
        return origin, ratio
    if peer:
        if not origin:
            raise InputError("--peer-time needs --origin-time or --time-ratio, or a trace with times")
        return origin, origin / peer
    if not seen:
        raise InputError("give --time-ratio, or --origin-time and --peer-time")
    if origin and any(seen.peer_times):
        peer = fmean(seen.peer_times)
        if measured and seen.paired_peer_time and seen.paired_origin_time:
            # Shared objects may be smaller than others, so each is compared with its own origin fetch.
            peer = measured * seen.paired_peer_time / seen.paired_origin_time
        sources["peer_time"] = "measured"
        sources["time_ratio"] = "derived" if given.origin_time else "measured"
        return origin, origin / peer
    sources["time_ratio"] = sources["peer_time"] = "assumed"
    return origin, ASSUMED_TIME_RATIO
