cimport cython
from ...events cimport Cell
from ..http.failures cimport is_failed_fetch, is_failed_status
from .signals cimport Failures, FetchFailures, Latency, Load, Misses, NewReasons, Signal, Silence

@cython.locals(status=str)
cpdef failed_requests(Cell cell)
@cython.locals(status=str)
cpdef failed_fetches(Cell cell)
@cython.locals(outcome=str, is_hit=bint)
cpdef hit_requests(Cell cell)
@cython.locals(outcome=str, is_miss=bint)
cpdef missed_requests(Cell cell)
cpdef unusual_misses(Cell cell)

@cython.final
cdef class Counts:
    cdef double requests, failures, hits, misses, unusual, fetches, fetch_failures, timed, log_wait
    cdef clear(self)
    cdef read(self, Cell cell)
    cdef add(self, Counts other)

@cython.final
cdef class Scope:
    cdef readonly object by, name
    cdef readonly dict signals
    cdef bint has_users, has_fetches, is_listed
    cdef Py_ssize_t updated
    cdef Counts counts
    cdef Failures failures
    cdef Misses misses
    cdef Load load
    cdef NewReasons unusual
    cdef Silence silence
    cdef FetchFailures fetch_failures
    cdef Latency latency
    @cython.locals(counts=Counts, steps=Py_ssize_t, evidence=double, counted=double)
    cdef bint update(self, Py_ssize_t step, double start, double end) except -1
    @cython.locals(signal=Signal)
    cdef bint has_due(self) except -1
    @cython.locals(signal=Signal)
    cpdef rate(self, Py_ssize_t step)
    @cython.locals(counts=Counts, load=Load, past=Failures, share=double)
    cdef _update_load(self, double start, double end, Py_ssize_t steps)

@cython.final
cdef class Scopes:
    cdef object counters
    cdef Py_ssize_t step
    cdef readonly Scope all
    cdef readonly dict sites, caches, origins
    cdef list listed
    cdef Counts counts
    @cython.locals(counts=Counts, cell=Cell)
    cpdef add(self, cells)
    @cython.locals(listed=list, scope=Scope)
    cpdef end_step(self, double start, double end)
    @cython.locals(scope=Scope)
    cdef _add(self, dict table, by, name)
    @cython.locals(scope=Scope)
    cdef _free_places(self, dict table)
