cimport cython
from libc.stdint cimport int64_t
from ...events cimport Chain
from ..findings.evidence_collector cimport add_example

cdef double MICROSECONDS

@cython.final
cdef class LatencySums:
    cdef int64_t requests, late
    cdef double rtt, rtt_baseline, latency, latency_baseline
    cdef object lost  # a Python integer: a trace may state any time
    cdef dict lost_by_cause, examples
    @cython.locals(dns=double, connecting=double, through_peers=double, peers=tuple)
    cdef add_late(self, Chain chain, double lost)
    cdef double _attribute(self, cause, double seconds) except? -1

@cython.final
cdef class AddedLatency:
    cdef object evidence
    cdef dict pending
    @cython.locals(sums=LatencySums, rtt=double, latency=double, expected_rtt=double, expected_latency=double,
                   start=double, request_end=double, response_start=double, end=double)
    cdef _add(self, Chain chain)
    cdef LatencySums _sums_for(self, cache, site)
