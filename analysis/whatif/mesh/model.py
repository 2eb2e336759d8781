"""The parameters of a mesh: cooperation schemes, links and the cost of each step."""

import math
from dataclasses import dataclass

SCHEMES = {"none": "None", "icp": "ICP", "digests": "Digests", "carp": "CARP", "wccp": "WCCP"}
MAX_CACHES = 64

# CPU time of each step, as a share of one HTTP request's (Lindemann and Waldhorst, 2001)
STORE_COST = 0.5  # a lookup or an update
ICP_COST = 0.1  # a message, sent or received
HASH_COST = 0.2  # for CARP or a digest
REDIRECT_COST = 0.1  # at the router

PACKET_LOSS = 0.0001
ICP_TIMEOUT = 2.0
# Squid replies with an ICP hit only if the object stays fresh for this many more seconds.
ICP_MARGIN = 30.0

URL_BYTES = 60  # a trace keeps no URLs
ICP_REPLY_BYTES = 28 + 20 + URL_BYTES + 1  # IP and UDP headers, ICP header, URL, final NUL
ICP_QUERY_BYTES = ICP_REPLY_BYTES + 4
HEADER_BYTES = 600  # of a request and its response
DIGEST_HEADER_BYTES = 128
GRE_BYTES = 28  # added to each packet that the router redirects
WCCP_BUCKETS = 256


@dataclass(frozen=True)
class Era:
    """Typical hardware and TCP parameters, today or in 2001."""

    http_cpu: float  # seconds for one request
    segment: int
    first_window: int  # in segments
    growth: float  # of the window, each round trip
    ack_delay: float
    link_speed: float  # bits a second
    link_speeds: tuple[float, ...]  # to sweep
    rtt: float | None  # None if it follows from the speed


ERAS = {
    "today": Era(0.0001, 1460, 10, 2.0, 0.0, 1e9, (1e7, 1e8, 1e9, 1e10), 0.001),
    "2001": Era(0.003, 536, 1, 1.5, 0.2, 622e6, (34e6, 155e6, 622e6, 2400e6), None),
}
_BACKBONE_RTTS = {34e6: 0.020, 155e6: 0.015, 622e6: 0.010, 2400e6: 0.005}


def backbone_rtt(speed: float) -> float:
    """Return a 2001 link's RTT: that of the nearest published speed, less 5 ms for each quadrupling."""
    nearest = min(_BACKBONE_RTTS, key=lambda known: abs(math.log(speed / known)))
    return max(0.001, _BACKBONE_RTTS[nearest] - 0.005 * math.log(speed / nearest, 4))


@dataclass(frozen=True)
class TimingConditions:
    """The parameters that affect how long requests take, but not which are hits."""

    era: Era
    link_speed: float
    rtt: float
    http_cpu: float
    rate_factor: float = 1.0
    delay_factor: float = 1.0


@dataclass(frozen=True)
class MeshConfig:
    """The parameters that affect which requests are hits."""

    scheme: str
    size: int  # of each cache
    digest_refresh: float = 3600.0
    digest_bits: int = 5
    collapses: bool = False  # a request waits for an in-flight fetch, and does not make its own
