cimport cython
from ...events cimport Baseline, Chain, Measure, Transaction, Verdict
from ..http.cache_status cimport agrees
from .baseline_sums cimport Comparison
from .histograms cimport count_time
from ..http.headers cimport latency_of, origin_bytes, rtt_of, wire_bytes

@cython.final
@cython.no_gc
cdef class OpenMeasure:
    cdef Measure measure
    cdef object tally, hit_bytes, miss_bytes
    cdef dict kinds
    cdef Comparison rtt, latency, traffic
    cpdef close(self)
    @cython.locals(outcome=str)
    cdef add_chain(self, Chain chain, Transaction client)
    cdef _compare(self, Chain chain, Baseline baseline, rtt, latency)

@cython.final
cdef class Aggregator:
    cdef dict open
    cpdef add_chain(self, Chain chain)
    cpdef add_verdict(self, Verdict verdict)
    cdef _tally(self, double time, cache, site)
    @cython.locals(measure=OpenMeasure, key=tuple)
    cdef OpenMeasure _measure(self, double time, cache, site)

@cython.locals(outcome=str)
cdef _count_kind(tally, tuple kind, count)
