cimport cython
from libc.stdint cimport int64_t
from ...events cimport Chain
from ..findings.evidence_collector cimport offer

cdef double MICROSECONDS

@cython.final
cdef class Waiting:
    cdef int64_t requests, late
    cdef double rtt, rtt_baseline, latency, latency_baseline
    cdef object lost  # a Python integer: a trace may state any time
    cdef dict parts, examples
    @cython.locals(dns=double, connecting=double, through_peers=double, peers=tuple)
    cdef add_late(self, Chain chain, double lost)
    cdef double _charge(self, name, double part) except? -1

@cython.final
cdef class Delays:
    cdef readonly dict open
    @cython.locals(sums=Waiting, rtt=double, latency=double, expected_rtt=double, expected_latency=double,
                   began=double, asked=double, answered=double, ended=double)
    cdef add(self, Chain chain)
    cdef Waiting _sums(self, cache, site)
