"""Dykes's model of whether cooperation shortens the wait (Cooperative Web Caching, 2000, chapter 5).

A local hit costs nothing. A local miss costs one origin fetch, or one peer fetch if a peer is known to have
the object. Every request also pays the overhead of finding that out. The unit of time is one peer fetch.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ViabilityModel:
    """The model's inputs, and the quantities that follow from them."""

    local_hit_rate: float  # below 1
    peer_hit_rate: float  # the share of local misses that peers could serve
    time_ratio: float  # the time of an origin fetch, in peer fetches
    overhead: float = 0.0  # for each client request, local hits too
    efficiency: float = 1.0  # the share of possible peer hits that are found

    @property
    def peer_served_share(self) -> float:
        """The share of local misses that peers do serve."""
        return self.efficiency * self.peer_hit_rate

    @property
    def standalone_wait(self) -> float:
        """The mean wait with no cooperation."""
        return (1 - self.local_hit_rate) * self.time_ratio

    @property
    def slope(self) -> float:
        """The slope of the viable region's edge: a request's gain if every possible peer hit is found."""
        return self.peer_hit_rate * (1 - self.local_hit_rate) * (self.time_ratio - 1)

    @property
    def time_saved(self) -> float:
        return (self.slope * self.efficiency - self.overhead) / self.standalone_wait

    @property
    def speedup(self) -> float:
        return 1 / (1 - self.time_saved)

    @property
    def max_speedup(self) -> float | None:
        """The speedup if peers took no time at all. None if that has no bound."""
        return 1 / (1 - self.peer_hit_rate) if self.peer_hit_rate < 1 else None

    @property
    def max_overhead(self) -> float:
        return max(0.0, self.overhead_for(1.0))

    def overhead_for(self, speedup: float) -> float:
        """Return the largest overhead that gives this speedup. Negative if even zero overhead does not."""
        return self.slope * self.efficiency - (1 - 1 / speedup) * self.standalone_wait

    def peer_hit_rate_for(self, speedup: float) -> float | None:
        """Return the peer hit rate needed for this speedup, or None if no rate is enough."""
        gain = self.efficiency * (1 - 1 / self.time_ratio)
        needed = 1 - 1 / speedup + self.overhead / self.standalone_wait
        return needed / gain if gain > 0 and needed <= gain else None

    def nearest_viable(self) -> tuple[float, float] | None:
        """Return the closest efficiency and overhead that lose no time, or None if peers cannot help."""
        if self.slope <= 0:
            return None
        if self.time_saved >= 0:
            return self.efficiency, self.overhead
        efficiency = min(1.0, (self.efficiency + self.slope * self.overhead) / (1 + self.slope**2))
        return efficiency, self.slope * efficiency
