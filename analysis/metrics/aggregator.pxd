cimport cython
from ...events cimport Baseline, Chain, Hop, Measure, Transaction, Verdict
from ..common.bounded_table cimport BoundedTable
from ..http.cache_status cimport agrees, is_age_only
from ..http.failures cimport failure_of, is_stale_on_error
from .baseline_sums cimport BaselineSums
from .histograms cimport count_time
from .strata cimport OpenStratum, Stratifier
from ..http.headers cimport body_bytes, is_logged, is_traced, latency_of, origin_bytes, rtt_of, wire_bytes

cdef int _BATCHES

@cython.final
@cython.no_gc
cdef class Category:
    cdef str outcome, source
    cdef object claim
    cdef bint is_collapsed
    cdef Py_ssize_t count

@cython.final
@cython.no_gc
cdef class OpenMeasure:
    cdef Measure measure
    cdef object tally, hit_bytes, miss_bytes
    cdef Py_ssize_t logged
    cdef bint has_served
    cdef double second
    cdef readonly object batches
    cdef list categories
    cdef dict strata
    cdef BaselineSums rtt, latency, traffic
    @cython.locals(stratum=OpenStratum, category=Category)
    cpdef close(self)
    @cython.locals(stratum=OpenStratum)
    cdef OpenStratum stratum(self, number)
    @cython.locals(outcome=str)
    cdef add_chain(self, Chain chain, Transaction client, str failure)
    @cython.locals(outcome=str, baseline=Baseline)
    cdef _add_failure(self, Chain chain, Transaction client, str failure)
    @cython.locals(category=Category, is_same=bint)
    cdef Category _category(self, str outcome, str source, claim, bint is_collapsed)
    cdef _claim_to_check(self, Chain chain, Transaction client)
    cdef _compare(self, Chain chain, Baseline baseline, rtt, latency)

@cython.final
cdef class Aggregator:
    cdef dict open
    cdef OpenMeasure last
    cdef public bint is_folded
    cdef double last_second
    cdef dict chain_counters
    cdef Stratifier stratifier
    cdef BoundedTable served_sites
    @cython.locals(measure=OpenMeasure, outcome=str, failure=str, has_failed=bint, is_hit=bint)
    cdef _add_chain(self, Chain chain)
    @cython.locals(measure=OpenMeasure)
    cdef _add_metric_sums(self, Chain chain)
    @cython.locals(measure=OpenMeasure, rest=OpenStratum)
    cpdef add_verdict(self, Verdict verdict)
    cdef _tally(self, double time, cache, site)
    @cython.locals(measure=OpenMeasure, key=tuple, second=double, is_last=bint)
    cdef OpenMeasure _measure(self, double time, cache, site)
    @cython.locals(part=OpenMeasure, batch=Py_ssize_t)
    cdef OpenStratum _stratum(self, OpenMeasure measure, double time, number)

@cython.locals(outcome=str)
cdef _count_category(tally, Category category)
@cython.locals(hop=Hop)
cdef _fragment_bytes(Chain chain)
